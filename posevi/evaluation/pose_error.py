"""How well one pose fits its points, and how far it lies from the truth."""

import math
from typing import NamedTuple

import numpy as np

from posevi.datasets import Sequence
from posevi.geometry import Array, Pose
from posevi.locating.stages import Observations


class PoseError(NamedTuple):
    position: float  # between the camera centres, in the world's unit
    angle_deg: float


def pose_error(cam_from_world: Pose, truth: Pose) -> PoseError:
    difference = cam_from_world @ truth.inverse()
    return PoseError(float(np.linalg.norm(difference.translation)), difference.angle_deg)


def true_motion(sequence: Sequence, frame: int, ref: int) -> Pose | None:
    """The true ``cam_from_ref`` of the sequence's left camera, which need not be camera 0."""
    world_from_frame, world_from_ref = sequence.truth(frame), sequence.truth(ref)
    if world_from_frame is None or world_from_ref is None:
        return None
    left_from_cam0 = sequence.left_from_cam0
    return left_from_cam0 @ world_from_frame.inverse() @ world_from_ref @ left_from_cam0.inverse()


def rms_px_at(cam_from_world: Pose, problem: Observations) -> float:
    return rms_px(problem.points2d, problem.reproject(cam_from_world))


def rms_px(detected: Array, reprojected: Array) -> float:
    """The root mean square distance: infinite if a point has no pixel, NaN for no points."""
    if not len(detected):
        return math.nan
    with np.errstate(over="ignore"):
        rms = math.sqrt(np.square(reprojected - detected).sum() / len(detected))
    return math.inf if math.isnan(rms) else rms
