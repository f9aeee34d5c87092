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
from posevi.bundle.scene import SceneState, make_relative_to_anchors, put, transfer_to_anchors
from posevi.geometry import Array
from posevi.geometry.small import dot, subtract, vec3
from posevi.optim.moves import untwist
from posevi.runtime.compiling import compiled

_CONTRACTION = 0.2  # the turns' equation is given up if an iteration leaves more of its error
_ROTATION_TOLERANCE = 1e-5  # of the largest turn
_SMALL_BYTES, _BYTES_PER_OBSERVATION = 2**26, 16  # what a factor may take
_SLOW_STEPS, _LARGE_BYTES = 200, 2**31  # and what it may take after that many steps


class KineticMetric:
    def __init__(self, problem: BundleProblem) -> None:
        self._problem, self._solver = problem, SchurSolver(problem)
        self._unobserved_depths = np.flatnonzero(
            problem.inverse_depths(problem.constant)
        )  # depths that no row tells

    def linearise(self, scene: SceneState) -> Evaluation:
        """Take the Jacobian at ``scene``, which `factor` needs, and evaluate there."""
        problem, solver = self._problem, self._solver
        information = np.zeros(len(problem.points), np.float32)
        evaluation = problem.evaluate(scene, solver.jacobian, solver.plan.slots, information)
        pivots = pivots_of(problem.components, problem.centres(scene)).ravel()
        self._gauge = Gauge(problem.components, pivots, problem.sections, scene, information)
        return evaluation

    @property
    def scene(self) -> SceneState:
        """Where the Jacobian was taken."""
        return self._gauge.scene

    @property
    def information(self) -> Any:
        """Each free point's diagonal entry for ``w``."""
        return self._gauge.information[: len(self._problem.sections.anchors)]

    def can_afford_full(self, steps: float) -> bool:
        """Whether the full metric's factor costs fewer steps than these, and fits in memory."""
        budget = max(_SMALL_BYTES, _BYTES_PER_OBSERVATION * self._problem.observation_count)
        budget = max(budget, _LARGE_BYTES) if steps > _SLOW_STEPS else budget
        return (
            self._solver.plan.full.steps < steps
            and 8 * TILE * self._solver.plan.full.tiles <= budget
        )

    def factor(self, full: bool, damping: float, depth_damping: Array) -> None:
        """Form the metric, with its diagonal grown by the share ``damping`` and heavier depths."""
        extra_diagonal = np.zeros(self._problem.sections.size, np.float32)
        self._problem.inverse_depths(extra_diagonal)[:] = depth_damping
        extra_diagonal[self._problem.constant] = np.inf
        self._solver.factor(full, damping, extra_diagonal)

    def move(self, impulse: Array) -> tuple[Array, bool]:
        """The chords and shifts of the step for an impulse ``a``, and whether they are exact.

        With ``y = M xi``, each view's turn obeys ``w y + q × y = a``, as in `posevi.optim.moves`,
        and all else ``y = a``. Where iterating on that fails, ``y = a`` stands in for all.
        """
        problem, sections, x = self._problem, self._problem.sections, impulse.copy()
        project_impulse(self._gauge, x)
        sums = np.zeros((problem.chunks, sections.lenses_at))
        problem.for_each_chunk(
            lambda i: transfer_to_anchors(sections, self.scene, problem.span(i), x, sums[i])
        )
        x[: sections.lenses_at] += sums.sum(axis=0)
        self._solver.solve_views(x)
        exact = self._solve_rotations(impulse, x)
        self._solver.finish(x)
        problem.for_each_chunk(
            lambda i: make_relative_to_anchors(sections, self.scene, problem.span(i), x)
        )
        project_move(self._gauge, x)
        problem.inverse_depths(x)[self._unobserved_depths] = 0.0
        return x, exact

    def _solve_rotations(self, impulse: Array, x: Array) -> bool:
        """Add to the linear answer ``x`` what the turns' equation asks for, if it can be found."""
        head = self._problem.sections.points_at
        extra = np.zeros(head if self._solver.keeps_views else len(x))
        chords, last = np.zeros(head), math.inf
        while True:
            before, chords, corrections = chords, x[:head] + extra[:head], np.zeros(len(extra))
            project_move(self._gauge, chords)
            size, change = _rotation_corrections(
                self._problem.views, before, chords, impulse, corrections
            )
            if not (size < 1.0 and change <= _CONTRACTION * last):
                return False
            if not change or (
                last < math.inf and change * change / last <= _ROTATION_TOLERANCE * size
            ):
                x[: len(extra)] += extra
                return True
            project_impulse(self._gauge, corrections[:head])
            self._solver.solve_views(corrections)
            extra, last = corrections, change


@compiled
def _rotation_corrections(
    views: int, before: Array, chords: Array, impulse: Array, corrections: Array
) -> tuple[float, float]:
    """Fill in ``y − a`` for each turn. Return the longest chord, and the longest change of one."""
    size = change = 0.0
    for view in range(views):
        chord, a = vec3(chords, 6 * view), vec3(impulse, 6 * view)
        moved = subtract(chord, vec3(before, 6 * view))
        size, change = max(size, dot(chord, chord)), max(change, dot(moved, moved))
        put(corrections, 6 * view, subtract(untwist(chord, a), a))
    return math.sqrt(size), math.sqrt(change)
