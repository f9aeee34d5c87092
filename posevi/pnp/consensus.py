"""The best minimum over the largest set of points that agree."""

from posevi.estimation.correspondences import Motion, PointRows, mark, select, with_loss
from posevi.estimation.descend import descend
from posevi.estimation.losses import CAUCHY
from posevi.estimation.method import CONVERGED, Fit, Method, followed_by
from posevi.estimation.noise import CLOSE, find_crowd, span, threshold_for
from posevi.estimation.objective import errors_at
from posevi.estimation.shape import Shape, is_flat, pixel_spread, survey
from posevi.estimation.significance import TOO_MANY_FOR_LUCK, count_company
from posevi.pnp.finding import NO_OUTLIERS, Finding
from posevi.pnp.minima import FEW_POINTS, explore, is_same_minimum, strike_nearest
from posevi.pnp.policy import AUTO, Policy
from posevi.pnp.ransac import Gate, find_consensus, gate_at, open_gate
from posevi.pnp.starts import sow
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

_LOSS_SDS = 2.5  # the Cauchy loss's scale, which costs 3% of the accuracy on Gaussian noise
_MAX_ROUNDS = 21  # of fitting and choosing inliers
_NEARBY = 4.0  # thresholds
_RIVAL_SHARE = 0.9  # of the inliers: so many outliers that agree make a second answer


@jitable
def fit_consensus(
    problem: PointRows, shape: Shape, guess: Motion, method: Method, policy: Policy, work: Workspace
) -> Finding:
    """Reject outliers."""
    gate = open_gate(problem, shape) if policy.threshold == AUTO else gate_at(policy.threshold)
    motion, count = find_consensus(problem, guess, gate, 0, method, policy, work)
    if policy.threshold == AUTO:
        motion, count = _prefer_a_core(problem, shape, motion, count, method, policy, work)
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
def _prefer_a_core(
    problem: PointRows,
    shape: Shape,
    motion: Motion,
    count: int,
    method: Method,
    policy: Policy,
    work: Workspace,
) -> tuple[Motion, int]:
    """A few exact matches among near misses look like one noisy crowd. Search within that."""
    errors, picture = errors_at(problem, motion, work.errors), span(problem, shape)
    crowd, close = find_crowd(errors, count, picture), CLOSE * picture
    if crowd.sd < 0.5 * close or crowd.size >= TOO_MANY_FOR_LUCK:
        return motion, count
    mark(errors, 3.0 * threshold_for(crowd, picture), work.marks[: problem.size])
    near = select(problem, work.marks, work.spare_rows)
    if near.size < 6:
        return motion, count
    gate, least = Gate(close, 0.25 * close, 2.5 * close), max(near.size // 4, 5)
    exact, size = find_consensus(near, motion, gate, least, method, policy, work)
    company = count_company(errors_at(problem, exact, errors), close, pixel_spread(shape))
    return (exact, size) if 4 * size >= 3 * company and size >= least else (motion, count)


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
