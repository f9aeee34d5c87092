"""How likely it is that points agree on a pose by chance."""

import math

from posevi.geometry import Array
from posevi.geometry.small import vec3
from posevi.pnp.problem import PointRows, U, V, point
from posevi.pnp.shape import Shape, pixel_area
from posevi.runtime.compiling import jitable


@jitable
def log_chance(shape: Shape, inliers: int, points: int, squared_sum: float) -> float:
    """The logarithm of how often random pixels, spread as in ``shape``, would fit so well.

    Any three points fit, in up to four ways. The other ``m`` inliers' errors lie in a ball of
    ``2m`` dimensions, and the chance of that is its volume over that of the pixels' area, for each
    way to choose them: an a contrario test.
    """
    if inliers <= 3:
        return math.inf
    m, blur = inliers - 3, 0.5 * squared_sum / inliers
    ball = m * math.log(math.pi * squared_sum / pixel_area(shape, blur)) - math.lgamma(m + 1.0)
    if inliers < points:
        ball += math.lgamma(points + 1.0) - math.lgamma(inliers + 1.0)
        ball -= math.lgamma(points - inliers + 1.0)
    return math.log(4.0) + ball


@jitable
def count_repeats(problem: PointRows, ample: int, scratch: Array) -> int:
    """How many points repeat an earlier one's place or pixel, until ``ample`` others are met.

    They add no evidence, and matchers give many.
    """
    different = 0
    for i in range(problem.size):
        place, u, v, row = point(problem, i), problem.rows[U, i], problem.rows[V, i], 0
        while row < different and not (
            vec3(scratch[row], 0) == place or (scratch[row, 3] == u and scratch[row, 4] == v)
        ):
            row += 1
        if row == different:
            scratch[row, 0], scratch[row, 1], scratch[row, 2] = place
            scratch[row, 3], scratch[row, 4] = u, v
            different += 1
        if different == ample:
            return i + 1 - different
    return problem.size - different
