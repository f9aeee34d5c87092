"""The pose functions of OpenCV's old ``aruco`` module."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.compat.arguments import read_view
from posevi.compat.fits import fit_all
from posevi.compat.verdicts import succeeded
from posevi.errors import InputError, check_positive
from posevi.geometry import Array
from posevi.geometry.arrays import as_floats

# A marker's corners for each value of ``EstimateParameters.pattern``: ARUCO_CCW_CENTER, and
# ARUCO_CW_TOP_LEFT_CORNER.
_PATTERNS = (
    np.array([(-1, 1, 0), (1, 1, 0), (1, -1, 0), (-1, -1, 0)]) / 2,
    np.array([(0.0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]),
)


def estimatePoseSingleMarkers(
    corners: ArrayLike,
    markerLength: float,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvecs: ArrayLike | None = None,
    tvecs: ArrayLike | None = None,
    objPoints: ArrayLike | None = None,
    estimateParameters: Any = None,
) -> tuple[Array | None, Array | None, NDArray[np.float32]]:
    """``rvecs, tvecs, objPoints``: (N, 1, 3) each or None without markers, and (4, 1, 3).

    A pose that is ambiguous or fails comes with a `PoseWarning`.
    """
    check_positive("markerLength", markerLength)
    points = markerLength * _PATTERNS[bool(getattr(estimateParameters, "pattern", 0))]
    poses = []
    for quad in _rows(corners, "corners", 4):
        result = fit_all(points, read_view(quad, cameraMatrix, distCoeffs), None, None, False, 0)
        succeeded(result)  # called only for the warning that it may issue
        poses.append(result.cam_from_world.to_opencv())
    square = points[:, None].astype(np.float32)
    if not poses:
        return None, None, square
    vectors = np.transpose(poses, (1, 0, 3, 2)).copy()
    return vectors[0], vectors[1], square


def estimatePoseBoard(
    corners: ArrayLike,
    ids: ArrayLike | None,
    board: Any,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvec: ArrayLike | None = None,
    tvec: ArrayLike | None = None,
    useExtrinsicGuess: bool = False,
) -> tuple[int, Any, Any]:
    """``retval, rvec, tvec``. ``retval`` counts the board's markers that were used, and is 0 if
    there are none or no pose explains them."""
    quads = _rows(corners, "corners", 4)
    places = dict(
        zip(np.ravel(_of(board, "getIds")).tolist(), _of(board, "getObjPoints"), strict=True)
    )
    used = [
        (places[i], quad)
        for i, quad in zip(_ids(ids, len(quads)), quads, strict=True)
        if i in places
    ]
    if not used:
        return 0, rvec, tvec
    points, pixels = map(np.vstack, zip(*used, strict=True))
    result = fit_all(
        points, read_view(pixels, cameraMatrix, distCoeffs), rvec, tvec, useExtrinsicGuess, 0
    )
    return len(used) * succeeded(result), *result.cam_from_world.to_opencv()


def estimatePoseCharucoBoard(
    charucoCorners: ArrayLike | None,
    charucoIds: ArrayLike | None,
    board: Any,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvec: ArrayLike | None = None,
    tvec: ArrayLike | None = None,
    useExtrinsicGuess: bool = False,
) -> tuple[bool, Any, Any]:
    """``retval, rvec, tvec``. It takes at least four corners that are not on one line."""
    pixels, places = (
        _rows(charucoCorners, "charucoCorners", 1)[:, 0],
        _of(board, "getChessboardCorners"),
    )
    ids = _ids(charucoIds, len(pixels))
    if not all(0 <= i < len(places) for i in ids):
        raise InputError(f"charucoIds must be from 0 to {len(places) - 1}. Check the board.")
    if len(ids) < 4:
        return False, rvec, tvec
    view = read_view(pixels, cameraMatrix, distCoeffs)
    result = fit_all(np.reshape(places, (-1, 3))[ids], view, rvec, tvec, useExtrinsicGuess, 0)
    return succeeded(result), *result.cam_from_world.to_opencv()


def _rows(pixels: ArrayLike | None, name: str, count: int) -> Array:
    """(N, count, 2) pixels, from any of the nestings that OpenCV's detectors return."""
    array = as_floats(() if pixels is None else pixels, name)
    if array.size and (array.shape[-1:] != (2,) or array.size % (2 * count)):
        raise InputError(f"{name} must be as OpenCV's detector returns them, not {array.shape}.")
    return array.reshape(-1, count, 2)


def _ids(ids: ArrayLike | None, count: int) -> Sequence[int]:
    values = as_floats(() if ids is None else ids, "ids").ravel()
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(f"There must be one id for each of the {count} detections.")
    return [int(value) for value in values]


def _of(board: Any, getter: str) -> Any:
    if not hasattr(board, getter):
        raise InputError(
            f"board must be a cv2.aruco board with {getter}, not {type(board).__name__}."
        )
    return getattr(board, getter)()
