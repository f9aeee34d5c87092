"""Finding the best minimum: over all points, or over the largest set of them that agree."""

import math
from typing import NamedTuple

from posevi.geometry import Array
from posevi.pnp.consensus.chance import log_chance
from posevi.pnp.consensus.noise import (
    CLOSE,
    LOOSE,
    Crowd,
    find_crowd,
    span,
    tally,
    threshold_for,
)
from posevi.pnp.consensus.other_minima import (
    FEW_POINTS,
    explore,
    is_same_minimum,
    strike_nearest,
)
from posevi.pnp.consensus.policy import AUTO, Policy
from posevi.pnp.consensus.ransac import find_consensus, gate_at, open_gate
from posevi.pnp.consensus.starts import plant, sow, take_cheapest
from posevi.pnp.descent.descend import descend
from posevi.pnp.descent.losses import CAUCHY, SQUARED
from posevi.pnp.descent.method import CONVERGED, Fit, Method, followed_by
from posevi.pnp.descent.objective import errors_at
from posevi.pnp.problem import Motion, PointRows, mark, select, with_loss
from posevi.pnp.shape import Shape, is_broad_plane, is_flat, pixel_spread, survey
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

NO_OUTLIERS, MILD_OUTLIERS, GROSS_OUTLIERS = range(3)

_LOSS_SDS = 2.5  # the Cauchy loss's scale, which costs 3% of the accuracy on Gaussian noise
_MAX_ROUNDS = 21  # of fitting and choosing inliers
_NEARBY = 4.0  # thresholds
_RIVAL_SHARE = 0.9  # of the inliers: so many outliers that agree make a second answer


class Finding(NamedTuple):
    fit: Fit
    fitted: PointRows  # the points and the loss of that fit
    threshold: float  # that chose them
    minima: int  # how many the workspace lists
    rival_cost: float  # up to which one of those is a rival
    reseeded: bool
    outliers: int  # among points that were all fitted


@jitable
def find_best_fit(
    problem: PointRows, shape: Shape, guess: Motion, method: Method, policy: Policy, work: Workspace
) -> Finding:
    """Three of a few noisy points often miss the rest, so a fit to all of them comes first."""
    threshold, n = policy.threshold, problem.size
    if threshold == math.inf or n <= (FEW_POINTS if threshold == AUTO else 2 * FEW_POINTS):
        fit, _, _, minima, limit, reseeded, outliers = _fit_all(
            problem, shape, guess, method, policy, work
        )
        holds = threshold == math.inf
        if not holds:
            size, squared_sum = tally(errors_at(problem, fit.motion, work.errors), math.inf)
            if threshold == AUTO:
                whole = Crowd(size, squared_sum, math.sqrt(squared_sum / max(2 * size - 6, 2)))
                threshold = threshold_for(whole, span(problem, shape))
            holds = tally(work.errors, threshold)[0] == n
            holds &= policy.threshold != AUTO or outliers != GROSS_OUTLIERS
        if holds:
            return Finding(fit, problem, threshold, minima, limit, reseeded, outliers)
    return _fit_consensus(problem, shape, guess, method, policy, work)


@jitable
def _fit_all(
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
        outliers = _grade_outliers(problem, shape, agreed, count, 2.0 * best.cost, work.errors)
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
    problem: PointRows, shape: Shape, agreed: Motion, count: int, squared_sum: float, errors: Array
) -> int:
    """Whether the pose that ``count`` points agree on shows that others spoil the fit to all."""
    n, errors = problem.size, errors_at(problem, agreed, errors)
    crowd = find_crowd(errors, count, span(problem, shape))
    odds = log_chance(shape, n, n, squared_sum) - log_chance(
        shape, crowd.size, n, crowd.squared_sum
    )
    if not (odds > math.log(100.0) and squared_sum > 9.0 * (2 * n - 6) * crowd.sd**2):
        return NO_OUTLIERS
    gross = tally(errors, min(0.5 * pixel_spread(shape), 60.0 * crowd.sd))[0] < n
    return GROSS_OUTLIERS if gross else MILD_OUTLIERS


