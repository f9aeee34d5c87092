"""The noise level, estimated from the errors of a model, and the inlier threshold that follows.

No constant here is a number of pixels, so an image of another size or unit gets the same answers.
"""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import Objective, count_within
from posevi.estimation.problem import Model
from posevi.estimation.shape import Shape, pixel_spread
from posevi.geometry import Array
from posevi.runtime.compiling import jitable

# Errors as shares of the `Scales.image_px`: a good detector's noise, a close fit, and a loose fit.
FINE, CLOSE, LOOSE = 3e-4, 2.5e-3, 1e-2

_THRESHOLD_SDS = 4.2  # Gaussian noise exceeds this many standard deviations once in 7,000 points.
_MEDIAN_SDS = math.sqrt(2.0 * math.log(2.0))  # The median length of a Gaussian error in 2D.
_ENOUGH = 11  # With this many points within the median, a few lucky ones cannot set the level.


class Scales(NamedTuple):
    """What the errors of a problem are measured against."""

    image_px: float  # The focal length in pixels, or less if the points cover little of the view.
    exact_points: float  # The number of points that any model of this kind can fit exactly.


class Population(NamedTuple):
    """The inlier population: the points whose errors are noise, and not wrong matches."""

    size: int
    squared_sum: float
    sd: float  # The standard deviation of one pixel coordinate.


@jitable
def scales_of(objective: Objective, shape: Shape, model: Model) -> Scales:
    focal = objective.problem.focal_length(model)
    image = max(min(focal, 20.0 * pixel_spread(shape)), 1e-6 * focal)
    return Scales(image, 0.5 * objective.problem.unknowns())


@jitable
def find_population(errors: Array, fitted: int, scales: Scales) -> Population:
    """The innermost group of squared ``errors`` that is distributed like Gaussian noise.

    Half of such a group lies within some radius, and the rest within a few times that radius. The
    centre of a larger group fails this test, because the wider ring holds too many points. So the
    radius grows until the test holds. ``fitted`` is about how many points the model was fitted to.
    """
    image, exact = scales
    median, least = 0.1 * FINE * image, min((fitted + 4) // 2, _ENOUGH)
    while True:
        half, last = count_within(errors, median)[0], not median <= image
        if half >= least or last:
            radius = median / _MEDIAN_SDS * _threshold_sds(2.0 * (half - exact))
            size, squared_sum, sd = population_within(errors, radius, scales)
            if size - exact <= 2.0 * (half - exact) or last:
                return Population(size, squared_sum, sd + 1e-7 * image)  # The level is never 0.
        median *= 1.3


@jitable
def population_within(errors: Array, radius: float, scales: Scales) -> Population:
    size, squared_sum = count_within(errors, radius)
    freedom = 2.0 * max(size - scales.exact_points, 1.0)
    return Population(size, squared_sum, math.sqrt(squared_sum / freedom))


@jitable
def threshold_for(population: Population, scales: Scales) -> float:
    """The inlier threshold. Real errors have long tails, so a close fit is always an inlier."""
    sds = _threshold_sds(population.size - scales.exact_points)
    return max(population.sd * sds, CLOSE * scales.image_px)


@jitable
def _threshold_sds(redundant_points: float) -> float:
    """The threshold is wider for few points, because they say little about the noise level."""
    return _THRESHOLD_SDS * (1.0 + 4.0 / max(redundant_points, 1.0))


@jitable
def least_plausible_variance(observed: float, scales: Scales) -> float:
    """A lower bound for the variance of the noise, because a few errors can be tiny by luck.

    The bound is the variance of a good detector, or zero if the data is evidently exact.
    """
    return (FINE * scales.image_px) ** 2 if observed > (1e-6 * scales.image_px) ** 2 else 0.0
