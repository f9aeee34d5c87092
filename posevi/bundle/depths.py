"""Keeping the points' depths in order between legs.

A point's depth is the one coordinate that a step can get badly wrong: there may be no parallax to
tell it, its best value may lie beyond infinity, or the point may sit so close to a view that the
linear model means nothing. Each is dealt with point by point, so that it slows no other.
"""

import numpy as np

from posevi.bundle.problem import Place, Problem
from posevi.bundle.scene import Scene
from posevi.geometry import Array

_ASTRAY = 10.0  # mean points' costs, beyond twice its own
_MOST_ASTRAY = 0.01  # of the points; if there are more, the step as a whole is to blame
_SWING = 0.02  # of a step's gain
_TRIALS = (0.0, 0.1, 1.0)  # times the last w


class Depths:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._caution = np.zeros(len(problem.chart.anchors), np.float32)
        """Each depth's extra mass, as a share of its own. It fades with every renewal."""

    def masses(self, here: Place, information: Array) -> Array:
        """What to add to the metric for each ``w``, whose diagonal entry is ``information``."""
        problem = self._problem
        w = problem.depths(here.scene.coordinates)
        # Even without parallax, doubling a depth costs as much as an average row does.
        scale = np.maximum(np.abs(w), np.abs(w).mean() if w.any() else 1.0)
        least = here.cost / problem.rows / np.square(scale)
        masses = np.maximum(least - information, self._caution * information)
        masses[(w == 0) & (problem.depths(here.gradient) >= 0)] = np.inf
        self._caution *= 0.5
        self._information = information
        return masses

    def heed_overshoot(self, before: Place, after: Place, gain: float) -> None:
        """Give the few depths that swung far past their minimum the curvature that they showed."""
        problem = self._problem
        moved = problem.depths(after.scene.coordinates) - problem.depths(before.scene.coordinates)
        slopes = problem.depths(after.gradient)
        swung = np.flatnonzero((slopes * moved > _SWING * gain) & (self._information > 0))
        self._caution[swung] += slopes[swung] / moved[swung] / self._information[swung]

    def within_infinity(self, scene: Scene) -> Scene:
        """``scene`` with the points that have passed infinity put back there, or else itself."""
        if not (self._problem.depths(scene.coordinates) < 0).any():
            return scene
        scene = Scene(scene.rotations, scene.coordinates.copy())
        w = self._problem.depths(scene.coordinates)
        np.maximum(w, 0.0, out=w)
        return scene

    def rescued(self, before: Place, after: Place) -> Place:
        """``after``, or if its step led a few points astray, the same with those placed anew.

        Such a point returns to its last ray, at the best of a few depths.
        """
        problem, free = self._problem, len(self._caution)
        allowed = 2.0 * before.costs[:free] + _ASTRAY * before.cost / len(before.costs)
        astray = np.flatnonzero(after.costs[:free] > allowed)
        if not 0 < len(astray) <= 1 + _MOST_ASTRAY * free:
            return after
        self._caution[astray] = 8.0 * self._caution[astray] + 0.01
        scene = Scene(after.scene.rotations, after.scene.coordinates.copy())
        last, points = (
            s.coordinates[problem.chart.points_at :].reshape(-1, 3) for s in (before.scene, scene)
        )
        best, least = points[astray], after.costs[astray]
        for share in _TRIALS:
            points[astray] = last[astray] * (1.0, 1.0, share)
            costs = problem.evaluate(scene).costs[astray]
            better = costs < least
            best[better], least[better] = points[astray[better]], costs[better]
        points[astray] = best
        return problem.evaluate(scene)
