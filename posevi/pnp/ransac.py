"""RANSAC with early exit, local optimisation and adaptive stopping."""

import math
from typing import NamedTuple

import numpy as np

from posevi.estimation.correspondences import (
    Motion,
    PointRows,
    focal_length,
    mark,
    read_motion,
    select,
    view,
    with_loss,
)
from posevi.estimation.descend import descend
from posevi.estimation.losses import CAUCHY, SQUARED
from posevi.estimation.method import Method, rough
from posevi.estimation.noise import CLOSE, span
from posevi.estimation.objective import errors_at, squared_errors
from posevi.estimation.sampling import draw_triple
from posevi.estimation.shape import Shape, pixel_area
from posevi.geometry import Array
from posevi.pnp.p3p import solve_triple
from posevi.pnp.policy import Policy
from posevi.pnp.workspace import PROBE_SIZE, Workspace
from posevi.runtime.compiling import jitable

_LEAST_SHARE = 0.04  # of inliers; a hypothesis with far fewer is dropped early
_RISK = 1e-4  # of never drawing three inliers
_MIN_DRAWS = 8
_BLOCK = 32


class Gate(NamedTuple):
    """Which errors count for a hypothesis, in pixels."""

    radius: float
    grain: float  # errors below this count alike; above it, smaller ones count for more
    slack: float  # a pose from three noisy points misses inliers by up to this


class Support(NamedTuple):
    """How well the points bear out a pose."""

    score: float
    inliers: int


@jitable
def gate_at(threshold: float) -> Gate:
    return Gate(threshold, threshold, 2.5 * threshold)


@jitable
def open_gate(problem: PointRows, shape: Shape) -> Gate:
    """For unknown noise: as wide as lets a wrong pose catch about one point by chance."""
    area = min(pixel_area(shape, 0.0), 9.0 * focal_length(problem) ** 2)
    radius = max(CLOSE * span(problem, shape), math.sqrt(area / (math.pi * problem.size)))
    return Gate(radius, radius / 16.0, radius)


@jitable
def find_consensus(
    problem: PointRows,
    guess: Motion,
    gate: Gate,
    least: int,
    method: Method,
    policy: Policy,
    work: Workspace,
) -> tuple[Motion, int]:
    """The best supported pose, roughly fitted, and its inliers. ``guess`` is the first hypothesis.

    The search is only as long as it takes to find a pose with ``least`` inliers.
    """
    probe, n = _take_probe(problem, work.probe_rows), problem.size
    best, support, raw_score = guess, Support(0.0, 0), 0.0
    hypothesis, waiting, draws, needed = guess, 0, 0, _draws_needed(least, n)
    while True:
        if _is_promising(probe, hypothesis, gate.slack, least / n, work.errors):
            raw = _weigh(problem, hypothesis, gate, work.errors)
            if raw.score > raw_score:
                raw_score = raw.score
                motion, found = _optimise_locally(problem, hypothesis, raw, gate, method, work)
                if found.score > support.score:
                    best, support, least = motion, found, max(least, found.inliers)
                    needed = _draws_needed(least, n)
        while waiting == 0:
            if draws >= min(needed, policy.max_draws):
                return best, support.inliers
            i, j, k = draw_triple(policy.seed, draws, n)
            waiting, draws = solve_triple(problem, i, j, k, False, work.hypotheses), draws + 1
        waiting -= 1
        hypothesis = read_motion(work.hypotheses[waiting])


@jitable
def _optimise_locally(
    problem: PointRows,
    motion: Motion,
    support: Support,
    gate: Gate,
    method: Method,
    work: Workspace,
) -> tuple[Motion, Support]:
    """Refit to the points near a hypothesis, whose errors are in the workspace, while it helps."""
    problem = with_loss(problem, CAUCHY if gate.grain < gate.radius else SQUARED, 4.0 * gate.grain)
    reach = max(1.2 * gate.slack, 1.5 * gate.radius)
    for _ in range(6):
        mark(work.errors, reach, work.marks[: problem.size])
        near = select(problem, work.marks, work.inlier_rows)
        if near.size < 4:
            break
        refit = descend(near, motion, rough(method), work.trace[:0]).motion
        found = _weigh(problem, refit, gate, work.errors)
        growing = found.inliers > 1.1 * support.inliers
        if found.score > support.score:
            motion, support = refit, found
        if not growing:
            break
        reach = 1.5 * gate.radius
    return motion, support


@jitable
def _weigh(problem: PointRows, motion: Motion, gate: Gate, errors: Array) -> Support:
    """Score each point by the logarithm of how much closer it is than it need be.

    The squared errors are left in ``errors``.
    """
    errors_at(problem, motion, errors)
    score, inliers, limit, grain = 0, 0, gate.radius * gate.radius, gate.grain * gate.grain
    for i in range(problem.size):
        inside = errors[i] < limit
        score += _log(limit + grain) - _log((errors[i] if inside else limit) + grain)
        inliers += inside
    return Support(float(score), inliers)


@jitable
def _log(x: float) -> int:
    """A rough logarithm, up to an offset and a factor: the leading bits of the number."""
    return int(np.float64(x).view(np.int64) >> 32)


@jitable
def _is_promising(
    probe: PointRows, motion: Motion, slack: float, best_share: float, errors: Array
) -> bool:
    """Score block by block, and give up once far short of half the best share of inliers."""
    share, inliers = 0.5 * max(best_share, _LEAST_SHARE), 0
    for first in range(0, probe.size, _BLOCK):
        end = min(first + _BLOCK, probe.size)
        squared_errors(probe, first, motion, errors[: end - first])
        for i in range(end - first):
            inliers += errors[i] < slack * slack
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
def _draws_needed(inliers: int, n: int) -> float:
    k = max(inliers, 3)
    chance = k / n * (k - 1) / (n - 1) * (k - 2) / (n - 2)
    return max(-math.log(_RISK) / chance, _MIN_DRAWS)
