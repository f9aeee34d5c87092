"""`solvePnP`, `solvePnPRansac` and the two refiners."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.compat.arguments import read_guess, read_start, read_view
from posevi.compat.fits import all_succeeded, fit_all, fit_consensus
from posevi.compat.verdicts import succeeded
from posevi.errors import InputError
from posevi.geometry import Array
from posevi.pnp import refine_pose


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
    """``retval, rvec, tvec`` of the pose that fits all points best, whatever ``flags`` names.

    If ``retval`` is False, or the pose is doubtful, a `PoseWarning` says why.
    """
    view = read_view(imagePoints, cameraMatrix, distCoeffs)
    result = fit_all(objectPoints, view, rvec, tvec, useExtrinsicGuess, flags)
    found = all_succeeded(result, view[1], useExtrinsicGuess, flags)
    return found, *result.cam_from_world.to_opencv()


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
    *,
    params: Any = None,
) -> tuple[Any, ...]:
    """``retval, rvec, tvec, inliers``, the last as (M, 1) indices, or None on failure.

    ``iterationsCount``, ``confidence`` and ``flags`` are ignored: the search is always thorough.

    OpenCV's second overload takes a ``cv2.UsacParams``, of which the threshold and the seed are
    used. It returns ``retval, cameraMatrix, rvec, tvec, inliers``.
    """
    # OpenCV's second overload, called with positional arguments.
    if hasattr(iterationsCount, "threshold"):
        params = iterationsCount
    if cameraMatrix is None:
        raise InputError(
            "cameraMatrix is needed. posevi.estimate_pose(..., estimate_focal=True) finds the "
            "focal length."
        )
    view = read_view(imagePoints, cameraMatrix, distCoeffs)
    if params is None:
        guess = read_guess(rvec, tvec) if useExtrinsicGuess else None
        return fit_consensus(objectPoints, view, guess, reprojectionError)
    seed = abs(params.randomGeneratorState)
    found, *rest = fit_consensus(objectPoints, view, None, params.threshold, seed)
    return found, np.array(cameraMatrix, float), *rest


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
    view = read_view(imagePoints, cameraMatrix, distCoeffs)
    result = refine_pose(objectPoints, *view, read_start(rvec, tvec), solver="lm")
    succeeded(result)  # called only for the warning that it may issue
    new_rvec, new_tvec = result.cam_from_world.to_opencv()
    return _like(new_rvec, np.asarray(rvec)), _like(new_tvec, np.asarray(tvec))


def solvePnPRefineVVS(
    objectPoints: ArrayLike,
    imagePoints: ArrayLike,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvec: ArrayLike,
    tvec: ArrayLike,
    criteria: tuple[int, int, float] | None = None,
    VVSlambda: float = 1.0,
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The same as `solvePnPRefineLM`.

    ``VVSlambda`` is ignored, as it would not move the minimum.
    """
    return solvePnPRefineLM(objectPoints, imagePoints, cameraMatrix, distCoeffs, rvec, tvec)


def _like(vector: Array, given: NDArray[Any]) -> NDArray[Any]:
    return vector.reshape(given.shape).astype(np.float32 if given.dtype == np.float32 else float)
