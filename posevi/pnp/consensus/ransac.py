"""RANSAC with early exit, local optimisation and adaptive stopping."""

import math
from typing import NamedTuple

from posevi.geometry import Array
from posevi.pnp.consensus.p3p import solve_triple
from posevi.pnp.consensus.sampling import draw_triple
from posevi.pnp.descent.descend import descend
from posevi.pnp.descent.method import Fit, Method
from posevi.pnp.descent.objective import squared_errors
from posevi.pnp.problem import Mask, Motion, PointRows, read_motion, select, view
from posevi.pnp.workspace import PROBE_SIZE, Workspace
from posevi.runtime.compiling import jitable

LEAST_SHARE = 0.05  # of inliers; a smaller consensus is neither sought nor believed
_RISK = 1e-4  # of never drawing three inliers
_MIN_DRAWS, _MAX_DRAWS = 8, 50_000
_MAX_ROUNDS = 21  # of fitting and choosing inliers
_BLOCK = 32


class Support(NamedTuple):
    """How well the points bear out a pose."""

    penalty: float  # the sum of squared errors, each cut at the threshold
    inliers: int


@jitable
def find_consensus(
    problem: PointRows,
    guess: Motion,
    threshold: float,
    least: int,
    seed: int,
    method: Method,
    work: Workspace,
) -> Motion:
    """The best supported pose, roughly fitted. ``guess`` is the first hypothesis.

    The search is only as long as it takes to find a pose with ``least`` inliers.
    """
    probe, n = _take_probe(problem, work.probe_rows), problem.size
    best, penalty = guess, n * threshold**2
    raw_penalty = penalty
    rough = Method(method.solver, False, method.p, method.C, method.h, 6, 1e-3)
    hypothesis, waiting, draws, needed = guess, 0, 0, _draws_needed(least, n)
    while True:
        if _is_promising(probe, hypothesis, threshold, least / n, work.errors):
            raw = weigh(problem, hypothesis, threshold, work.errors)
            if raw.penalty < raw_penalty:
                raw_penalty = raw.penalty
                motion, found = _optimise_locally(problem, hypothesis, raw, threshold, rough, work)
                if found.penalty < penalty:
                    best, penalty, least = motion, found.penalty, max(least, found.inliers)
                    needed = _draws_needed(least, n)
        while waiting == 0:
            if draws >= needed:
                return best
            i, j, k = draw_triple(seed, draws, n)
            waiting, draws = solve_triple(problem, i, j, k, False, work.hypotheses), draws + 1
        waiting -= 1
        hypothesis = read_motion(work.hypotheses[waiting])


@jitable
def settle(
    problem: PointRows, motion: Motion, threshold: float, method: Method, work: Workspace
) -> tuple[Fit, PointRows]:
    """Fit the inliers and choose them anew until they stay the same; return the fit and them."""
    mark_inliers(problem, motion, threshold, work)
    steps = restarts = fallbacks = 0
    for _ in range(_MAX_ROUNDS):
        core = select(problem, work.inliers, work.inlier_rows)
        fit = descend(core, motion, method, work.trace[steps:])
        motion, steps = fit.motion, steps + fit.iterations
        restarts, fallbacks = restarts + fit.restarts, fallbacks + fit.fallbacks
        changed = mark_inliers(problem, motion, threshold, work)
        if changed <= 1e-4 * core.size:
            break
    return Fit(motion, fit.cost, fit.outcome, steps, restarts, fallbacks), core


@jitable
def mark_inliers(problem: PointRows, motion: Motion, threshold: float, work: Workspace) -> int:
    """Fill the workspace's errors and inliers; return how many of its marks changed."""
    squared_errors(problem, 0, motion, work.errors[: problem.size])
    return _mark(work.errors, threshold, work.inliers)


@jitable
def _mark(errors: Array, threshold: float, marks: Mask) -> int:
    changed = 0
    for i in range(len(marks)):
        inside = errors[i] < threshold * threshold
        changed += inside != marks[i]
        marks[i] = inside
    return changed


@jitable
def _optimise_locally(
    problem: PointRows,
    motion: Motion,
    support: Support,
    threshold: float,
    method: Method,
    work: Workspace,
) -> tuple[Motion, Support]:
    """Refit to the points near a hypothesis, whose errors are in the workspace, while it helps."""
    reach = 3.0 * threshold  # a pose from three noisy points misses many inliers by a little
    for _ in range(6):
        _mark(work.errors, reach, work.marks[: problem.size])
        near = select(problem, work.marks, work.inlier_rows)
        if near.size < 4:
            break
        refit = descend(near, motion, method, work.trace[:0]).motion
        found = weigh(problem, refit, threshold, work.errors)
        growing = found.inliers > 1.1 * support.inliers
        if found.penalty < support.penalty:
            motion, support = refit, found
        if not growing:
            break
        reach = 1.5 * threshold
    return motion, support


@jitable
def weigh(problem: PointRows, motion: Motion, threshold: float, errors: Array) -> Support:
    """The support of a pose; its squared errors are left in ``errors``."""
    squared_errors(problem, 0, motion, errors[: problem.size])
    penalty, inliers, limit = 0.0, 0, threshold * threshold
    for i in range(problem.size):
        inside = errors[i] < limit
        penalty += errors[i] if inside else limit
        inliers += inside
    return Support(penalty, inliers)


@jitable
def _is_promising(
    probe: PointRows, motion: Motion, threshold: float, best_share: float, errors: Array
) -> bool:
    """Score block by block, and give up once far short of half the best share of inliers."""
    share, inliers = 0.5 * max(best_share, LEAST_SHARE), 0
    for first in range(0, probe.size, _BLOCK):
        end = min(first + _BLOCK, probe.size)
        squared_errors(probe, first, motion, errors[: end - first])
        for i in range(end - first):
            inliers += errors[i] < 4.0 * threshold * threshold
        if inliers < share * end - 1.5 * math.sqrt(share * end):
            return False
    return True


@jitable
def _take_probe(problem: PointRows, rows: Array) -> PointRows:
    """Points at golden-ratio strides, so that every block is a fair sample of sorted input too."""
    n, index = problem.size, 0
    stride = int(0.618034 * n)
    while math.gcd(stride, n) != 1:
        stride += 1
    for i in range(min(n, PROBE_SIZE)):
        for row in range(6):
            rows[row, i] = problem.rows[row, index]
        index += stride if index + stride < n else stride - n
    return view(problem, rows, min(n, PROBE_SIZE))


@jitable
def _draws_needed(inliers: int, n: int) -> int:
    k = max(inliers, 3)
    chance = k / n * (k - 1) / (n - 1) * (k - 2) / (n - 2)
    return int(min(max(-math.log(_RISK) / chance, _MIN_DRAWS), _MAX_DRAWS))
