"""Whether a set of inliers is evidence for a pose, or could have come about otherwise."""

import math

from posevi.geometry import Array
from posevi.geometry.small import IDENTITY, apply, blend, dot, inverse, subtract, trace, vec3
from posevi.pnp.consensus.ransac import weigh
from posevi.pnp.problem import Mask, Motion, PointRows, point
from posevi.pnp.shape import Shape, pixel_area
from posevi.runtime.compiling import jitable

AMPLE = 16  # inliers; fewer are scrutinised more

# Rings around the inliers, in thresholds, and the near misses for each inlier that make a crowd.
_FRINGE, _RING, _WIDE_RING = 4.0, 16.0, 48.0
_FRINGE_CROWD, _CROWD = 0.4, 2.5


@jitable
def chance_of_noise(shape: Shape, inliers: int, points: int, squared_sum: float) -> float:
    """How often pixels scattered at random, as widely as the inliers are, would fit so well.

    Any three points fit, in up to four ways. The other ``m`` inliers' errors lie in a ball of
    ``2m`` dimensions, and the chance of that is its volume over that of the inliers' area, for each
    way to choose them: an a contrario test.
    """
    if inliers <= 3:
        return math.inf
    m, blur = inliers - 3, 0.5 * squared_sum / inliers
    choices = math.lgamma(points + 1.0) - math.lgamma(inliers + 1.0)
    choices -= math.lgamma(points - inliers + 1.0)
    ball = m * math.log(math.pi * squared_sum / pixel_area(shape, blur)) - math.lgamma(m + 1.0)
    return 4.0 * math.exp(choices + ball)


@jitable
def is_slice(
    problem: PointRows, shape: Shape, motion: Motion, inliers: int, reach: float, errors: Array
) -> bool:
    """Whether the inliers are only the core of a crowd that ``motion`` nearly fits.

    A wrong focal length or swapped axes leave such a crowd, and some slice of it always fits.
    True inliers among near misses show by the gap around them, if there are enough to tell.
    """
    ring = reach * (_RING if inliers >= AMPLE else _WIDE_RING)
    near_misses = weigh(problem, motion, ring, errors).inliers - inliers
    by_chance = (problem.size - inliers) * math.pi * ring * ring / pixel_area(shape, reach * reach)
    fringe = weigh(problem, motion, _FRINGE * reach, errors).inliers - inliers
    gap = inliers >= AMPLE and fringe < _FRINGE_CROWD * inliers
    return near_misses - by_chance > _CROWD * inliers and not gap


@jitable
def count_repeats(problem: PointRows, scratch: Array) -> int:
    """How many points repeat an earlier one and so add no evidence, until ample others are met."""
    different = 0
    for i in range(problem.size):
        position, row = point(problem, i), 0
        while row < different and vec3(scratch[row], 0) != position:
            row += 1
        scratch[row, 0], scratch[row, 1], scratch[row, 2] = position
        different += row == different
        if different == AMPLE:
            return i + 1 - different
    return problem.size - different


@jitable
def mark_company(problem: PointRows, shape: Shape, marks: Mask) -> int:
    """Mark the points other than loners, and return their number.

    A loner holds over a quarter of the scatter in some direction. If the rest lie on a line or in
    one spot, it alone decides the pose, and any outlier could have played that part.
    """
    metric = inverse(blend(1.0, shape.scatter, 1e-9 * trace(shape.scatter), IDENTITY))
    count, limit = 0, 1.0 + 0.25 * problem.size
    for i in range(problem.size):
        offset = subtract(point(problem, i), shape.mean)
        marks[i] = dot(offset, apply(metric, offset)) < limit
        count += marks[i]
    return count
