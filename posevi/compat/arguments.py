"""Interpreting arguments and flags in the same way as OpenCV."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.geometry import Camera, Pose
from posevi.geometry.arrays import as_floats, as_points

_FLOAT = np.dtype(np.float64)

View = tuple[ArrayLike, Camera]  # pixels, and the camera that sees them

ITERATIVE = 0  # SOLVEPNP_ITERATIVE has this value in every version of OpenCV

# OpenCV 5 dropped two of these flags, and renumbered the rest.
_IN_OPENCV_4 = "ITERATIVE EPNP P3P DLS UPNP AP3P IPPE IPPE_SQUARE SQPNP MAX_COUNT"
FLAG_NAMES = [f"SOLVEPNP_{name}" for name in _IN_OPENCV_4.split()]


def read_view(
    pixels: ArrayLike, matrix: ArrayLike, coefficients: ArrayLike | None, model: str = "pinhole"
) -> View:
    """Build the camera. A negative focal length means a mirrored image, which is undone here."""
    K = _floats(matrix, "cameraMatrix")
    dist = b"" if coefficients is None else _floats(coefficients, "distCoeffs").tobytes()
    camera, signs = _camera(K.tobytes(), K.shape, dist, model)
    return as_points(pixels, 2, "imagePoints") * signs if signs else pixels, camera


def _floats(values: Any, name: str) -> Any:
    ready = type(values) is np.ndarray and values.dtype is _FLOAT
    return values if ready else as_floats(values, name)


@functools.lru_cache(maxsize=64)
def _camera(
    matrix: bytes, shape: tuple[int, ...], coefficients: bytes, model: str
) -> tuple[Camera, tuple[float, float] | None]:
    """Build a camera from the focal lengths and the principal point, and a fisheye's skew.

    As in OpenCV, the other entries of the matrix are ignored.
    """
    if shape != (3, 3):
        raise InputError(f"cameraMatrix must be 3x3, not {shape}.")
    (fx, skew, cx), (_, fy, cy), last = np.frombuffer(matrix).reshape(shape)
    if last[:2].any() and cx == cy == 0:
        raise InputError("cameraMatrix looks transposed: cx and cy belong in its last column.")
    signs = -1.0 if fx < 0 else 1.0, -1.0 if fy < 0 else 1.0
    K = np.array([[fx, skew if model == "fisheye" else 0, cx], [0, fy, cy], [0, 0, 1]])
    K[:2] *= np.reshape(signs, (2, 1))
    dist = np.frombuffer(coefficients)
    if len(dist) == 1:  # OpenCV pads a single coefficient to four
        dist = np.append(dist, np.zeros(3))
    return Camera(K, dist if dist.any() else dist[:0], model), signs if min(signs) < 0 else None


def read_guess(rvec: ArrayLike | None, tvec: ArrayLike | None) -> Pose | None:
    """The pose of ``rvec`` and ``tvec``, or None if either is missing or empty."""
    if rvec is None or tvec is None or 0 in (np.size(rvec), np.size(tvec)):
        return None
    return Pose.from_opencv(rvec, tvec)


def read_start(rvec: ArrayLike | None, tvec: ArrayLike | None) -> Pose:
    start = read_guess(rvec, tvec)
    if start is None:
        raise InputError("A start needs both rvec and tvec.")
    return start


@functools.cache
def flag_numbers() -> dict[str, int]:
    """The flags' values in the installed OpenCV, or in OpenCV 4 if none is installed.

    Programs can then mix OpenCV's constants with these. A flag that the installed OpenCV lacks gets
    the value of EPnP, which is what DLS and UPnP ran in OpenCV 4.
    """
    try:
        import cv2
    except ImportError:
        return {name: number for number, name in enumerate(FLAG_NAMES)}
    return {name: getattr(cv2, name, cv2.SOLVEPNP_EPNP) for name in FLAG_NAMES}


def is_one_of(flags: int, *methods: str) -> bool:
    """Whether ``flags`` names one of some methods other than the default, such as ``"IPPE"``."""
    return flags != ITERATIVE and any(flags == flag_numbers()[f"SOLVEPNP_{m}"] for m in methods)
