"""The metric of a cycle, and the move that an impulse causes in that metric.

The matrix in `schur` is for points that do not move with their anchors. This module converts to and
from anchored points, and projects out the gauge freedoms.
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

# The fixed-point iteration for the rotations fails if it does not shrink its change by this factor.
_CONTRACTION = 0.2
_ROTATION_TOLERANCE = 1e-5  # the accuracy of that iteration, relative to the largest rotation
# The Cholesky factor may use this much memory, or this much per observation if that is more.
_SMALL_BYTES, _BYTES_PER_OBSERVATION = 2**26, 16
# If the descent has not converged after this many steps, the factor may use this much memory.
_SLOW_STEPS, _LARGE_BYTES = 200, 2**31


class KineticMetric:
    def __init__(self, problem: BundleProblem) -> None:
        self._problem, self._solver = problem, SchurSolver(problem)
        self._unobserved_depths = np.flatnonzero(problem.inverse_depths(problem.constant))

    def linearise(self, scene: SceneState) -> Evaluation:
        """Evaluate ``scene``, and store its Jacobian for `factor`."""
        problem, solver = self._problem, self._solver
        information = np.zeros(len(problem.points), np.float32)
        evaluation = problem.evaluate(scene, solver.jacobian, solver.plan.slots, information)
        pivots = pivots_of(problem.components, problem.centres(scene)).ravel()
        self._gauge = Gauge(problem.components, pivots, problem.sections, scene, information)
        return evaluation

    @property
    def scene(self) -> SceneState:
        """The scene at which the Jacobian was computed."""
        return self._gauge.scene

    @property
    def information(self) -> Any:
        """The Gauss-Newton Hessian's diagonal entry for each free point's ``w``."""
        return self._gauge.information[: len(self._problem.sections.anchors)]

    def can_afford_full(self, steps: float) -> bool:
        """Whether the full metric's factor fits in memory, and takes less time than ``steps``."""
        budget = max(_SMALL_BYTES, _BYTES_PER_OBSERVATION * self._problem.observation_count)
        budget = max(budget, _LARGE_BYTES) if steps > _SLOW_STEPS else budget
        profile = self._solver.plan.full
        return profile.steps < steps and 8 * TILE * profile.tiles <= budget

    def factor(self, full: bool, damping: float, depth_damping: Array) -> None:
        """Compute and factor the full metric, or else the block Gauss-Seidel metric.

        Its diagonal is multiplied by ``1 + damping``, and ``depth_damping`` is added to the entries
        for the inverse depths. An infinite entry holds its coordinate constant.
        """
        extra_diagonal = np.zeros(self._problem.sections.size, np.float32)
        self._problem.inverse_depths(extra_diagonal)[:] = depth_damping
        extra_diagonal[self._problem.constant] = np.inf
        self._solver.factor(full, damping, extra_diagonal)

    def move(self, impulse: Array) -> tuple[Array, bool]:
        """The step ``xi`` for an impulse ``a``, and whether its implicit equation was solved.

        A rotation in ``xi`` is a chord: twice the vector part ``q`` of its unit quaternion
        ``(w, q)``. With ``y = M xi``, each view's rotation satisfies ``w y + q × y = a``, as in
        `posevi.optim.moves`, and every other coordinate satisfies ``y = a``. If the fixed-point
        iteration for that fails, the linearised equation ``y = a`` is used for all coordinates.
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
        """Correct the linearised solution ``x`` so that it solves the rotations' equation.

        Returns False, and leaves ``x`` unchanged, if the fixed-point iteration does not converge.
        """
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
            accurate = last < math.inf and change * change / last <= _ROTATION_TOLERANCE * size
            if accurate or not change:
                x[: len(extra)] += extra
                return True
            project_impulse(self._gauge, corrections[:head])
            self._solver.solve_views(corrections)
            extra, last = corrections, change


@compiled
def _rotation_corrections(
    views: int, before: Array, chords: Array, impulse: Array, corrections: Array
) -> tuple[float, float]:
    """Write ``y − a`` for each rotation. Return the longest chord and the largest change of one."""
    size = change = 0.0
    for view in range(views):
        chord, a = vec3(chords, 6 * view), vec3(impulse, 6 * view)
        moved = subtract(chord, vec3(before, 6 * view))
        size, change = max(size, dot(chord, chord)), max(change, dot(moved, moved))
        put(corrections, 6 * view, subtract(untwist(chord, a), a))
    return math.sqrt(size), math.sqrt(change)
