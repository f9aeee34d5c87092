"""Keeping the points' depths in order between legs.

A point's depth is the one coordinate that a step can get badly wrong: there may be no parallax to
tell it, its best value may lie beyond infinity, or the point may sit so close to a view that the
linear model means nothing. Each is dealt with point by point, so that it slows no other.
"""

from typing import Any

import numpy as np

from posevi.bundle.problem import BundleProblem, Evaluation
from posevi.geometry import Array

_ASTRAY = 10.0  # mean points' costs, beyond twice its own
_MOST_ASTRAY = 0.01  # of the points; if there are more, the step as a whole is to blame
_TRIALS = (0.0, 0.1, 1.0)  # times the last w
_RELUCTANCE = 0.05  # mean rows' costs, for each crossing after the second
_SWING = 0.02  # of a step's gain


class InverseDepths:
    def __init__(self, problem: BundleProblem) -> None:
        self._problem, count = problem, len(problem.sections.anchors)
        self._caution = np.zeros(count, np.float32)
        """Each depth's extra mass, as a share of its own. It fades with every renewal."""
        self._crossings = np.zeros(count, np.uint8)
        """How often each point has been stopped at infinity."""

    def extra_diagonal(self, here: Evaluation, information: Any) -> Array:
        """What to add to the metric for each ``w``, whose diagonal entry is ``information``.

        A point at infinity is held there unless it is drawn nearer. The more often it has been let
        go in vain, the harder it must be drawn.
        """
        problem, self._information = self._problem, information
        w = problem.inverse_depths(here.scene.coordinates)
        # Even without parallax, doubling a depth costs as much as an average row does.
        row_cost = here.cost / problem.observation_count
        least = row_cost / np.square(np.maximum(w, w.mean() if w.any() else 1.0))
        extra_diagonal = np.maximum(least - information, self._caution * information)
        far = np.flatnonzero(w == 0)
        reluctance = _RELUCTANCE * row_cost * np.maximum(self._crossings[far] - 2.0, 0.0)
        pull = -problem.inverse_depths(here.gradient)[far]
        extra_diagonal[far[pull <= np.sqrt(2.0 * reluctance * information[far])]] = np.inf
        self._caution *= 0.5
        return extra_diagonal

    def tidied(self, before: Evaluation, after: Evaluation) -> Evaluation:
        """``after``; or if its step led points astray, its scene changed in place and evaluated."""
        return self._rescued(before, self._within_infinity(after))

    def heed_overshoot(self, before: Evaluation, after: Evaluation, gain: float) -> None:
        """Give the few depths that swung far past their minimum the curvature that they showed."""
        problem = self._problem
        moved = problem.inverse_depths(after.scene.coordinates) - problem.inverse_depths(
            before.scene.coordinates
        )
        slopes = problem.inverse_depths(after.gradient)
        swung = np.flatnonzero((slopes * moved > _SWING * gain) & (self._information > 0))
        self._caution[swung] += slopes[swung] / moved[swung] / self._information[swung]

    def _within_infinity(self, place: Evaluation) -> Evaluation:
        beyond = np.flatnonzero(self._problem.inverse_depths(place.scene.coordinates) < 0)
        if not len(beyond):
            return place
        self._crossings[beyond] += 1
        self._problem.inverse_depths(place.scene.coordinates)[beyond] = 0.0
        return self._problem.evaluate(place.scene)

    def _rescued(self, before: Evaluation, after: Evaluation) -> Evaluation:
        """A point whose cost has leapt returns to its last ray, at the best of a few depths."""
        problem, free = self._problem, len(self._caution)
        allowed = 2.0 * before.costs[:free] + _ASTRAY * before.cost / len(before.costs)
        astray = np.flatnonzero(after.costs[:free] > allowed)
        if not 0 < len(astray) <= 1 + _MOST_ASTRAY * free:
            return after
        self._caution[astray] = 8.0 * self._caution[astray] + 0.01
        scene = after.scene
        points = scene.coordinates[problem.sections.points_at :].reshape(-1, 3)
        last = before.scene.coordinates[problem.sections.points_at :].reshape(-1, 3)[astray]
        best, least = points[astray], after.costs[astray]
        for share in _TRIALS:
            points[astray] = last * (1.0, 1.0, share)
            costs = problem.evaluate(scene).costs[astray]
            better = costs < least
            best[better], least[better] = points[astray[better]], costs[better]
        points[astray] = best
        return problem.evaluate(scene)
