"""Stereo pairs, as calibrated and as rectified."""

from dataclasses import dataclass

import numpy as np

from posevi.geometry.camera import Camera
from posevi.geometry.pose import Pose


@dataclass(frozen=True)
class Rig:
    """Two cameras as calibrated, the pose between them, and their images' (width, height)."""

    left: Camera
    right: Camera
    right_from_left: Pose
    size: tuple[int, int] | None = None

    @property
    def baseline_m(self) -> float:
        return float(np.linalg.norm(self.right_from_left.translation))


@dataclass(frozen=True)
class RectifiedRig:
    """Two cameras that share their intrinsics and orientation.

    KITTI's colour cameras are offset from camera 0, and from each other, along all three axes.
    """

    camera: Camera
    left_from_cam0: Pose
    right_from_left: Pose

    @property
    def baseline_m(self) -> float:
        return -float(self.right_from_left.translation[0])
