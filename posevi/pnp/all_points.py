"""The best minimum of the cost over all points, and whether outliers among them distort it."""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import Objective, Workspace, count_within, mark, select
from posevi.estimation.descent import descend
from posevi.estimation.losses import SQUARED
from posevi.estimation.method import CONVERGED, Fit, Method, rough
from posevi.estimation.noise import CLOSE, LOOSE, Scales, find_population, scales_of, threshold_for
from posevi.estimation.objective import errors_at
from posevi.estimation.problem import Model
from posevi.estimation.ransac import Consensus, radii_for, ransac
from posevi.estimation.shape import Shape, is_broad_plane, is_flat, pixel_area, pixel_spread
from posevi.estimation.significance import log_false_alarms
from posevi.geometry import Array
from posevi.pnp.minima import (
    DECISIVE_ODDS,
    FEW_POINTS,
    OtherMinima,
    find_minima,
    is_same_minimum,
    remove_nearest,
)
from posevi.pnp.settings import AUTO, Options
from posevi.pnp.starts import add_start, generate_starts, pop_cheapest
from posevi.runtime.compiling import jitable

NO_OUTLIERS, MILD_OUTLIERS, GROSS_OUTLIERS = range(3)


class Solution(NamedTuple):
    """What the search for the best model hands to the verdict."""

    fit: Fit
    fitted: Objective  # The points and the loss of that fit.
    threshold: float  # The inlier threshold that chose those points.
    others: OtherMinima
    reseeded: bool
    outliers: int  # Whether there seem to be outliers among points that were all fitted.


@jitable
def fit_all(
    objective: Objective,
    shape: Shape,
    start: Model,
    method: Method,
    options: Options,
    work: Workspace,
) -> Solution:
    """Trust every point. Unless refining, ``start`` is used only if no sample gives a model."""
    n, few, starts, outliers = objective.size, objective.size < FEW_POINTS, 0, NO_OUTLIERS
    if not options.refining:
        starts = generate_starts(objective, shape, few, options.seed, work.starts)
        cheapest, cost = pop_cheapest(objective, work.starts, starts)
        start = cheapest if cost < math.inf else start
    fit = descend(objective, start, method, work.trace)
    scales = scales_of(objective, shape, fit.model)
    suspect = _is_suspect(objective, shape, scales, fit, options, work.errors)
    gives_up = fit.outcome != CONVERGED and not options.persistent
    if gives_up or not (suspect or few or is_flat(shape)):
        return Solution(fit, objective, math.inf, OtherMinima(0, 0.0), False, outliers)

    if n > 3 and not suspect and (n >= 2 * FEW_POINTS or is_broad_plane(shape)):
        starts = 0  # The only other minimum that is possible here is the flipped plane.
    elif options.refining or not few:
        starts = generate_starts(objective, shape, True, options.seed, work.starts)
    consensus = Consensus(fit.model, 0.0, 0)
    if suspect and n > 4:  # Every one of those samples may have had an outlier in it.
        radii = radii_for(objective, shape, scales, AUTO)
        consensus = ransac(objective, fit.model, radii, n // 8, method, options.seed, work)
        starts = add_start(objective, consensus.model, work.starts, starts)
    best, others = find_minima(objective, shape, fit, starts, method, options.noise, work)
    if consensus.inliers and objective.loss == SQUARED:
        outliers = _grade_outliers(objective, shape, consensus, 2.0 * best.cost, method, work)
    preferred = options.refining or is_same_minimum(fit.model, best.model)
    chosen = (
        fit if preferred and fit.outcome == CONVERGED and fit.cost < others.cost_limit else best
    )
    remove_nearest(objective, work.minima, others.listed, chosen.model)
    return Solution(chosen, objective, math.inf, others, chosen.cost < fit.cost, outliers)


@jitable
def _is_suspect(
    objective: Objective, shape: Shape, scales: Scales, fit: Fit, options: Options, errors: Array
) -> bool:
    """Whether the fit is loose enough to be a false minimum, or to hide outliers."""
    if fit.outcome != CONVERGED:
        return True
    loose = (CLOSE if options.threshold == AUTO else LOOSE) * scales.image_px
    loose = min(loose, 0.03 * pixel_spread(shape))
    if objective.loss == SQUARED:
        return not 2.0 * fit.cost < objective.size * loose * loose
    return 2 * count_within(errors_at(objective, fit.model, errors), loose)[0] <= objective.size


@jitable
def _grade_outliers(
    objective: Objective,
    shape: Shape,
    consensus: Consensus,
    squared_sum: float,
    method: Method,
    work: Workspace,
) -> int:
    """Whether a consensus shows that outliers cause most of the ``squared_sum`` of all errors."""
    n, scales = objective.size, scales_of(objective, shape, consensus.model)
    errors = errors_at(objective, consensus.model, work.errors)
    inliers = find_population(errors, consensus.inliers, scales)
    if inliers.size < n:  # RANSAC's model is too rough to show how well a few points fit.
        mark(errors, threshold_for(inliers, scales), work.marks[:n])
        chosen = select(objective, work.marks, work.inlier_rows)
        refit = descend(chosen, consensus.model, rough(method), work.trace[:0])
        inliers = find_population(errors_at(objective, refit.model, errors), chosen.size, scales)
    area = pixel_area(shape, 0.0)
    log_odds = log_false_alarms(area, n, n, squared_sum, scales)
    log_odds -= log_false_alarms(area, inliers.size, n, inliers.squared_sum, scales)
    noise_falls_to_a_third = squared_sum > 9.0 * 2.0 * (n - scales.exact_points) * inliers.sd**2
    if not (log_odds > math.log(DECISIVE_ODDS) and noise_falls_to_a_third):
        return NO_OUTLIERS
    gross = count_within(errors, min(0.5 * pixel_spread(shape), 60.0 * inliers.sd))[0] < n
    return GROSS_OUTLIERS if gross else MILD_OUTLIERS
