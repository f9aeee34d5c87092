"""Correspondences as the compiled solver holds them."""

from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Mask
from posevi.geometry.lenses import DISTORTED, PINHOLE, WIDE, Lens, unpack, with_kind
from posevi.geometry.small import Mat3, Vec3, add, apply, mat3, vec3
from posevi.runtime.compiling import inlined, jitable, outlined

X, Y, Z, U, V, WEIGHT = range(6)
LARGEST = 1e30  # coordinate; sixth powers of lengths occur

# cam_from_world for the centred points: rotation, translation.
Motion = tuple[Mat3, Vec3]


class PointRows(NamedTuple):
    """The first ``size`` columns of ``rows``, whose layout lets loops over them vectorise."""

    rows: Array  # (6, capacity): X, Y, Z less the centre; U, V; WEIGHT with mean 1
    size: int
    centre: Vec3
    lens: Array  # packed
    curved: bool | None  # None for a pinhole: another type, for which no other lens is compiled
    loss: int
    loss_scale: float  # pixels


@jitable
def view(problem: PointRows, rows: Array, size: int) -> PointRows:
    """The same camera and loss on other points."""
    return PointRows(
        rows, size, problem.centre, problem.lens, problem.curved, problem.loss, problem.loss_scale
    )


@jitable
def with_loss(problem: PointRows, loss: int, scale: float) -> PointRows:
    return PointRows(
        problem.rows, problem.size, problem.centre, problem.lens, problem.curved, loss, scale
    )


@inlined
def lens_of(problem: PointRows) -> Lens:
    """With a ``kind`` that the compiler can narrow down."""
    lens = unpack(problem.lens)
    return with_kind(lens, _narrowed(lens.kind, problem.curved))


@inlined
def _narrowed(kind: int, curved: bool | None) -> int:
    if curved is None:
        return PINHOLE
    return WIDE if kind == WIDE else DISTORTED


@jitable
def focal_length(problem: PointRows) -> float:
    return problem.lens[2]


@jitable
def point(problem: PointRows, index: int) -> Vec3:
    return problem.rows[X, index], problem.rows[Y, index], problem.rows[Z, index]


@jitable
def to_camera(motion: Motion, position: Vec3) -> Vec3:
    return add(apply(motion[0], position), motion[1])


@jitable
def read_motion(flat: Array) -> Motion:
    return mat3(flat, 0), vec3(flat, 9)


@jitable
def write_motion(flat: Array, motion: Motion) -> None:
    for i in range(3):
        flat[9 + i] = motion[1][i]
        for j in range(3):
            flat[3 * i + j] = motion[0][i][j]


@jitable
def find_centre(points3d: Array) -> Vec3:
    """A place among the points. A median of medians, since a stray point would drag the mean."""
    if len(points3d) == 0:
        return 0.0, 0.0, 0.0
    return _ninther(points3d[:, 0]), _ninther(points3d[:, 1]), _ninther(points3d[:, 2])


@jitable
def _ninther(values: Array) -> float:
    n = len(values)
    return _median(
        _median(values[0], values[n // 3], values[2 * n // 3]),
        _median(values[n // 9], values[4 * n // 9], values[7 * n // 9]),
        _median(values[2 * n // 9], values[5 * n // 9], values[8 * n // 9]),
    )


@jitable
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@jitable
def load(rows: Array, points3d: Array, points2d: Array, weights: Array, centre: Vec3) -> bool:
    """Fill ``rows``, and say whether all is finite. Empty ``weights`` stand for ones."""
    xyz, uv, faults = points3d.flat, points2d.flat, 0  # constant strides vectorise
    for i in range(len(points3d)):
        x, y, z = xyz[np.uintp(3 * i)], xyz[np.uintp(3 * i + 1)], xyz[np.uintp(3 * i + 2)]
        rows[X, i], rows[Y, i], rows[Z, i] = x - centre[0], y - centre[1], z - centre[2]
        faults += not abs(x) + abs(y) + abs(z) < 3.0 * LARGEST
    for i in range(len(points2d)):
        u, v = uv[np.uintp(2 * i)], uv[np.uintp(2 * i + 1)]
        rows[U, i], rows[V, i], rows[WEIGHT, i] = u, v, 1.0
        faults += not abs(u) + abs(v) < 2.0 * LARGEST
    for i in range(len(weights)):
        rows[WEIGHT, i] = weights[i]
    return faults == 0


@outlined
def mark(errors: Array, radius: float, marks: Mask) -> int:
    """Mark the squared ``errors`` within ``radius``; return how many marks changed."""
    changed = 0
    for i in range(len(marks)):
        inside = errors[i] < radius * radius
        changed += inside != marks[i]
        marks[i] = inside
    return changed


@outlined
def select(problem: PointRows, chosen: Mask, rows: Array) -> PointRows:
    """The chosen points, copied into ``rows``."""
    size = 0
    for i in range(problem.size):
        for row in range(6):  # always copying is faster than a branch that cannot be predicted
            rows[row, np.uintp(size)] = problem.rows[row, i]
        size += chosen[i]
    return view(problem, rows, size)
