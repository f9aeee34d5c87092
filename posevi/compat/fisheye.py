"""``cv2.fisheye``'s pose functions. Errors are measured in the image, also beyond 90°."""

from numpy.typing import ArrayLike

from posevi.compat.arguments import read_guess, read_view
from posevi.compat.fits import RansacAnswer, all_succeeded, fit_all, fit_consensus
from posevi.geometry import Array

__all__ = ["solvePnP", "solvePnPRansac"]


def solvePnP(
    objectPoints: ArrayLike,
    imagePoints: ArrayLike,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvec: ArrayLike | None = None,
    tvec: ArrayLike | None = None,
    useExtrinsicGuess: bool = False,
    flags: int = 0,
    criteria: tuple[int, int, float] | None = None,
) -> tuple[bool, Array, Array]:
    """`posevi.compat.solvePnP` for a fisheye's four coefficients. ``criteria`` is ignored."""
    view = read_view(imagePoints, cameraMatrix, distCoeffs, "fisheye")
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
    criteria: tuple[int, int, float] | None = None,
) -> RansacAnswer:
    """`posevi.compat.solvePnPRansac` for a fisheye's four coefficients."""
    view = read_view(imagePoints, cameraMatrix, distCoeffs, "fisheye")
    guess = read_guess(rvec, tvec) if useExtrinsicGuess else None
    return fit_consensus(objectPoints, view, guess, reprojectionError)
