"""Users' arguments, checked and put into the array type that the solver is compiled for."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.estimation.correspondences import LARGEST
from posevi.geometry import Array, Camera, Pose
from posevi.geometry.arrays import as_floats, as_points
from posevi.geometry.lenses import PINHOLE

_FLOAT = np.dtype(np.float64)


def check_points(points3d: ArrayLike, points2d: ArrayLike) -> tuple[Array, Array]:
    xyz, uv = _native(points3d, 3, "points3d"), _native(points2d, 2, "points2d")
    if len(xyz) != len(uv):
        raise InputError(
            f"There are {len(xyz)} 3D points but {len(uv)} pixels. Give one pixel for each point."
        )
    return xyz, uv


def _native(values: ArrayLike, width: int, name: str) -> Array:
    """Numba would compile the whole solver again for a read-only or unaligned array."""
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


def packed_lens(camera: Camera) -> tuple[Array, bool | None]:
    """The ``lens`` and ``curved`` of `PointRows`."""
    if not isinstance(camera, Camera):
        raise InputError(
            "camera must be a posevi.Camera: make one with Camera.from_opencv(K, dist)."
        )
    return camera._packed, True if camera._packed.item(0) != PINHOLE else None


def flat_pose(pose: Pose, name: str) -> Array:
    if not isinstance(pose, Pose):
        raise InputError(
            f"{name} must be a posevi.Pose: make one with Pose(rotation, translation)."
        )
    return pose._flat


def check_values(points3d: Array, points2d: Array) -> None:
    """Name the row for which the solver, whose own check is faster, refused the points."""
    for name, points in (("points3d", points3d), ("points2d", points2d)):
        rows = np.flatnonzero(~(np.abs(points) < LARGEST).all(axis=1))
        if len(rows):
            raise InputError(
                f"{name}[{rows[0]}] is {points[rows[0]].tolist()}. Coordinates must be finite and "
                f"below {LARGEST:g}: remove such rows ({len(rows)} in all)."
            )
