"""From a stream of frames to a trajectory and a map."""

import cv2
import numpy as np

from posevi.geometry import Camera, Pose, Rig
from posevi.odometry.api import Odometry
from posevi.vision.retrieval import PhotoIndex, build_index

__all__ = ["Odometry", "warm_up"]


def warm_up() -> None:
    """Compile the kernels, by sliding a stereo camera along a wall of noise."""
    noise = np.random.default_rng(0).integers(0, 256, (32, 96), np.uint8)
    wall = cv2.resize(noise, None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
    camera = Camera.from_opencv([[160, 0, 80], [0, 160, 64], [0, 0, 1]])
    odometry = Odometry(Rig(camera, camera, Pose(np.eye(3), (-0.1, 0, 0))))
    for left in range(0, 100, 16):
        odometry.track(wall[:, left : left + 160], wall[:, left + 8 : left + 168])
    odometry.trajectory()
    descriptors = np.resize(noise, (len(noise), 128))
    PhotoIndex(build_index([descriptors])).rank(descriptors)
