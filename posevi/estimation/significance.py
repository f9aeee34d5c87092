"""Statistical tests of whether points could agree on a model by chance."""

import math

from posevi.estimation.correspondences import CAMERA, Objective, U, V, count_within, point
from posevi.estimation.noise import Scales
from posevi.geometry import Array
from posevi.geometry.small import vec3
from posevi.runtime.compiling import jitable

MANY_INLIERS = 32  # A group of this size cannot be just the luckiest points of a larger one.
_LOG_SIGNIFICANT = math.log(1e-8)


@jitable
def log_false_alarms(
    area: float, inliers: int, points: int, squared_sum: float, scales: Scales
) -> float:
    """The logarithm of how often pixels drawn at random from ``area`` would fit this well.

    This is an a contrario test. A minimal sample always fits, in up to four ways. The errors of the
    other ``m`` inliers lie in a ball of ``2 m`` dimensions. The probability of that is the volume
    of the ball divided by ``area ** m``, for each way to choose the inliers among the points.
    """
    m = inliers - scales.exact_points
    if m <= 0.0:
        return math.inf
    result = m * math.log(math.pi * squared_sum / area) - math.lgamma(m + 1.0)
    if inliers < points:
        result += math.lgamma(points + 1.0) - math.lgamma(inliers + 1.0)
        result -= math.lgamma(points - inliers + 1.0)
    return math.log(4.0) + result


@jitable
def count_with_near_misses(errors: Array, threshold: float, widest: float, scales: Scales) -> int:
    """The number of inliers, plus the near misses among which they could be chance.

    The few points that a model was fitted to look like a population of their own, even if they are
    only the luckiest of many. Near misses are counted in rings, out to the radius ``widest``.
    """
    inliers, squared_sum = count_within(errors, threshold)
    most, radius = inliers, 2.0 * threshold
    while inliers < MANY_INLIERS and radius < widest:
        area, around = math.pi * radius * radius, count_within(errors, radius)[0]
        if log_false_alarms(area, inliers, around, squared_sum, scales) > _LOG_SIGNIFICANT:
            most = around
        radius *= 2.0
    return most


@jitable
def count_independent(objective: Objective, radius: float, enough: int, scratch: Array) -> int:
    """The number of correspondences that are independent evidence.

    One is not if an earlier one has the same point, or a pixel within ``radius`` in the same
    camera. A wrong match of a stereo feature is wrong in both cameras, so it must count once.
    Once ``enough`` independent ones have been found, all the rest count too.
    """
    rows, found = objective.rows, 0
    for i in range(objective.size):
        position, u, v, known = point(rows, i), rows[U, i], rows[V, i], 0
        camera = rows[CAMERA, i] if objective.problem.row_count() > CAMERA else 0.0
        while known < found:
            other = scratch[known]
            du, dv = other[3] - u, other[4] - v
            same_pixel = du * du + dv * dv <= radius * radius and other[5] == camera
            if same_pixel or vec3(other, 0) == position:
                break
            known += 1
        if known == found:
            other = scratch[known]
            other[0], other[1], other[2] = position
            other[3], other[4], other[5] = u, v, camera
            found += 1
        if found == enough:
            return found + objective.size - (i + 1)
    return found
