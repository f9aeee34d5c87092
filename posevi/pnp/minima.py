"""The search for other minima: a better one, or a rival that fits nearly as well."""

import math

from posevi.estimation.correspondences import Motion, PointRows, read_motion, write_motion
from posevi.estimation.descend import descend
from posevi.estimation.losses import CAUCHY
from posevi.estimation.method import (
    CONVERGED,
    COST,
    Fit,
    Method,
    followed_by,
    negligible_gain,
    rough,
)
from posevi.estimation.noise import plausible_variance, span
from posevi.estimation.objective import evaluate
from posevi.estimation.shape import Shape
from posevi.geometry import Array
from posevi.geometry.small import Mat3, multiply, trace, transpose
from posevi.pnp.starts import mirror, take_cheapest
from posevi.pnp.workspace import MAX_MINIMA, Workspace
from posevi.runtime.compiling import jitable

FEW_POINTS = 8  # with fewer, distant minima are common
_HOPELESS = 1000.0  # a seed that costs this many times the best is not worth a descent
_DECISIVE_ODDS = 100.0
_SAME_MINIMUM, _SAME_BASIN = math.radians(1.0), math.radians(10.0)


@jitable
def explore(
    problem: PointRows,
    shape: Shape,
    fit: Fit,
    seeds: int,
    method: Method,
    noise: float,
    work: Workspace,
) -> tuple[Fit, int, float]:
    """Descend from the mirror image and the seeds, and list the minima in the workspace.

    Returns the best fit, the number of minima, that of ``fit`` among them, and the cost up to which
    one of them is a rival.
    """
    best, mirrored, exact = fit, False, problem.size == 3
    minima = _remember(work.minima, 0, fit.motion, fit.cost)
    while True:
        limit = _rival_cost(problem, shape, method, best.cost, noise)
        hopeless = _HOPELESS * (best.cost + negligible_gain(problem, method, 0.0) * 1e6)
        if mirrored:
            start, cost = take_cheapest(work.seeds, seeds)
        else:
            start = mirror(best.motion, shape)
            cost = evaluate(problem, start).cost
        worthwhile = cost < max(hopeless, 10.0 * limit)
        if minima == MAX_MINIMA or (mirrored and not worthwhile):
            return best, minima, limit
        from_seed, mirrored = mirrored, True
        if not worthwhile or (not exact and _leads_to_known(work.minima, minima, start, cost)):
            continue
        for row in range(0 if exact else seeds):  # its dearer neighbours would go the same way
            seed = work.seeds[row]
            if seed[COST] > cost and _within(read_motion(seed)[0], start[0], _SAME_BASIN):
                seed[COST] = math.inf

        # A few steps mostly show that the way leads to a known minimum, or to a far worse one.
        found = descend(problem, start, rough(method), work.trace[:0])
        if not exact and _leads_to_known(work.minima, minima, found.motion, found.cost):
            continue
        if found.outcome != CONVERGED or found.cost < 2.0 * limit:
            found = followed_by(found, descend(problem, found.motion, method, work.trace[:0]))
        minima = _remember(work.minima, minima, found.motion, found.cost)
        level = found.cost < best.cost * (1.0 + 1e-6) and best.outcome != CONVERGED
        if found.cost < best.cost or (level and found.outcome == CONVERGED):
            best, mirrored = found, not from_seed or is_same_minimum(best.motion, found.motion)


@jitable
def _rival_cost(
    problem: PointRows, shape: Shape, method: Method, best_cost: float, noise: float
) -> float:
    """The cost up to which a second minimum cannot be ruled out.

    With a known ``noise`` level, the odds between two minima follow from the difference of their
    costs. With none (0), they are the costs' ratio to the power of half the degrees of freedom.
    """
    log_odds, spare = math.log(_DECISIVE_ODDS), max(problem.size - 3, 1)
    margin = best_cost * math.expm1(log_odds / spare)
    if problem.loss == CAUCHY:  # it is a likelihood already, and a wild miss adds little to it
        margin = min(margin, 0.5 * log_odds * problem.loss_scale**2)
    margin = max(margin, log_odds * plausible_variance(best_cost / spare, span(problem, shape)))
    if noise > 0.0:
        margin = log_odds * noise * noise
    return best_cost + margin + 1e4 * negligible_gain(problem, method, 0.0)


@jitable
def strike_nearest(minima: Array, count: int, chosen: Motion) -> None:
    """Strike the minimum that ``chosen`` belongs to off the list, which leaves its rivals."""
    nearest, most = 0, -math.inf
    for row in range(count):
        likeness = _likeness(read_motion(minima[row])[0], chosen[0])
        if likeness > most:
            nearest, most = row, likeness
    minima[nearest, COST] = math.inf


@jitable
def is_same_minimum(a: Motion, b: Motion) -> bool:
    return _within(a[0], b[0], _SAME_MINIMUM)


@jitable
def _within(a: Mat3, b: Mat3, angle: float) -> bool:
    return _likeness(a, b) > math.cos(angle)


@jitable
def _likeness(a: Mat3, b: Mat3) -> float:
    """The cosine of the angle between two rotations."""
    return 0.5 * (trace(multiply(a, transpose(b))) - 1.0)


@jitable
def _remember(minima: Array, count: int, motion: Motion, cost: float) -> int:
    row = 0
    while row < count and not is_same_minimum(read_motion(minima[row]), motion):
        row += 1
    if row == count or cost < minima[row, COST]:
        write_motion(minima[row], motion)
        minima[row, COST] = cost
    return max(count, row + 1)


@jitable
def _leads_to_known(minima: Array, count: int, seed: Motion, cost: float) -> bool:
    for row in range(count):
        nearby = _within(read_motion(minima[row])[0], seed[0], _SAME_BASIN)
        if nearby and cost > minima[row, COST]:
            return True
    return False
