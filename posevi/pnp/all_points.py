"""The best minimum over all points, and whether outliers among them spoil it."""

import math

from posevi.estimation.correspondences import Motion, PointRows, mark, select
from posevi.estimation.descend import descend
from posevi.estimation.losses import SQUARED
from posevi.estimation.method import CONVERGED, Fit, Method, rough
from posevi.estimation.noise import CLOSE, LOOSE, find_crowd, span, tally, threshold_for
from posevi.estimation.objective import errors_at
from posevi.estimation.shape import Shape, is_broad_plane, is_flat, pixel_area, pixel_spread
from posevi.estimation.significance import log_chance
from posevi.geometry import Array
from posevi.pnp.finding import GROSS_OUTLIERS, MILD_OUTLIERS, NO_OUTLIERS, Finding
from posevi.pnp.minima import FEW_POINTS, explore, is_same_minimum, strike_nearest
from posevi.pnp.policy import AUTO, Policy
from posevi.pnp.ransac import find_consensus, open_gate
from posevi.pnp.starts import plant, sow, take_cheapest
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable


@jitable
def fit_all(
    problem: PointRows, shape: Shape, start: Motion, method: Method, policy: Policy, work: Workspace
) -> Finding:
    """Trust every point. Unless refining, ``start`` serves only if P3P has nothing to offer."""
    n, few, seeds, outliers = problem.size, problem.size < FEW_POINTS, 0, NO_OUTLIERS
    if not policy.refining:
        seeds = sow(problem, shape, few, policy.seed, work.seeds)
        cheapest, cost = take_cheapest(work.seeds, seeds)
        start = cheapest if cost < math.inf else start
    fit = descend(problem, start, method, work.trace)
    suspect = _is_suspect(problem, shape, fit, policy, work.errors)
    gives_up = fit.outcome != CONVERGED and not policy.persistent
    if gives_up or not (suspect or few or is_flat(shape)):
        return Finding(fit, problem, math.inf, 0, 0.0, False, outliers)

    if n > 3 and not suspect and (n >= 2 * FEW_POINTS or is_broad_plane(shape)):
        seeds = 0  # there is no rival but the mirror image
    elif policy.refining or not few:
        seeds = sow(problem, shape, True, policy.seed, work.seeds)
    agreed, count = fit.motion, 0
    if suspect and n > 4:  # outliers may have spoilt every triple
        gate = open_gate(problem, shape)
        agreed, count = find_consensus(problem, fit.motion, gate, n // 8, method, policy, work)
        seeds = plant(problem, agreed, work.seeds, seeds)
    best, minima, limit = explore(problem, shape, fit, seeds, method, policy.noise, work)
    if count and problem.loss == SQUARED:
        outliers = _grade_outliers(problem, shape, agreed, count, 2.0 * best.cost, method, work)
    preferred = policy.refining or is_same_minimum(fit.motion, best.motion)
    stay = preferred and fit.outcome == CONVERGED and fit.cost < limit
    strike_nearest(work.minima, minima, fit.motion if stay else best.motion)
    reseeded = best.cost < fit.cost and not stay
    return Finding(fit if stay else best, problem, math.inf, minima, limit, reseeded, outliers)


@jitable
def _is_suspect(problem: PointRows, shape: Shape, fit: Fit, policy: Policy, errors: Array) -> bool:
    """Whether the fit is loose enough to be a false minimum, or to hide outliers."""
    if fit.outcome != CONVERGED:
        return True
    loose = (CLOSE if policy.threshold == AUTO else LOOSE) * span(problem, shape)
    loose = min(loose, 0.03 * pixel_spread(shape))
    if problem.loss == SQUARED:
        return not 2.0 * fit.cost < problem.size * loose * loose
    return 2 * tally(errors_at(problem, fit.motion, errors), loose)[0] <= problem.size


@jitable
def _grade_outliers(
    problem: PointRows,
    shape: Shape,
    agreed: Motion,
    count: int,
    squared_sum: float,
    method: Method,
    work: Workspace,
) -> int:
    """Whether the pose that ``count`` points agree on shows that others spoil the fit to all."""
    n, errors = problem.size, errors_at(problem, agreed, work.errors)
    crowd = find_crowd(errors, count, span(problem, shape))
    if crowd.size < n:  # the search's pose is too rough to tell how well a few points fit
        mark(errors, threshold_for(crowd, span(problem, shape)), work.marks[:n])
        core = select(problem, work.marks, work.inlier_rows)
        errors_at(problem, descend(core, agreed, rough(method), work.trace[:0]).motion, errors)
        crowd = find_crowd(errors, core.size, span(problem, shape))
    area = pixel_area(shape, 0.0)
    odds = log_chance(area, n, n, squared_sum) - log_chance(area, crowd.size, n, crowd.squared_sum)
    if not (odds > math.log(100.0) and squared_sum > 9.0 * (2 * n - 6) * crowd.sd**2):
        return NO_OUTLIERS
    gross = tally(errors, min(0.5 * pixel_spread(shape), 60.0 * crowd.sd))[0] < n
    return GROSS_OUTLIERS if gross else MILD_OUTLIERS
