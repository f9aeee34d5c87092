"""The correspondences and the scratch memory, as compiled code holds them.

Correspondences are stored with one row for each coordinate, so that loops over them vectorise.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.estimation.problem import Problem
from posevi.geometry import Array, Mask
from posevi.geometry.small import Vec3
from posevi.runtime.compiling import inlined, jitable, outlined

# The rows. The points are centred, the weights have a mean of 1, and only a rig has the last row.
X, Y, Z, U, V, WEIGHT, CAMERA = range(7)

MAX_COORDINATE = 1e30  # Larger ones could overflow, because sixth powers of lengths occur.

Singles = NDArray[np.float32]


class Objective(NamedTuple):
    """A cost function: a problem, the first ``size`` correspondences in ``rows``, and a loss."""

    problem: Problem
    rows: Array
    size: int
    focal: float  # The focal length of the initial model, in pixels.
    loss: int
    loss_scale: float  # In pixels.


class Workspace(NamedTuple):
    """The memory for a solve with up to ``n`` correspondences. No loop allocates any."""

    inlier_rows: Array  # (rows, n)
    spare_rows: Array  # (rows, n)
    subset: Singles  # The correspondences on which RANSAC screens its hypotheses.
    block: Singles  # The correspondences whose sampling weights are being computed.
    errors: Array  # (n,): squared reprojection errors
    sampling_weights: Array  # (n,)
    inliers: Mask  # (n,)
    marks: Mask  # (n,): any other selection of correspondences
    hypotheses: Array  # (MAX_SOLUTIONS, MODEL_WIDTH): the models of one minimal sample
    starts: Array  # Initial models, each followed by its cost.
    minima: Array  # Local minima, in the same form.
    regression: Array  # The table in which the errors are tested for a pattern.
    trace: Array  # The steps of the descent that is being recorded. It has no rows if none is.


@jitable
def with_rows(objective: Objective, rows: Array, size: int) -> Objective:
    problem, _, _, focal, loss, loss_scale = objective
    return Objective(problem, rows, size, focal, loss, loss_scale)


@jitable
def with_loss(objective: Objective, loss: int, loss_scale: float) -> Objective:
    problem, rows, size, focal, _, _ = objective
    return Objective(problem, rows, size, focal, loss, loss_scale)


@jitable
def point(rows: Array, index: int | np.uintp) -> Vec3:
    return rows[X, index], rows[Y, index], rows[Z, index]


@inlined
def single(vector: Vec3) -> Any:
    """The same vector in single precision."""
    return np.float32(vector[0]), np.float32(vector[1]), np.float32(vector[2])


@jitable
def find_centre(points3d: Array) -> Vec3:
    """A position among the points: a median of medians, because an outlier would move the mean."""
    if len(points3d) == 0:
        return 0.0, 0.0, 0.0
    return _ninther(points3d[:, 0]), _ninther(points3d[:, 1]), _ninther(points3d[:, 2])


@jitable
def _ninther(values: Array) -> float:
    """Tukey's estimate of the median from nine values."""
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
def load(rows: Array, points3d: Array, points2d: Array, more: Array, centre: Vec3) -> bool:
    """Fill ``rows``, and return whether all coordinates are finite.

    ``more`` holds the rows from `WEIGHT` on. If it has none, the weights are 1.
    """
    xyz, uv, faults = points3d.flat, points2d.flat, 0  # Constant strides let the loops vectorise.
    for i in range(len(points3d)):
        x, y, z = xyz[np.uintp(3 * i)], xyz[np.uintp(3 * i + 1)], xyz[np.uintp(3 * i + 2)]
        rows[X, i], rows[Y, i], rows[Z, i] = x - centre[0], y - centre[1], z - centre[2]
        faults += not abs(x) + abs(y) + abs(z) < 3.0 * MAX_COORDINATE
    for i in range(len(points2d)):
        u, v = uv[np.uintp(2 * i)], uv[np.uintp(2 * i + 1)]
        rows[U, i], rows[V, i], rows[WEIGHT, i] = u, v, 1.0
        faults += not abs(u) + abs(v) < 2.0 * MAX_COORDINATE
    for row in range(len(more)):
        for i in range(len(points2d)):
            rows[WEIGHT + row, i] = more[row, i]
    return faults == 0


@outlined
def mark(errors: Array, radius: float, marks: Mask) -> int:
    """Mark the squared ``errors`` that lie within ``radius``; return how many marks changed."""
    changed = 0
    for i in range(len(marks)):
        inside = errors[i] < radius * radius
        changed += inside != marks[i]
        marks[i] = inside
    return changed


@outlined
def count_within(errors: Array, radius: float) -> tuple[int, float]:
    """The number and the sum of the squared ``errors`` that lie within ``radius``."""
    count, total = 0, 0.0
    for i in range(len(errors)):
        inside = errors[i] < radius * radius
        count += inside
        total += errors[i] if inside else 0.0
    return count, total


@outlined
def select(objective: Objective, chosen: Mask, rows: Array) -> Objective:
    """The same cost on the chosen correspondences, which are copied into ``rows`` in order."""
    size = 0
    for i in range(objective.size):
        # Copying every column is faster than a branch that the processor cannot predict.
        for row in range(objective.problem.row_count()):
            rows[row, np.uintp(size)] = objective.rows[row, i]
        size += chosen[i]
    return with_rows(objective, rows, size)
