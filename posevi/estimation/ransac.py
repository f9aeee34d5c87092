"""The one RANSAC loop, with early rejection, local optimisation and adaptive stopping."""

import math
from typing import NamedTuple

import numpy as np

from posevi.estimation.correspondences import (
    Objective,
    Workspace,
    mark,
    select,
    with_loss,
)
from posevi.estimation.descent import descend
from posevi.estimation.losses import CAUCHY, SQUARED
from posevi.estimation.method import Method, rough
from posevi.estimation.noise import CLOSE, Scales
from posevi.estimation.objective import errors_at
from posevi.estimation.problem import Model, read_model
from posevi.estimation.sampling import (
    MAX_NEIGHBOURS,
    accumulate_sampling_weights,
    draw_uniform,
    draw_weighted,
)
from posevi.estimation.screening import fill_subset, screen
from posevi.estimation.shape import Shape, pixel_area, pixel_spread
from posevi.geometry import Array
from posevi.runtime.compiling import jitable

_MIN_SHARE = 0.02  # A model with a much smaller share of inliers is rejected early.
_RISK = 1e-4  # The accepted probability of never drawing a sample that is free of outliers.
_MIN_DRAWS = 8.0
_DISTANCES_PER_DRAW = 1500.0  # One draw takes as long as this many distances of the weighting.
_MAX_WEIGHT_RATIO = 5.0  # A wide consensus may be harder to draw than a small, dense one.


class Radii(NamedTuple):
    """The errors, in pixels, by which a model is scored."""

    inlier: float
    finest: float  # Errors below this score the same. Above it, smaller errors score more.
    screening: float  # A model from a noisy minimal sample misses its inliers by up to this.


class Consensus(NamedTuple):
    model: Model
    score: float
    inliers: int


@jitable
def radii_for(objective: Objective, shape: Shape, scales: Scales, threshold: float) -> Radii:
    """The radii for a given inlier threshold, or for an unknown noise level if that is 0.

    In the second case, the inlier radius is so wide that a wrong model has about one inlier by
    chance. In either case it allows for the error of an approximate minimal solver.
    """
    radius = objective.problem.solver_error() * pixel_spread(shape)
    if threshold > radius:
        return Radii(threshold, threshold, 2.5 * threshold)
    if threshold > 0.0:
        return Radii(radius, min(radius / 16.0, threshold), radius)
    area = min(pixel_area(shape, 0.0), 9.0 * objective.focal * objective.focal)
    radius = max(radius, max(CLOSE * scales.image_px, math.sqrt(area / (math.pi * objective.size))))
    return Radii(radius, radius / 16.0, radius)


@jitable
def ransac(
    objective: Objective,
    guess: Model,
    radii: Radii,
    min_inliers: int,
    method: Method,
    seed: int,
    work: Workspace,
) -> Consensus:
    """The model with the best score, roughly fitted. ``guess`` is the first hypothesis.

    The search is only as long as is needed to find a model that has ``min_inliers`` inliers.
    """
    problem, n, weights = objective.problem, objective.size, work.sampling_weights[: objective.size]
    best = best_raw = Consensus(guess, 0.0, 0)  # The raw one is before its local optimisation.
    hypothesis, subset_extra = guess, guess.extra
    fill_subset(objective, guess, radii.screening, work.subset)
    draws, uniform_draws, pending, weighted = 0, 0, 0, False
    needed = _draws_needed(objective, min_inliers, 1.0)
    while True:
        # Score the hypothesis, unless it clearly has too few inliers to become the best.
        if hypothesis.extra != subset_extra:
            fill_subset(objective, hypothesis, radii.screening, work.subset)
            subset_extra = hypothesis.extra
        min_share = max(max(0.5 * min_inliers, 0.7 * best_raw.inliers) / n, _MIN_SHARE)
        if draws == 0 or screen(objective, work.subset, hypothesis, min_share):
            raw = _score(objective, hypothesis, radii, work.errors)
            if raw.score > best_raw.score:
                best_raw, refined = raw, _optimise_locally(objective, raw, radii, method, work)
                if refined.score > best.score:
                    best, min_inliers = (
                        refined,
                        max(min_inliers, _fewest_to_beat(objective, refined, radii)),
                    )
                    ratio = _weight_ratio(objective, best, radii, work) if weighted else 1.0
                    needed = _draws_needed(objective, min_inliers, ratio)

        # Draw samples until there is another hypothesis.
        while pending == 0:
            if draws - uniform_draws >= needed:
                return best
            if not weighted and _weighting_pays(n, draws, needed):
                accumulate_sampling_weights(objective, work.block, weights)
                ratio, weighted = _weight_ratio(objective, best, radii, work), True
                uniform_draws, needed = draws, _draws_needed(objective, min_inliers, ratio)
            sample = (
                draw_weighted(seed, draws, weights) if weighted else draw_uniform(seed, draws, n)
            )
            pending = problem.solve_minimal(objective.rows, sample, draws, False, work.hypotheses)
            draws += 1
        pending -= 1
        hypothesis = read_model(problem, work.hypotheses[pending])


