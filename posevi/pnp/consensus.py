"""The best minimum of the cost over the largest set of points that agree."""

import math

from posevi.estimation.correspondences import (
    Objective,
    Workspace,
    count_within,
    mark,
    select,
    with_loss,
)
from posevi.estimation.descent import descend
from posevi.estimation.losses import CAUCHY
from posevi.estimation.method import CONVERGED, Fit, Method, followed_by
from posevi.estimation.noise import (
    CLOSE,
    find_population,
    population_within,
    scales_of,
    threshold_for,
)
from posevi.estimation.objective import errors_at
from posevi.estimation.problem import Model
from posevi.estimation.ransac import (
    Consensus,
    Radii,
    radii_for,
    ransac,
)
from posevi.estimation.shape import Shape, is_flat, measure_shape, pixel_spread
from posevi.estimation.significance import MANY_INLIERS, count_with_near_misses
from posevi.pnp.all_points import GROSS_OUTLIERS, NO_OUTLIERS, Solution, fit_all
from posevi.pnp.minima import (
    FEW_POINTS,
    OtherMinima,
    find_minima,
    is_same_minimum,
    remove_nearest,
)
from posevi.pnp.settings import AUTO, Options
from posevi.pnp.starts import generate_starts
from posevi.runtime.compiling import jitable

_LOSS_SDS = 2.5  # This scale of the Cauchy loss costs 3% of the accuracy on Gaussian noise.
_MAX_ROUNDS = 21  # A round chooses the inliers and fits them.
_NEAR_MISS = 4.0  # An outlier within this many thresholds is a near miss.


@jitable
def find_solution(
    objective: Objective,
    shape: Shape,
    guess: Model,
    method: Method,
    options: Options,
    work: Workspace,
) -> Solution:
    """Fit all points if they are trusted or if they are few and all fit; else reject outliers.

    Few points are fitted together first, because a model from three of them often misses the rest.
    """
    threshold, n = options.threshold, objective.size
    if threshold == math.inf or n <= (FEW_POINTS if threshold == AUTO else 2 * FEW_POINTS):
        whole = fit_all(objective, shape, guess, method, options, work)
        if threshold == math.inf:
            return whole
        fit, _, _, others, reseeded, outliers = whole
        errors = errors_at(objective, fit.model, work.errors)
        if threshold == AUTO and outliers != GROSS_OUTLIERS:
            scales = scales_of(objective, shape, fit.model)
            threshold = threshold_for(population_within(errors, math.inf, scales), scales)
        if count_within(errors, threshold)[0] == n:
            return Solution(fit, objective, threshold, others, reseeded, outliers)
    return _fit_consensus(objective, shape, guess, method, options, work)


@jitable
def _fit_consensus(
    objective: Objective,
    shape: Shape,
    guess: Model,
    method: Method,
    options: Options,
    work: Workspace,
) -> Solution:
    radii = radii_for(objective, shape, scales_of(objective, shape, guess), options.threshold)
    consensus = ransac(objective, guess, radii, 0, method, options.seed, work)
    threshold = options.threshold
    if threshold == AUTO:
        threshold = radii.inlier
        consensus = _prefer_close_fit(objective, shape, consensus, method, options.seed, work)
    fit, inliers, threshold = _fit_inliers(
        objective, shape, consensus, threshold, method, options, work
    )
    inlier_shape, few = measure_shape(inliers, fit.model), inliers.size < FEW_POINTS
    tiny = pixel_spread(inlier_shape) < 10.0 * threshold  # Then any shape may also fit flipped.
    if inliers.size < 3 or not (few or tiny or is_flat(inlier_shape)):
        return Solution(fit, inliers, threshold, OtherMinima(0, 0.0), False, NO_OUTLIERS)

    # The inliers were chosen to suit this model, so other minima are sought with the near misses.
    mark(work.errors, _NEAR_MISS * threshold, work.marks[: objective.size])
    near = select(
        with_loss(objective, inliers.loss, inliers.loss_scale), work.marks, work.spare_rows
    )
    own = descend(near, fit.model, method, work.trace[:0])
    starts = generate_starts(near, inlier_shape, True, options.seed, work.starts) if few else 0
    best, others = find_minima(near, inlier_shape, own, starts, method, options.noise, work)
    if not is_same_minimum(fit.model, best.model) or fit.outcome != CONVERGED:
        consensus = Consensus(best.model, 0.0, inliers.size)
        fit, inliers, threshold = _fit_inliers(
            objective, shape, consensus, threshold, method, options, work
        )
    remove_nearest(objective, work.minima, others.listed, fit.model)
    return Solution(fit, inliers, threshold, others, False, NO_OUTLIERS)


