"""The two fits behind OpenCV's functions, for any lens: least squares on all points, and RANSAC."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.compat.arguments import ITERATIVE, View, is_one_of, read_guess, read_start
from posevi.compat.verdicts import explains_the_points, succeeded, warn
from posevi.errors import check_positive
from posevi.geometry import Array, Camera, Pose
from posevi.pnp import PoseResult, Status, estimate_pose, refine_pose

RansacAnswer = tuple[bool, Array, Array, NDArray[np.int32] | None]

_OPENCV_SAMPLE = 5  # with this many points or fewer, OpenCV's RANSAC accepts all of them
_EXACT = 1e-6  # an angular error, in radians, below which a fit counts as exact


def fit_all(
    points: ArrayLike,
    view: View,
    rvec: ArrayLike | None,
    tvec: ArrayLike | None,
    use_guess: bool,
    flags: int,
) -> PoseResult:
    """The least-squares pose. As in OpenCV, a missing guess is an error only for ITERATIVE."""
    if use_guess and (start := (read_start if flags == ITERATIVE else read_guess)(rvec, tvec)):
        return refine_pose(points, *view, start)
    return estimate_pose(points, *view, threshold_px=None)


def all_succeeded(result: PoseResult, camera: Camera, use_guess: bool, flags: int) -> bool:
    """Like `succeeded`, but as in OpenCV, three points are enough with a guess or for SQPnP."""
    if len(result.inliers) == 3 and result.status is Status.TOO_FEW_POINTS:
        allowed = use_guess or is_one_of(flags, "SQPNP")
        if allowed and result.inliers.all() and is_exact(result.rms_px, camera):
            warn("Three points fit up to four poses, and nothing checks this one.", result)
            return True
    return succeeded(result)


def is_exact(error_px: float, camera: Camera) -> bool:
    return bool(error_px < _EXACT * camera.K[0, 0])


def fit_consensus(
    points: ArrayLike, view: View, guess: Pose | None, threshold: float, seed: int = 0
) -> RansacAnswer:
    """``retval, rvec, tvec, inliers``, the last as (M, 1) indices, or None on failure."""
    check_positive("reprojectionError", threshold)
    result = estimate_pose(points, *view, threshold_px=threshold, guess=guess, seed=seed)
    if not explains_the_points(result) and 4 <= len(result.inliers) <= _OPENCV_SAMPLE:
        whole = estimate_pose(points, *view, threshold_px=None)
        if explains_the_points(whole):
            warn("Some errors exceed reprojectionError, but the pose needs all the points.", whole)
            return True, *whole.cam_from_world.to_opencv(), _indices(whole)
    found = succeeded(result)
    return found, *result.cam_from_world.to_opencv(), _indices(result) if found else None


def _indices(result: PoseResult) -> NDArray[np.int32]:
    return result.inliers.nonzero()[0].astype(np.int32)[:, None]
