"""How likely it is that points agree on a pose by chance."""

import math

from posevi.estimation.correspondences import PointRows, U, V, point
from posevi.estimation.noise import tally
from posevi.geometry import Array
from posevi.geometry.small import vec3
from posevi.runtime.compiling import jitable

TOO_MANY_FOR_LUCK, _STANDS_OUT = 32, math.log(1e-8)


@jitable
def log_chance(area: float, inliers: int, points: int, squared_sum: float) -> float:
    """The logarithm of how often pixels scattered at random over ``area`` would fit so well.

    Any three points fit, in up to four ways. The other ``m`` inliers' errors lie in a ball of
    ``2m`` dimensions, and the chance of that is its volume over that of the area, for each
    way to choose them: an a contrario test.
    """
    if inliers <= 3:
        return math.inf
    m = inliers - 3
    ball = m * math.log(math.pi * squared_sum / area) - math.lgamma(m + 1.0)
    if inliers < points:
        ball += math.lgamma(points + 1.0) - math.lgamma(inliers + 1.0)
        ball -= math.lgamma(points - inliers + 1.0)
    return math.log(4.0) + ball


@jitable
def count_company(errors: Array, reach: float, widest: float) -> int:
    """The most points in any ring of near misses from which the inliers do not stand out.

    A few points that the pose was fitted to look like a group of their own, also when they are
    only the luckiest of many.
    """
    company, squared_sum = tally(errors, reach)
    inliers, ring = company, 2.0 * reach
    while inliers < TOO_MANY_FOR_LUCK and ring < widest:
        around = tally(errors, ring)[0]
        if log_chance(math.pi * ring * ring, inliers, around, squared_sum) > _STANDS_OUT:
            company = around
        ring *= 2.0
    return company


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
