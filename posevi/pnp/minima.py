"""The search for other local minima: a better one, or a second one that fits nearly as well."""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import Objective, Workspace
from posevi.estimation.descent import descend, rounding_cost
from posevi.estimation.losses import CAUCHY
from posevi.estimation.method import CONVERGED, Fit, Method, followed_by, rough
from posevi.estimation.noise import least_plausible_variance, scales_of
from posevi.estimation.objective import evaluate
from posevi.estimation.problem import Model, read_model, write_model
from posevi.estimation.shape import Shape
from posevi.geometry import Array
from posevi.geometry.small import dot
from posevi.geometry.vectors import inner, weighted_sum
from posevi.pnp.starts import COST, flip_plane, pop_cheapest
from posevi.runtime.compiling import jitable

FEW_POINTS = 8  # With fewer points, distant local minima are common.
MAX_MINIMA = 8
DECISIVE_ODDS = 100.0  # A model is ruled out when the odds against it are this high.
_HOPELESS = 1000.0  # A start that costs this many times the best is not worth a descent.
_SAME_MINIMUM, _SAME_BASIN = math.radians(1.0), math.radians(10.0)


class OtherMinima(NamedTuple):
    """The minima that the workspace lists."""

    listed: int
    cost_limit: float  # A minimum that costs less than this cannot be ruled out.


@jitable
def find_minima(
    objective: Objective,
    shape: Shape,
    fit: Fit,
    starts: int,
    method: Method,
    noise: float,
    work: Workspace,
) -> tuple[Fit, OtherMinima]:
    """Descend from the flipped plane and from the first ``starts`` starts of the workspace.

    Returns the best fit and all the minima, among which is that of ``fit``.
    """
    best, flip_tried, minimal = fit, False, objective.size == 3
    listed = _remember(objective, work.minima, 0, fit)
    while True:
        limit = _cost_limit(objective, shape, best, noise)
        if flip_tried:
            start, cost = pop_cheapest(objective, work.starts, starts)
        else:
            start = flip_plane(objective, best.model, shape)
            cost = evaluate(objective, start).cost
        hopeless = _HOPELESS * (best.cost + 1e6 * rounding_cost(objective))
        worthwhile = cost < max(hopeless, 10.0 * limit)
        if listed == MAX_MINIMA or (flip_tried and not worthwhile):
            return best, OtherMinima(listed, limit)
        is_flip, flip_tried = not flip_tried, True
        # The exact solutions for three points are all wanted, however close they are.
        known = work.minima[: 0 if minimal else listed]
        if not worthwhile or _leads_to_known(objective, known, start, cost):
            continue
        for row in range(0 if minimal else starts):  # Worse starts nearby would go the same way.
            other = work.starts[row]
            if other[COST] > cost and _within(objective, other, start, _SAME_BASIN):
                other[COST] = math.inf

        # A few steps usually show that a start leads to a known minimum, or to a far worse one.
        found = descend(objective, start, rough(method), work.trace[:0])
        if _leads_to_known(objective, known, found.model, found.cost):
            continue
        if found.outcome != CONVERGED or found.cost < 2.0 * limit:
            found = followed_by(found, descend(objective, found.model, method, work.trace[:0]))
        listed = _remember(objective, work.minima, listed, found)
        as_good = found.cost < best.cost * (1.0 + 1e-6) and best.outcome != CONVERGED
        if found.cost < best.cost or (as_good and found.outcome == CONVERGED):
            best, flip_tried = found, is_flip or is_same_minimum(best.model, found.model)


@jitable
def _cost_limit(objective: Objective, shape: Shape, best: Fit, noise: float) -> float:
    """The cost up to which a second minimum cannot be ruled out.

    If the ``noise`` level is known, the odds between two minima follow from the difference of their
    costs. If it is not (0), the odds are the ratio of the costs to the power of half the degrees of
    freedom.
    """
    scales, log_odds = scales_of(objective, shape, best.model), math.log(DECISIVE_ODDS)
    redundant = max(objective.size - scales.exact_points, 1.0)
    margin = best.cost * math.expm1(log_odds / redundant)
    if objective.loss == CAUCHY:  # This cost is a log-likelihood already.
        margin = min(margin, 0.5 * log_odds * objective.loss_scale**2)
    margin = max(margin, log_odds * least_plausible_variance(best.cost / redundant, scales))
    if noise > 0.0:
        margin = log_odds * noise * noise
    return best.cost + margin + 1e4 * rounding_cost(objective)


@jitable
def remove_nearest(objective: Objective, minima: Array, listed: int, chosen: Model) -> None:
    """Remove the minimum that ``chosen`` belongs to from the list, leaving the alternatives."""
    nearest, most = 0, -math.inf
    for row in range(listed):
        similarity = _similarity(read_model(objective.problem, minima[row]), chosen)
        if similarity > most:
            nearest, most = row, similarity
    minima[nearest, COST] = math.inf


@jitable
def is_same_minimum(a: Model, b: Model) -> bool:
    return _similarity(a, b) > math.cos(_SAME_MINIMUM)


@jitable
def _within(objective: Objective, flat: Array, model: Model, angle: float) -> bool:
    return _similarity(read_model(objective.problem, flat), model) > math.cos(angle)


@jitable
def _similarity(a: Model, b: Model) -> float:
    """The cosine of the angle between the rotations. Extra parameters count like small angles."""
    (p, q, r), (s, t, u) = a.rotation, b.rotation
    change = weighted_sum(1.0, a.extra, -1.0, b.extra)
    return 0.5 * (dot(p, s) + dot(q, t) + dot(r, u) - 1.0 - inner(change, change))


@jitable
def _remember(objective: Objective, minima: Array, listed: int, fit: Fit) -> int:
    row = 0
    while row < listed and not _within(objective, minima[row], fit.model, _SAME_MINIMUM):
        row += 1
    if row == listed or fit.cost < minima[row, COST]:
        write_model(minima[row], fit.model)
        minima[row, COST] = fit.cost
    return max(listed, row + 1)


@jitable
def _leads_to_known(objective: Objective, minima: Array, start: Model, cost: float) -> bool:
    for row in range(len(minima)):
        if cost > minima[row, COST] and _within(objective, minima[row], start, _SAME_BASIN):
            return True
    return False
