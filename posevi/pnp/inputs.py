"""Users' arguments, checked and put into the array type that the solver is compiled for."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.estimation.correspondences import MAX_COORDINATE
from posevi.geometry import Array, Camera, Pose
from posevi.geometry.arrays import as_floats, as_points

_FLOAT = np.dtype(np.float64)


def check_points(points3d: ArrayLike, points2d: ArrayLike) -> tuple[Array, Array]:
    xyz, uv = _native(points3d, 3, "points3d"), _native(points2d, 2, "points2d")
    if len(xyz) != len(uv):
        raise InputError(
            f"There are {len(xyz)} 3D points but {len(uv)} pixels. Give one pixel for each point."
        )
    return xyz, uv


def _native(values: ArrayLike, width: int, name: str) -> Array:
    """An array of the one type that the kernels take.

    Numba would compile the whole solver again for a read-only or unaligned array.
    """
    ready = type(values) is np.ndarray and values.dtype is _FLOAT and values.shape[1:] == (width,)
    points: Any = values if ready else as_points(values, width, name)
    return points if points.flags.carray else points.copy()


def check_weights(weights: ArrayLike, count: int) -> Array:
    """A copy whose positive entries have a mean of 1."""
    values = as_floats(weights, "weights").ravel()
    if len(values) != count:
        raise InputError(f"There are {count} points but {len(values)} weights. Give one for each.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("Weights must be finite and not negative; 0 leaves a point out.")
    if not values.any():
        return values.copy()
    values = values / values.max()
    return values * (np.count_nonzero(values) / values.sum())


def packed_lens(camera: Camera, name: str = "camera") -> Array:
    if not isinstance(camera, Camera):
        raise InputError(
            f"{name} must be a posevi.Camera: make one with Camera.from_opencv(K, dist)."
        )
    return camera._packed


def flat_pose(pose: Pose, name: str) -> Array:
    if not isinstance(pose, Pose):
        raise InputError(
            f"{name} must be a posevi.Pose: make one with Pose(rotation, translation)."
        )
    return pose._flat


def check_values(points3d: Array, points2d: Array) -> None:
    """Name the row that made the kernel refuse the points. The kernel's own check is faster."""
    for name, points in (("points3d", points3d), ("points2d", points2d)):
        rows = np.flatnonzero(~(np.abs(points) < MAX_COORDINATE).all(axis=1))
        if len(rows):
            raise InputError(
                f"{name}[{rows[0]}] is {points[rows[0]].tolist()}. Coordinates must be finite and "
                f"below {MAX_COORDINATE:g}: remove such rows ({len(rows)} in all)."
            )
