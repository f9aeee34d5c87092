"""Factor the metric's matrix by the Schur complement, and solve linear systems with it.

With the points' block ``V``, the views' ``U`` and their coupling ``W``, the matrix is

    [[S + W V⁻¹ Wᵀ, W], [Wᵀ, V]]

or the same with the roles of points and views exchanged. The *full* metric has the Schur complement
``S = U − W V⁻¹ Wᵀ``, and equals the Gauss-Newton Hessian. The *block Gauss-Seidel* metric has
``S = U``. It needs no large Cholesky factor, and it is never smaller than the Gauss-Newton Hessian.
Its steps are therefore too short in some directions, which the momentum makes up for.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from posevi.bundle.metric.elimination import Blocks, ColumnRange, eliminate
from posevi.bundle.metric.lanes import LANES
from posevi.bundle.metric.plan import make_plan
from posevi.bundle.metric.substitution import back_substitute, reduce_impulse
from posevi.bundle.metric.tiles import SIDE, TILE, Skyline, factor, substitute
from posevi.bundle.objective import BY_LENS, Jacobian
from posevi.bundle.problem import BundleProblem
from posevi.geometry import Array


class SchurSolver:
    def __init__(self, problem: BundleProblem) -> None:
        self._problem, self.plan = problem, make_plan(problem)
        size, offset, starts, _, nodes, *_ = self.plan
        kinds, count = nodes.shape[1], len(starts) - 1
        stride = BY_LENS + 3 * (kinds - 1)
        entries = problem.observation_count * problem.residuals * stride + LANES
        self.jacobian = Jacobian(np.zeros(entries, np.float32), problem.residuals, stride)
        inverses = np.zeros(count * size * size + LANES)
        self._blocks = Blocks(size, offset, starts, kinds, nodes.ravel(), self.jacobian, inverses)
        self._spans = list(pairwise(_split_evenly(starts[1:], problem.chunks, count)))
        self._values = np.empty(0)
        self.keeps_views = size == 3

    def factor(self, full: bool, damping: float, extra_diagonal: Any) -> None:
        """Factor the matrix with its diagonal times ``1 + damping``, plus ``extra_diagonal``."""
        pool, kept = self._problem.pool, self.plan.kept
        first, tiles, _ = self.plan.full if full else self.plan.gauss_seidel
        if len(self._values) == tiles * TILE:
            self._values.fill(0.0)
        else:
            self._values = _aligned_tiles(tiles)
        numbers = np.arange(len(kept))
        ends = np.cumsum(numbers + 1 - first)
        self._skyline = Skyline(first, TILE * (ends - 1 - numbers), self._values)
        cuts, own = _split_evenly(ends, pool.size, len(kept) + 1), _aligned_tiles(len(kept))

        def work(task: int, _: int) -> None:
            workspace = _aligned_tiles(2), _aligned_tiles(len(kept)), np.empty(len(kept), np.uint32)
            columns = ColumnRange(
                cuts[task], cuts[task + 1], *workspace, np.full(len(kept), -1, np.int32)
            )
            eliminate(self._blocks, damping, extra_diagonal, full, columns, self._skyline, own)

        pool.map(work, pool.size)
        diagonal = TILE * (ends[:, None] - 1) + (LANES + 1) * np.arange(SIDE)
        self._values[diagonal] += extra_diagonal.reshape(-1, SIDE)[kept]
        factor(self._skyline)

    def solve_views(self, x: Array) -> None:
        """Replace the impulses ``x`` by their moves. Eliminated points are left for `finish`.

        If the views are kept and the points have no impulse, ``x`` may end before the points.
        """
        problem, tiles = self._problem, x.reshape(-1, SIDE)
        reduced = np.zeros((problem.chunks, len(self.plan.kept) * LANES))
        if len(x) > problem.sections.points_at:
            problem.for_each_chunk(
                lambda i: reduce_impulse(self._blocks, self._spans[i], x, reduced[i])
            )
        moves = reduced.sum(axis=0).reshape(-1, LANES)
        moves[:, :SIDE] += tiles.take(self.plan.kept, axis=0)
        substitute(self._skyline, moves.ravel())
        if self.keeps_views:
            x[: problem.sections.points_at] = 0
        else:
            x[6 * problem.views :] = 0
        tiles[self.plan.kept] = moves[:, :SIDE]
        if not self.keeps_views:
            self._back_substitute(x)

    def finish(self, x: Array) -> None:
        """After `solve_views`, solve for the points if they were eliminated."""
        if self.keeps_views:
            self._back_substitute(x)

    def _back_substitute(self, x: Array) -> None:
        moves = np.zeros((len(self.plan.kept), LANES))
        moves[:, :SIDE] = x.reshape(-1, SIDE).take(self.plan.kept, axis=0)
        self._problem.for_each_chunk(
            lambda i: back_substitute(self._blocks, self._spans[i], moves.ravel(), x)
        )


def _split_evenly(ends: Any, count: int, last: int) -> list[int]:
    """Boundaries that divide items, with cumulative sizes ``ends``, into ``count`` equal ranges."""
    targets = np.arange(1, count) * (int(ends[-1]) if len(ends) else 0) // count
    return [0, *np.searchsorted(ends, targets.astype(ends.dtype)).tolist(), last]


def _aligned_tiles(count: int) -> Array:
    """Tiles of zeros, aligned so that no row of a tile crosses a cache line."""
    spare = np.zeros(count * TILE + LANES)
    return spare[-spare.__array_interface__["data"][0] // 8 % LANES :][: count * TILE]
