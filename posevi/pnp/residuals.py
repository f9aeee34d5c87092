"""The inliers of a solution, the statistics of their errors, and the noise level."""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import (
    WEIGHT,
    Objective,
    Workspace,
    count_within,
    mark,
    with_loss,
)
from posevi.estimation.covariance import covariance_factor
from posevi.estimation.losses import SQUARED
from posevi.estimation.noise import LOOSE, Scales, find_population, scales_of, threshold_for
from posevi.estimation.objective import errors_at
from posevi.estimation.shape import Shape, pixel_spread
from posevi.estimation.significance import count_with_near_misses
from posevi.pnp.all_points import Solution
from posevi.pnp.settings import AUTO, Options
from posevi.runtime.compiling import jitable


class Residuals(NamedTuple):
    scales: Scales
    threshold: float  # The largest error of an inlier. It is infinite if every point is trusted.
    inliers: int
    squared_sum: float  # The sum of the inliers' squared errors, in pixels.
    weighted_sum: float  # The same, with their weights.
    population: int  # The number of points whose errors are noise, whether or not they are inliers.
    noise: float  # The standard deviation of a pixel coordinate that the errors show.
    variance: float  # The factor that turns the inverse Hessian into the covariance.


@jitable
def summarise(
    objective: Objective, shape: Shape, solution: Solution, options: Options, work: Workspace
) -> Residuals:
    """Mark the inliers in the workspace, and sum up their errors."""
    model, fitted, threshold = solution.fit.model, solution.fitted, solution.threshold
    errors, scales = errors_at(objective, model, work.errors), scales_of(objective, shape, model)
    # A robust loss fits every point, but the points that it nearly ignores are not inliers.
    by_loss = threshold == math.inf and objective.loss != SQUARED
    if by_loss:
        threshold = LOOSE * scales.image_px if options.max_error == AUTO else options.max_error
    population, noise = count_within(errors, threshold)[0], math.nan
    if threshold < math.inf and (population < objective.size or options.threshold == AUTO):
        found = find_population(errors, population, scales)
        if by_loss and options.max_error == AUTO:
            threshold = max(threshold, threshold_for(found, scales))
        around = count_with_near_misses(errors, threshold, 0.5 * pixel_spread(shape), scales)
        population, noise = max(found.size, around), found.sd

    mark(errors, threshold, work.inliers)
    inliers, squared_sum = count_within(errors, threshold)
    weighted_sum = 0.0
    for i in range(objective.size):
        weighted_sum += objective.rows[WEIGHT, i] * errors[i] if work.inliers[i] else 0.0
    if (fitted.size == objective.size and fitted.loss == SQUARED) or math.isnan(noise):
        freedom = 2.0 * (inliers - scales.exact_points)
        noise = math.sqrt(weighted_sum / freedom) if freedom > 0.0 else math.inf
    as_fitted = with_loss(objective, fitted.loss, fitted.loss_scale)
    variance = covariance_factor(as_fitted, errors, solution.threshold, squared_sum, options.noise)
    return Residuals(
        scales, threshold, inliers, squared_sum, weighted_sum, population, noise, variance
    )
