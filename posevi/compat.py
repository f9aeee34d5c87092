"""OpenCV's pose functions, with posevi behind them: switch by changing one import.

Arguments, shapes and return values are OpenCV's. The manual lists the deliberate differences.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.errors import InputError
from posevi.geometry import Array, Camera, Pose
from posevi.geometry.arrays import as_floats
from posevi.pnp import PoseResult, Status, estimate_pose, refine_pose

__all__ = ["PoseWarning", "solvePnP", "solvePnPRansac", "solvePnPRefineLM"]


class PoseWarning(UserWarning):
    """A doubt about a pose that OpenCV's return values have no place for."""


def solvePnP(
    objectPoints: ArrayLike,
    imagePoints: ArrayLike,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvec: ArrayLike | None = None,
    tvec: ArrayLike | None = None,
    useExtrinsicGuess: bool = False,
    flags: int = 0,
) -> tuple[bool, Array, Array]:
    """``retval, rvec, tvec`` of the pose that fits all points best. ``flags`` is ignored."""
    camera = _camera(cameraMatrix, distCoeffs)
    if useExtrinsicGuess:
        result = refine_pose(objectPoints, imagePoints, camera, _guess(rvec, tvec))
    else:
        result = estimate_pose(objectPoints, imagePoints, camera, threshold_px=None)
    # OpenCV takes three points with a guess, and returns the solution nearest to it.
    three_suffice = bool(useExtrinsicGuess) and len(result.inliers) == 3 and result.rms_px < 1e-3
    unchecked = three_suffice and result.status is Status.TOO_FEW_POINTS
    return _succeeded(result, unchecked), *result.cam_from_world.to_opencv()


def solvePnPRansac(
    objectPoints: ArrayLike,
    imagePoints: ArrayLike,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvec: ArrayLike | None = None,
    tvec: ArrayLike | None = None,
    useExtrinsicGuess: bool = False,
    iterationsCount: int = 100,
    reprojectionError: float = 8.0,
    confidence: float = 0.99,
    inliers: ArrayLike | None = None,
    flags: int = 0,
) -> tuple[bool, Array, Array, NDArray[np.int32] | None]:
    """``retval, rvec, tvec, inliers``, the last as (M, 1) indices, or None on failure.

    ``iterationsCount``, ``confidence`` and ``flags`` are ignored: the search is always thorough.
    """
    result = estimate_pose(
        objectPoints,
        imagePoints,
        _camera(cameraMatrix, distCoeffs),
        threshold_px=reprojectionError,
        guess=_guess(rvec, tvec) if useExtrinsicGuess else None,
    )
    succeeded, indices = _succeeded(result), np.argwhere(result.inliers).astype(np.int32)
    return succeeded, *result.cam_from_world.to_opencv(), indices if succeeded else None


def solvePnPRefineLM(
    objectPoints: ArrayLike,
    imagePoints: ArrayLike,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvec: ArrayLike,
    tvec: ArrayLike,
    criteria: tuple[int, int, float] | None = None,
) -> tuple[NDArray[Any], NDArray[Any]]:
    """New ``rvec, tvec``, shaped like those given, by Levenberg-Marquardt run to convergence.

    ``criteria`` is ignored. A pose that is not to be trusted comes with a `PoseWarning`.
    """
    camera = _camera(cameraMatrix, distCoeffs)
    result = refine_pose(objectPoints, imagePoints, camera, _guess(rvec, tvec), solver="lm")
    if not result.ok:
        _warn(result, stacklevel=3)
    new_rvec, new_tvec = result.cam_from_world.to_opencv()
    return _like(new_rvec, np.asarray(rvec)), _like(new_tvec, np.asarray(tvec))


def _camera(matrix: ArrayLike, coefficients: ArrayLike | None) -> Camera:
    """OpenCV's reading of the intrinsics, which has no skew."""
    K = as_floats(matrix, "cameraMatrix").copy()
    if K.shape == (3, 3):
        K[0, 1] = 0.0
    no_lens = coefficients is None or not as_floats(coefficients, "distCoeffs").any()  # also 0
    return Camera.from_opencv(K, None if no_lens else coefficients)


def _guess(rvec: ArrayLike | None, tvec: ArrayLike | None) -> Pose:
    if rvec is None or tvec is None:
        raise InputError("A start needs both rvec and tvec.")
    return Pose.from_opencv(rvec, tvec)


def _succeeded(result: PoseResult, tolerated: bool = False) -> bool:
    """Whether a pose fits. One that fits but is not certain counts, with a warning."""
    if tolerated or result.status in (Status.AMBIGUOUS, Status.POORLY_CONSTRAINED):
        _warn(result, stacklevel=4)
        return True
    return result.ok


def _warn(result: PoseResult, stacklevel: int) -> None:
    """The text holds no figures, so that Python shows it once and not for every frame."""
    doubt = f"The pose cannot be trusted ({result.status})"
    if result.status is Status.AMBIGUOUS:
        doubt = "Another pose, such as a planar target's mirror image, fits nearly as well"
    warnings.warn(f"{doubt}. posevi.estimate_pose tells more.", PoseWarning, stacklevel=stacklevel)


def _like(vector: Array, given: NDArray[Any]) -> NDArray[Any]:
    return vector.reshape(given.shape).astype(np.float32 if given.dtype == np.float32 else float)