@jitable
def _fit_consensus(
    problem: PointRows, shape: Shape, guess: Motion, method: Method, policy: Policy, work: Workspace
) -> Finding:
    """Reject outliers."""
    gate = open_gate(problem, shape) if policy.threshold == AUTO else gate_at(policy.threshold)
    motion, count = find_consensus(problem, guess, gate, 0, method, policy, work)
    fit, core, threshold = _settle(problem, shape, motion, count, gate.radius, method, policy, work)
    core_shape, few = survey(core), core.size < FEW_POINTS
    small = pixel_spread(core_shape) < 10.0 * threshold  # the mirror image of any shape may fit
    if core.size < 3 or not (few or small or is_flat(core_shape)):
        return Finding(fit, core, threshold, 0, 0.0, False, NO_OUTLIERS)

    # The inliers were chosen to suit this pose, so rivals are tried on the points around them too.
    mark(work.errors, _NEARBY * threshold, work.marks[: problem.size])
    nearby = select(with_loss(problem, core.loss, core.loss_scale), work.marks, work.spare_rows)
    own = descend(nearby, fit.motion, method, work.trace[:0])
    seeds = sow(nearby, core_shape, True, policy.seed, work.seeds) if few else 0
    best, minima, limit = explore(nearby, core_shape, own, seeds, method, policy.noise, work)
    if not is_same_minimum(fit.motion, best.motion) or fit.outcome != CONVERGED:
        fit, core, threshold = _settle(
            problem, shape, best.motion, core.size, threshold, method, policy, work
        )
    strike_nearest(work.minima, minima, fit.motion)
    return Finding(fit, core, threshold, minima, limit, False, NO_OUTLIERS)


@jitable
def _settle(
    problem: PointRows,
    shape: Shape,
    motion: Motion,
    count: int,
    threshold: float,
    method: Method,
    policy: Policy,
    work: Workspace,
) -> tuple[Fit, PointRows, float]:
    """Find the noise level, choose the inliers and fit them, until all that stays the same.

    Returns the fit, the inliers and the threshold, and leaves the errors in the workspace.
    """
    fit, core, sd = Fit(motion, 0.0, CONVERGED, 0, 0, 0), problem, 0.0
    for round_ in range(_MAX_ROUNDS + 1):
        errors, steady = errors_at(problem, fit.motion, work.errors), round_ > 0
        if policy.threshold == AUTO and round_ < _MAX_ROUNDS // 3:
            crowd = find_crowd(errors, count, span(problem, shape))
            is_noise = crowd.sd < 0.2 * pixel_spread(shape)  # or else any pose would do
            if is_noise and abs(crowd.sd - sd) > 0.1 * sd:
                sd, count, steady = crowd.sd, crowd.size, False
                threshold = threshold_for(crowd, span(problem, shape))
                if policy.scaled_loss:
                    problem = with_loss(problem, CAUCHY, _LOSS_SDS * sd)
        changed = mark(errors, threshold, work.inliers)
        if round_ == _MAX_ROUNDS or (steady and changed <= 1e-4 * core.size):
            break
        core = select(problem, work.inliers, work.inlier_rows)
        fit = followed_by(fit, descend(core, fit.motion, method, work.trace[fit.iterations :]))
    return fit, core, threshold


@jitable
def find_second_consensus(
    problem: PointRows, found: Finding, method: Method, policy: Policy, work: Workspace
) -> tuple[Motion, bool]:
    """A pose that nearly as many of the outliers agree on, and whether there is one."""
    motion, needed = found.fit.motion, max(int(_RIVAL_SHARE * found.fitted.size) + 1, 4)
    if problem.size - found.fitted.size < needed:
        return motion, False
    errors = errors_at(problem, motion, work.errors)
    for i in range(problem.size):
        work.marks[i] = errors[i] > (_NEARBY * found.threshold) ** 2
    rest = select(problem, work.marks, work.spare_rows)
    if rest.size < needed:
        return motion, False
    rival, count = find_consensus(
        rest, motion, gate_at(found.threshold), needed, method, policy, work
    )
    return rival, count >= needed
