"""The metric's matrix, factored, and solving with it.

With the points' block ``V``, the views' ``U`` and their coupling ``W``, the matrix is

    [[S + W V⁻¹ Wᵀ, W], [Wᵀ, V]]

or the same with the roles of points and views exchanged. The *full* metric has the Schur complement
``S = U − W V⁻¹ Wᵀ``, and is the Gauss-Newton matrix. The *light* one has ``S = U``: it needs no
large factor and never understates the curvature, and momentum makes up for what it lacks.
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
        slopes = np.zeros(
            problem.observation_count * problem.residuals * stride + LANES, np.float32
        )
        self.jacobian = Jacobian(slopes, problem.residuals, stride)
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
        columns = np.arange(len(kept))
        ends = np.cumsum(columns + 1 - first)
        self._skyline = Skyline(first, TILE * (ends - 1 - columns), self._values)
        cuts, own = _split_evenly(ends, pool.size, len(kept) + 1), _aligned_tiles(len(kept))

        def work(task: int, _: int) -> None:
            workspace = _aligned_tiles(2), _aligned_tiles(len(kept)), np.empty(len(kept), np.uint32)
            column_range = ColumnRange(
                cuts[task], cuts[task + 1], *workspace, np.full(len(kept), -1, np.int32)
            )
            eliminate(self._blocks, damping, extra_diagonal, full, column_range, self._skyline, own)

        pool.map(work, pool.size)
        diagonal = TILE * (ends[:, None] - 1) + (LANES + 1) * np.arange(SIDE)
        self._values[diagonal] += extra_diagonal.reshape(-1, SIDE)[kept]
        factor(self._skyline)

    def solve_views(self, x: Array) -> None:
        """Turn the impulses ``x`` into moves, in place, leaving eliminated points to `finish`.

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
        x[
            slice(problem.sections.points_at)
            if self.keeps_views
            else slice(6 * problem.views, None)
        ] = 0
        tiles[self.plan.kept] = moves[:, :SIDE]
        if not self.keeps_views:
            self._back_substitute(x)

    def finish(self, x: Array) -> None:
        if self.keeps_views:
            self._back_substitute(x)

    def _back_substitute(self, x: Array) -> None:
        moves = np.zeros((len(self.plan.kept), LANES))
        moves[:, :SIDE] = x.reshape(-1, SIDE).take(self.plan.kept, axis=0)
        self._problem.for_each_chunk(
            lambda i: back_substitute(self._blocks, self._spans[i], moves.ravel(), x)
        )


def _split_evenly(ends: Any, count: int, last: int) -> list[int]:
    """Where to cut a series of items, which end at ``ends``, into ``count`` runs of like length."""
    targets = np.arange(1, count) * (int(ends[-1]) if len(ends) else 0) // count
    return [0, *np.searchsorted(ends, targets.astype(ends.dtype)).tolist(), last]


def _aligned_tiles(count: int) -> Array:
    """Zeros whose rows of lanes do not straddle the cache's lines."""
    spare = np.zeros(count * TILE + LANES)
    return spare[-spare.__array_interface__["data"][0] // 8 % LANES :][: count * TILE]
