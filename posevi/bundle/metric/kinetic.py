"""The metric of a leg, and the move that an impulse causes in it.

The matrix of `schur` is for points that move in the world. Here it is carried over to points that
travel with their anchors, and the scene's free motions are made infinitely heavy.
"""

import math
from typing import Any

import numpy as np

from posevi.bundle.gauge import Gauge, pivots_of, project_impulse, project_move
from posevi.bundle.metric.schur import SchurSolver
from posevi.bundle.metric.tiles import TILE
from posevi.bundle.problem import BundleProblem, Evaluation
from posevi.bundle.scene import SceneState, follow_anchors, load_anchors, put
from posevi.geometry import Array
from posevi.geometry.small import dot, subtract, vec3
from posevi.optim.moves import untwist
from posevi.runtime.compiling import compiled

_CONTRACTION = 0.2  # the turns' equation is given up if an iteration leaves more of its error
_EXACT = 1e-5  # of the largest turn
_SMALL_BYTES, _BYTES_A_ROW = 2**26, 16  # what a factor may take
_SLOW_STEPS, _LARGE_BYTES = 200, 2**31  # and what it may take after that many steps


class KineticMetric:
    def __init__(self, problem: BundleProblem) -> None:
        self._problem, self._solver = problem, SchurSolver(problem)
        self._untold = np.flatnonzero(problem.depths(problem.held))  # depths that no row tells

    def measure(self, scene: SceneState) -> Evaluation:
        """Take the Jacobian at ``scene``, which `factor` needs, and evaluate there."""
        problem, solver = self._problem, self._solver
        information = np.zeros(len(problem.points), np.float32)
        place = problem.evaluate(scene, solver.jacobian, solver.plan.slots, information)
        pivots = pivots_of(problem.pieces, problem.centres(scene)).ravel()
        self._gauge = Gauge(problem.pieces, pivots, problem.sections, scene, information)
        return place

    @property
    def scene(self) -> SceneState:
        """Where the Jacobian was taken."""
        return self._gauge.scene

    @property
    def information(self) -> Any:
        """Each free point's diagonal entry for ``w``."""
        return self._gauge.information[: len(self._problem.sections.anchors)]

    def affords_full(self, steps: float) -> bool:
        """Whether the full metric's factor costs fewer steps than these, and fits in memory."""
        room = max(_SMALL_BYTES, _BYTES_A_ROW * self._problem.rows)
        room = max(room, _LARGE_BYTES) if steps > _SLOW_STEPS else room
        return (
            self._solver.plan.full.steps < steps and 8 * TILE * self._solver.plan.full.tiles <= room
        )

    def factor(self, full: bool, damping: float, depth_masses: Array) -> None:
        """Form the metric, with its diagonal grown by the share ``damping`` and heavier depths."""
        masses = np.zeros(self._problem.sections.size, np.float32)
        self._problem.depths(masses)[:] = depth_masses
        masses[self._problem.held] = np.inf
        self._solver.factor(full, damping, masses)

    def move(self, impulse: Array) -> tuple[Array, bool]:
        """The chords and shifts of the step for an impulse ``a``, and whether they are exact.

        With ``y = M xi``, each view's turn obeys ``w y + q × y = a``, as in `posevi.optim.moves`,
        and all else ``y = a``. Where iterating on that fails, ``y = a`` stands in for all.
        """
        problem, sections, x = self._problem, self._problem.sections, impulse.copy()
        project_impulse(self._gauge, x)
        sums = np.zeros((problem.parts, sections.lenses_at))
        problem.each_part(lambda i: load_anchors(sections, self.scene, problem.span(i), x, sums[i]))
        x[: sections.lenses_at] += sums.sum(axis=0)
        self._solver.solve_views(x)
        exact = self._twist(impulse, x)
        self._solver.finish(x)
        problem.each_part(lambda i: follow_anchors(sections, self.scene, problem.span(i), x))
        project_move(self._gauge, x)
        problem.depths(x)[self._untold] = 0.0
        return x, exact

    def _twist(self, impulse: Array, x: Array) -> bool:
        """Add to the linear answer ``x`` what the turns' equation asks for, if it can be found."""
        head = self._problem.sections.points_at
        extra = np.zeros(head if self._solver.keeps_views else len(x))
        chords, last = np.zeros(head), math.inf
        while True:
            before, chords, torques = chords, x[:head] + extra[:head], np.zeros(len(extra))
            project_move(self._gauge, chords)
            size, change = _torques(self._problem.views, before, chords, impulse, torques)
            if not (size < 1.0 and change <= _CONTRACTION * last):
                return False
            if not change or (last < math.inf and change * change / last <= _EXACT * size):
                x[: len(extra)] += extra
                return True
            project_impulse(self._gauge, torques[:head])
            self._solver.solve_views(torques)
            extra, last = torques, change


@compiled
def _torques(
    views: int, before: Array, chords: Array, impulse: Array, torques: Array
) -> tuple[float, float]:
    """Fill in ``y − a`` for each turn. Return the longest chord, and the longest change of one."""
    size = change = 0.0
    for view in range(views):
        chord, a = vec3(chords, 6 * view), vec3(impulse, 6 * view)
        moved = subtract(chord, vec3(before, 6 * view))
        size, change = max(size, dot(chord, chord)), max(change, dot(moved, moved))
        put(torques, 6 * view, subtract(untwist(chord, a), a))
    return math.sqrt(size), math.sqrt(change)
