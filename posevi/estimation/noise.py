"""The noise level, found from the errors at a pose, and the scales that errors are measured by.

Nothing here is a number of pixels, so a picture of another size or unit gets the same answers.
"""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import PointRows, focal_length
from posevi.estimation.shape import Shape, pixel_spread
from posevi.geometry import Array
from posevi.runtime.compiling import jitable, outlined

# Shares of the `span`: a good detector's noise, a close fit, and a loose one.
FINE, CLOSE, LOOSE = 3e-4, 2.5e-3, 1e-2

_THRESHOLD_SDS = 4.2  # Gaussian noise lies beyond it once in 7,000 points
_MEDIAN_SDS = 1.177
_ENOUGH = 11  # points within the median, so that a lucky or repeated few do not set the level


class Crowd(NamedTuple):
    """The points whose errors are noise, as opposed to mistakes."""

    size: int
    squared_sum: float
    sd: float  # of a pixel coordinate


@jitable
def span(problem: PointRows, shape: Shape) -> float:
    """The size of the picture: its focal length, unless the points cover very little of that."""
    focal = focal_length(problem)
    return max(min(focal, 20.0 * pixel_spread(shape)), 1e-6 * focal)


@jitable
def find_crowd(errors: Array, agreed: int, span: float) -> Crowd:
    """The innermost group of squared ``errors`` that thins out as noise does.

    Half of such a group lies within a radius, and the rest within a few times that. A slice of a
    larger group fails this, since a wider ring holds more points; so the radius grows until it
    holds. ``agreed`` is roughly how many points the pose was fitted to.
    """
    median, least = 0.1 * FINE * span, min((agreed + 4) // 2, _ENOUGH)
    while True:
        half = tally(errors, median)[0]
        if half >= least or median > span:
            crowd = crowd_within(errors, median / _MEDIAN_SDS * _threshold_sds(2 * half - 3))
            if crowd.size - 3 <= 2 * (half - 3) or median > span:
                return Crowd(crowd.size, crowd.squared_sum, crowd.sd + 1e-7 * span)  # never 0
        median *= 1.3


@jitable
def crowd_within(errors: Array, radius: float) -> Crowd:
    size, squared_sum = tally(errors, radius)
    return Crowd(size, squared_sum, math.sqrt(squared_sum / max(2 * size - 6, 2)))


@jitable
def threshold_for(crowd: Crowd, span: float) -> float:
    """The largest error of an inlier. Real errors have long tails, so a close one always is."""
    return max(crowd.sd * _threshold_sds(crowd.size), CLOSE * span)


@jitable
def _threshold_sds(points: int) -> float:
    """Wider for few points, since three fit exactly and the rest say little about the noise."""
    return _THRESHOLD_SDS * (1.0 + 4.0 / max(points - 3, 1))


@outlined
def tally(errors: Array, radius: float) -> tuple[int, float]:
    """The number and the sum of the squared ``errors`` within ``radius``."""
    count, total = 0, 0.0
    for i in range(len(errors)):
        inside = errors[i] < radius * radius
        count += inside
        total += errors[i] if inside else 0.0
    return count, total


@jitable
def plausible_variance(observed: float, span: float) -> float:
    """The noise to reckon with, since a few residuals can be tiny by luck.

    It is a good detector's, unless the data is evidently exact.
    """
    return (FINE * span) ** 2 if observed > (1e-6 * span) ** 2 else 0.0