@jitable
def _weighting_pays(points: int, draws: int, needed: float) -> bool:
    """Whether the search has been long enough, and will be, to be worth the sampling weights."""
    cost = points * min(points, MAX_NEIGHBOURS) / _DISTANCES_PER_DRAW
    return points > 32 and draws > 0.5 * cost and needed > 2.0 * cost


@jitable
def _optimise_locally(
    objective: Objective, best: Consensus, radii: Radii, method: Method, work: Workspace
) -> Consensus:
    """Refit a model to the points near it, for as long as that adds inliers.

    The model's errors must be in the workspace.
    """
    loss = CAUCHY if radii.finest < radii.inlier else SQUARED
    objective = with_loss(objective, loss, 4.0 * radii.finest)
    radius = max(1.2 * radii.screening, 1.5 * radii.inlier)
    for _ in range(6):
        mark(work.errors, radius, work.marks[: objective.size])
        near = select(objective, work.marks, work.inlier_rows)
        if near.size < 4:
            break
        model = descend(near, best.model, rough(method), work.trace[:0]).model
        refit = _score(objective, model, radii, work.errors)
        growing = refit.inliers > 1.1 * best.inliers
        if refit.score > best.score:
            best = refit
        if not growing:
            break
        radius = 1.5 * radii.inlier
    return best


@jitable
def _score(objective: Objective, model: Model, radii: Radii, errors: Array) -> Consensus:
    """Each inlier scores the logarithm of the inlier radius over its error.

    So one search serves any noise level. The squared errors are left in ``errors``.
    """
    errors_at(objective, model, errors)
    score, inliers, limit, floor = 0, 0, radii.inlier**2, radii.finest**2
    for i in range(objective.size):
        inside = errors[i] < limit
        score += _rough_log(limit + floor) - _rough_log((errors[i] if inside else limit) + floor)
        inliers += inside
    return Consensus(model, float(score), inliers)


@jitable
def _rough_log(x: float) -> int:
    """The leading bits of a number, which are its logarithm up to an offset and a factor."""
    return int(np.float64(x).view(np.int64) >> 32)


@jitable
def _fewest_to_beat(objective: Objective, best: Consensus, radii: Radii) -> int:
    """How many precise inliers would score more than ``best`` does.

    A loose consensus may be a large one, and must not end the search for a precise one.
    """
    floor, precise = radii.finest**2, max(radii.finest, 0.5 * CLOSE * objective.focal)
    each = _rough_log(radii.inlier**2 + floor) - _rough_log(precise * precise + floor)
    return best.inliers if best.score >= each * best.inliers else int(best.score / each)


@jitable
def _weight_ratio(objective: Objective, best: Consensus, radii: Radii, work: Workspace) -> float:
    """The mean sampling weight of a model's inliers, over the mean of all points."""
    errors, total, previous = errors_at(objective, best.model, work.errors), 0.0, 0.0
    for i in range(objective.size):
        total += work.sampling_weights[i] - previous if errors[i] < radii.inlier**2 else 0.0
        previous = work.sampling_weights[i]
    ratio = total / best.inliers * objective.size / previous if best.inliers else 1.0
    return min(ratio, _MAX_WEIGHT_RATIO)


@jitable
def _draws_needed(objective: Objective, inliers: int, ratio: float) -> float:
    """The draws that find a consensus of this size, but no more than the search may take."""
    n, k = objective.size, max(inliers, 3)
    chance = min(ratio**3 * k / n * (k - 1) / (n - 1) * (k - 2) / (n - 2), 1.0)
    draws = max(-math.log(_RISK) / chance, _MIN_DRAWS) / objective.problem.success_rate()
    return min(draws, objective.problem.max_draws(n, inliers))
