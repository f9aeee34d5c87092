"""Checking the user's input and converting it to float64 arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def as_floats(values: ArrayLike, name: str) -> Array:
    """``values`` as a contiguous float64 array, copied only if need be."""
    try:
        array = np.asarray(values)
        if array.dtype.kind != "c":
            return np.ascontiguousarray(array, np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers.")


def frozen_copy(values: ArrayLike, name: str) -> Array:
    """A finite, read-only copy of ``values``."""
    array = as_floats(values, name).copy()
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every entry must be finite.")
    array.flags.writeable = False
    return array


def as_points(values: ArrayLike, width: int, name: str) -> Array:
    """An (N, width) array, also from OpenCV's (N, 1, width) and (1, N, width)."""
    points = as_floats(values, name)
    if points.ndim == 2 and points.shape[1] == width:
        return points
    if points.size == 0 or points.shape == (width,):
        return points.reshape(-1, width)
    count = points.size // width
    if points.shape in ((count, 1, width), (1, count, width), (count, width, 1)):
        return points.reshape(-1, width)
    hint = " Transpose it." if points.ndim == 2 and len(points) == width else ""
    raise InputError(f"{name} must have shape (N, {width}), not {points.shape}.{hint}")