@jitable
def _prefer_close_fit(
    objective: Objective, shape: Shape, loose: Consensus, method: Method, seed: int, work: Workspace
) -> Consensus:
    """Near-miss outliers inflate the noise estimate, so retry with a tighter threshold."""
    errors = errors_at(objective, loose.model, work.errors)
    scales = scales_of(objective, shape, loose.model)
    population, close = find_population(errors, loose.inliers, scales), CLOSE * scales.image_px
    if population.sd < 0.5 * close or population.size >= MANY_INLIERS:
        return loose
    mark(errors, 3.0 * threshold_for(population, scales), work.marks[: objective.size])
    near = select(objective, work.marks, work.spare_rows)
    if near.size < 6:
        return loose
    radii, least = Radii(close, 0.25 * close, 2.5 * close), max(near.size // 4, 5)
    tight = ransac(near, loose.model, radii, least, method, seed, work)
    errors = errors_at(objective, tight.model, errors)
    around = count_with_near_misses(errors, close, pixel_spread(shape), scales)
    return tight if 4 * tight.inliers >= 3 * around and tight.inliers >= least else loose


@jitable
def _fit_inliers(
    objective: Objective,
    shape: Shape,
    consensus: Consensus,
    threshold: float,
    method: Method,
    options: Options,
    work: Workspace,
) -> tuple[Fit, Objective, float]:
    """Estimate the noise level, choose the inliers and fit them, until none of these changes.

    Returns the fit, the inliers and the threshold, and leaves the errors in the workspace.
    """
    fit, inliers = Fit(consensus.model, 0.0, CONVERGED, 0, 0, 0), objective
    sd, count = 0.0, consensus.inliers
    for round_ in range(_MAX_ROUNDS + 1):
        errors, same_noise = errors_at(objective, fit.model, work.errors), round_ > 0
        if options.threshold == AUTO and round_ < _MAX_ROUNDS // 3:
            scales = scales_of(objective, shape, fit.model)
            population = find_population(errors, count, scales)
            is_noise = population.sd < 0.2 * pixel_spread(shape)  # Any model has larger errors.
            if is_noise and abs(population.sd - sd) > 0.1 * sd:
                sd, count, same_noise = population.sd, population.size, False
                threshold = threshold_for(population, scales)
                if options.scaled_loss:
                    objective = with_loss(objective, CAUCHY, _LOSS_SDS * sd)
        changed = mark(errors, threshold, work.inliers)
        if round_ == _MAX_ROUNDS or (same_noise and changed <= 1e-4 * inliers.size):
            break
        inliers = select(objective, work.inliers, work.inlier_rows)
        fit = followed_by(fit, descend(inliers, fit.model, method, work.trace[fit.iterations :]))
    return fit, inliers, threshold


@jitable
def find_second_consensus(
    objective: Objective, solution: Solution, least: int, method: Method, seed: int, work: Workspace
) -> Consensus:
    """The best consensus among the clear outliers, if it might have ``least`` inliers.

    The outliers were seen through the same lens, so the search does not try other focal lengths.
    """
    model, none = solution.fit.model, Consensus(solution.fit.model, 0.0, 0)
    if objective.size - solution.fitted.size < least:
        return none
    errors = errors_at(objective, model, work.errors)
    for i in range(objective.size):
        work.marks[i] = errors[i] > (_NEAR_MISS * solution.threshold) ** 2
    problem, rows, size, focal, loss, loss_scale = select(objective, work.marks, work.spare_rows)
    if size < least:
        return none
    outliers = Objective(problem.with_extra_of(model), rows, size, focal, loss, loss_scale)
    radii = Radii(solution.threshold, solution.threshold, 2.5 * solution.threshold)
    second = ransac(outliers, model, radii, least, method, seed, work)
    select(objective, work.inliers, work.inlier_rows)  # The search has overwritten these rows.
    return second
