"""A test of whether the errors are noise, or the sign of a wrong camera or of wrong 3D points."""

import math

from posevi.estimation.correspondences import WEIGHT, Objective, U, V, point
from posevi.estimation.objective import residual
from posevi.estimation.problem import Model
from posevi.estimation.shape import Shape
from posevi.geometry import Array
from posevi.geometry.small import apply, subtract
from posevi.runtime.compiling import jitable

_RADIAL, _ERRORS = 12, 13  # These rows of the table follow the twelve of the affine map.
REGRESSION_SHAPE = _ERRORS + 1, 96
_UNEXPLAINED_SHARE, _SIGNIFICANCE = 1.0 / 3.0, 1e-5


@jitable
def has_pattern(objective: Objective, shape: Shape, model: Model, table: Array) -> bool:
    """Whether a more general camera would explain most of the errors, and not by chance.

    That camera sees the world through any affine map, which covers a wrong focal length or
    principal point, swapped axes and a mirror. It also has one more term of radial distortion. The
    errors of a subset of the points are regressed on those thirteen effects.
    """
    rows, count = objective.rows, min(objective.size, table.shape[1] // 2)
    for column in range(count):
        i = column * objective.size // count
        camera = objective.problem.camera(rows, i, i + 1, model)[0]
        _, _, du, dv, along_u, along_v = residual(rows, i, camera, camera.is_vectorised(), model)
        x, y, z = apply(model.rotation, subtract(point(rows, i), shape.mean))
        cx, cy = camera.principal_point()
        u, v = rows[U, i] + du - cx, rows[V, i] + dv - cy  # The projected pixel has no noise.
        weight, at = math.sqrt(rows[WEIGHT, i]), 2 * column
        for along, offset, error in ((along_u, u, du), (along_v, v, dv)):
            for effect in range(_RADIAL):
                table[effect, at] = weight * along[effect % 3] * (1.0, x, y, z)[effect // 3]
            table[_RADIAL, at] = weight * offset * (u * u + v * v)
            table[_ERRORS, at] = weight * error
            at += 1

    length = freedom = 2 * count
    total = left = _inner(table, _ERRORS, _ERRORS, length)
    for row in range(_ERRORS + 1):  # Gram-Schmidt orthogonalisation.
        before = _inner(table, row, row, length)
        for earlier in range(row):
            share = _inner(table, row, earlier, length)
            for at in range(length):
                table[row, at] -= share * table[earlier, at]
        left = _inner(table, row, row, length)
        independent = row < _ERRORS and left > 1e-12 * before
        freedom -= independent
        factor = 1.0 / math.sqrt(left) if independent else 0.0
        for at in range(length):
            table[row, at] *= factor
    share = left / total
    return freedom > 2 and share < _UNEXPLAINED_SHARE and share ** (0.5 * freedom) < _SIGNIFICANCE


@jitable
def _inner(table: Array, a: int, b: int, length: int) -> float:
    total = 0.0
    for at in range(length):
        total += table[a, at] * table[b, at]
    return total
