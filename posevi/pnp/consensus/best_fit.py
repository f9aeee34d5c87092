"""Finding the best minimum: over all points, or over the largest set of them that agree."""

import math
from typing import NamedTuple

from posevi.pnp.consensus.other_minima import (
    FEW_POINTS,
    explore,
    is_same_minimum,
    rival_cost,
    strike_nearest,
)
from posevi.pnp.consensus.ransac import find_consensus, mark_inliers, settle, weigh
from posevi.pnp.consensus.starts import plant, sow, take_cheapest
from posevi.pnp.descent.descend import descend
from posevi.pnp.descent.losses import SQUARED
from posevi.pnp.descent.method import CONVERGED, Fit, Method
from posevi.pnp.problem import Motion, PointRows, select
from posevi.pnp.shape import Shape, is_flat, pixel_spread, survey
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

_LOOSE_SHARE = 0.03  # of the pixels' spread: a larger error may be a false minimum's
_NEARBY = 4.0  # thresholds
_RIVAL_SHARE = 0.9  # of the inliers: so many outliers that agree make a second answer


class Policy(NamedTuple):
    """What a solve does around its local solver."""

    threshold: float  # pixels; infinite if every point is trusted
    max_error: float  # pixels; the largest credible error when every point is trusted
    seed: int
    refining: bool  # the start is the user's, and is left only for a decisively better minimum
    persistent: bool  # whether to try other starts when the first descent does not converge


class Finding(NamedTuple):
    fit: Fit
    fitted: int  # the number of points
    minima: int  # how many the workspace lists
    rival_cost: float  # up to which one of those is a rival
    reseeded: bool


@jitable
def fit_all(
    problem: PointRows,
    shape: Shape,
    motion: Motion,
    method: Method,
    policy: Policy,
    work: Workspace,
) -> Finding:
    """Trust every point. Unless refining, ``motion`` serves only if P3P has nothing to offer."""
    n, seeds = problem.size, 0
    if not policy.refining:
        seeds = sow(problem, shape, policy.seed, work.seeds)
        cheapest, cost = take_cheapest(work.seeds, seeds)
        motion = cheapest if cost < math.inf else motion
    fit = descend(problem, motion, method, work.trace)
    suspect = _is_suspect(problem, shape, fit, policy, work)
    gives_up = fit.outcome != CONVERGED and not policy.persistent
    if gives_up or not (suspect or n < FEW_POINTS or is_flat(shape)):
        return Finding(fit, n, 0, 0.0, False)

    if policy.refining and (suspect or n < FEW_POINTS):
        seeds = sow(problem, shape, policy.seed, work.seeds)
    if suspect and problem.loss != SQUARED:  # outliers may have spoilt every triple
        agreed = find_consensus(problem, fit.motion, policy.max_error, 0, policy.seed, method, work)
        seeds = plant(problem, agreed, work.seeds, seeds)
    best, minima = explore(problem, shape, fit, seeds, method, work)
    limit = rival_cost(problem, method, best.cost)
    preferred = policy.refining or is_same_minimum(fit.motion, best.motion)
    stay = preferred and fit.outcome == CONVERGED and fit.cost < limit
    strike_nearest(work.minima, minima, fit.motion if stay else best.motion)
    return Finding(fit if stay else best, n, minima, limit, best.cost < fit.cost and not stay)


@jitable
def fit_consensus(
    problem: PointRows, shape: Shape, guess: Motion, method: Method, policy: Policy, work: Workspace
) -> Finding:
    """Reject outliers."""
    threshold, seed = policy.threshold, policy.seed
    if problem.size < 2 * FEW_POINTS:
        # Three of a few noisy points often miss the rest, though one pose fits them all.
        trusting = Policy(math.inf, math.inf, seed, False, True)
        found = fit_all(problem, shape, guess, method, trusting, work)
        if weigh(problem, found.fit.motion, threshold, work.errors).inliers == problem.size:
            return found
    motion = find_consensus(problem, guess, threshold, 0, seed, method, work)
    fit, core = settle(problem, motion, threshold, method, work)
    shape, few = survey(core), core.size < FEW_POINTS
    small = pixel_spread(shape) < 10.0 * threshold  # the mirror image of any shape may fit
    if core.size < 3 or not (few or small or is_flat(shape)):
        return Finding(fit, core.size, 0, 0.0, False)

    # The inliers were chosen to suit this pose, so rivals are tried on the points around them too.
    mark_inliers(problem, fit.motion, _NEARBY * threshold, work)
    nearby = select(problem, work.inliers, work.inlier_rows)
    own = descend(nearby, fit.motion, method, work.trace[:0])
    seeds = sow(nearby, shape, seed, work.seeds) if few else 0
    best, minima = explore(nearby, shape, own, seeds, method, work)
    limit = rival_cost(nearby, method, best.cost)
    if not is_same_minimum(fit.motion, best.motion) or fit.outcome != CONVERGED:
        fit, core = settle(problem, best.motion, threshold, method, work)
    strike_nearest(work.minima, minima, fit.motion)
    return Finding(fit, core.size, minima, limit, False)


@jitable
def find_second_consensus(
    problem: PointRows, motion: Motion, method: Method, policy: Policy, work: Workspace
) -> tuple[Motion, bool]:
    """A pose that nearly as many of the outliers agree on, and whether there is one."""
    inliers = weigh(problem, motion, policy.threshold, work.errors).inliers
    needed = max(int(_RIVAL_SHARE * inliers) + 1, 4)
    if problem.size - inliers < needed:
        return motion, False
    for i in range(problem.size):
        work.marks[i] = work.errors[i] > (_NEARBY * policy.threshold) ** 2
    rest = select(problem, work.marks, work.spare_rows)
    if rest.size < needed:
        return motion, False
    rival = find_consensus(rest, motion, policy.threshold, needed, policy.seed, method, work)
    return rival, weigh(rest, rival, policy.threshold, work.errors).inliers >= needed


@jitable
def _is_suspect(
    problem: PointRows, shape: Shape, fit: Fit, policy: Policy, work: Workspace
) -> bool:
    """Whether the fit is loose enough to be a false minimum."""
    if fit.outcome != CONVERGED:
        return True
    loose = min(policy.max_error, _LOOSE_SHARE * pixel_spread(shape))
    if problem.loss == SQUARED:
        return not 2.0 * fit.cost < problem.size * loose * loose
    return 2 * weigh(problem, fit.motion, loose, work.errors).inliers <= problem.size
