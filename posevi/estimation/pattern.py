"""Whether the errors are noise, or the mark of a wrong camera or wrong 3D points."""

import math

from posevi.estimation.correspondences import WEIGHT, Motion, PointRows, U, V, lens_of, point
from posevi.estimation.objective import observe
from posevi.estimation.shape import Shape
from posevi.geometry import Array
from posevi.geometry.small import apply, subtract
from posevi.runtime.compiling import jitable

_LEFT, _CHANCE = 1.0 / 3.0, 1e-5
_RADIAL, _ERRORS = 12, 13  # the rows of the table after those of the affine map


@jitable
def has_pattern(problem: PointRows, shape: Shape, motion: Motion, table: Array) -> bool:
    """Whether a more general camera would explain most of the errors, and not by chance.

    That camera sees the world through any affine map, which covers a wrong focal length or
    centre, swapped axes and a mirror, and it has one more term of radial distortion. The errors
    of a sample of the points are regressed on those thirteen effects.
    """
    lens, count = lens_of(problem), min(problem.size, table.shape[1] // 2)
    for column in range(count):
        i = column * problem.size // count
        _, _, du, dv, along_u, along_v = observe(problem.rows, i, lens, lens.kind, motion)
        x, y, z = apply(motion[0], subtract(point(problem, i), shape.mean))
        u = problem.rows[U, i] + du - lens.to_pixels[0][2]  # as projected, and so free of noise
        v = problem.rows[V, i] + dv - lens.to_pixels[1][2]
        weight, at = math.sqrt(problem.rows[WEIGHT, i]), 2 * column
        for along, offset, error in ((along_u, u, du), (along_v, v, dv)):
            for effect in range(_RADIAL):
                table[effect, at] = weight * along[effect % 3] * (1.0, x, y, z)[effect // 3]
            table[_RADIAL, at], table[_ERRORS, at] = (
                weight * offset * (u * u + v * v),
                weight * error,
            )
            at += 1

    length = spare = 2 * count
    total = left = _inner(table, _ERRORS, _ERRORS, length)
    for row in range(_ERRORS + 1):  # Gram-Schmidt
        before = _inner(table, row, row, length)
        for earlier in range(row):
            share = _inner(table, row, earlier, length)
            for at in range(length):
                table[row, at] -= share * table[earlier, at]
        left = _inner(table, row, row, length)
        independent = row < _ERRORS and left > 1e-12 * before
        spare -= independent
        factor = 1.0 / math.sqrt(left) if independent else 0.0
        for at in range(length):
            table[row, at] *= factor
    return spare > 2 and left < _LEFT * total and (left / total) ** (0.5 * spare) < _CHANCE


@jitable
def _inner(table: Array, a: int, b: int, length: int) -> float:
    total = 0.0
    for at in range(length):
        total += table[a, at] * table[b, at]
    return total
