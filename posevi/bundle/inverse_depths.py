"""Safeguards for the points' inverse depths ``w``, applied at the integrator's restarts.

The depth is the one coordinate of a point that a step can get badly wrong. There may be no parallax
to determine it, its optimum may lie beyond infinity, or the point may be so close to a view that
the linearisation is useless. Each case is handled for that point alone, because damping the whole
problem would slow down all the other unknowns.
"""

from typing import Any

import numpy as np

from posevi.bundle.problem import BundleProblem, Evaluation
from posevi.geometry import Array

# A point has diverged if its cost is over twice its previous cost plus this many mean point costs.
_DIVERGED_COST = 10.0
# A diverged point is tried at these multiples of its previous inverse depth.
_TRIAL_FACTORS = (0.0, 0.1, 1.0)


def depth_damping(problem: BundleProblem, here: Evaluation, information: Any) -> Array:
    """What to add to the Hessian's diagonal entry for each ``w``, which is ``information``.

    The entry is raised until doubling ``w`` costs about as much as an average observation, which
    limits the step of a point without parallax. A point at infinity is held there, as an active
    bound, unless the gradient draws it nearer.
    """
    w = problem.inverse_depths(here.scene.coordinates)
    mean_cost = here.cost / problem.observation_count
    lowest = mean_cost / np.square(np.maximum(w, w.mean() if w.any() else 1.0))
    damping = np.maximum(lowest - information, 0.0)
    damping[(w == 0) & (problem.inverse_depths(here.gradient) >= 0)] = np.inf
    return damping


def repair_points(problem: BundleProblem, before: Evaluation, after: Evaluation) -> Evaluation:
    """Correct the points that the step from ``before`` to ``after`` has misplaced.

    Returns ``after`` itself if there are none. Otherwise its scene is changed in place, and a new
    evaluation is returned.
    """
    return _reset_diverged(problem, before, _clamp_at_infinity(problem, after))


def _clamp_at_infinity(problem: BundleProblem, after: Evaluation) -> Evaluation:
    """Enforce ``w ≥ 0``, since a point with a negative inverse depth is behind its view."""
    w = problem.inverse_depths(after.scene.coordinates)
    beyond = np.flatnonzero(w < 0)
    if not len(beyond):
        return after
    w[beyond] = 0.0
    return problem.evaluate(after.scene)


def _reset_diverged(problem: BundleProblem, before: Evaluation, after: Evaluation) -> Evaluation:
    """Put each point whose cost has jumped back on its previous ray, at the best trial depth."""
    free, points_at = len(problem.sections.anchors), problem.sections.points_at
    allowed = 2.0 * before.costs[:free] + _DIVERGED_COST * before.cost / len(before.costs)
    diverged = np.flatnonzero(after.costs[:free] > allowed)
    if not len(diverged):
        return after
    points = after.scene.coordinates[points_at:].reshape(-1, 3)
    previous = before.scene.coordinates[points_at:].reshape(-1, 3)[diverged]
    best, lowest = points[diverged], after.costs[diverged]
    for factor in _TRIAL_FACTORS:
        points[diverged] = previous * (1.0, 1.0, factor)
        costs = problem.evaluate(after.scene).costs[diverged]
        better = costs < lowest
        best[better], lowest[better] = points[diverged[better]], costs[better]
    points[diverged] = best
    return problem.evaluate(after.scene)
