"""The metric of a leg, and the move that an impulse causes in it.

With the points' block ``V``, the views' ``U`` and their coupling ``W``, the metric is

    [[S + W V⁻¹ Wᵀ, W], [Wᵀ, V]]

or the same with the roles of points and views exchanged. The *full* metric has the Schur complement
``S = U − W V⁻¹ Wᵀ``, and is the Gauss-Newton matrix. The *plain* one has ``S = U``: it needs no
large factor and is never lighter than the full one, and momentum makes up for what it lacks.
"""

import math
from typing import Any

import numpy as np

from posevi.bundle.gauge import Gauge, pivots_of, project_impulse, project_move
from posevi.bundle.metric.elimination import Blocks, Share, eliminate
from posevi.bundle.metric.lanes import LANES
from posevi.bundle.metric.plan import make_plan
from posevi.bundle.metric.substitution import follow, pass_on
from posevi.bundle.metric.tiles import SIDE, TILE, Skyline, factor, substitute
from posevi.bundle.objective import BY_LENS, Jacobian
from posevi.bundle.problem import Place, Problem
from posevi.bundle.scene import Scene, follow_anchors, load_anchors, put
from posevi.geometry import Array
from posevi.geometry.small import dot, subtract, vec3
from posevi.optim.moves import untwist
from posevi.runtime.compiling import compiled

_CONTRACTION = 0.2  # the implicit equation is given up if its iteration gains less than this
_SMALL_BYTES, _LARGE_BYTES, _BYTES_A_ROW, _SLOW_STEPS = 2**26, 2**31, 16, 200
_EXACT = 1e-5  # of the largest turn


class KineticMetric:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.plan = problem, make_plan(problem)
        plan, stride = self.plan, BY_LENS + 3 * (self.plan.nodes.shape[1] - 1)
        slopes = np.zeros(problem.rows * problem.residuals * stride + LANES, np.float32)
        jacobian = Jacobian(slopes, problem.residuals, stride)
        inverses = np.zeros((len(plan.starts) - 1) * plan.size**2 + LANES)
        self._blocks = Blocks(plan.size, plan.offset, plan.starts, plan.nodes.shape[1], plan.nodes.ravel(), jacobian, inverses)
        cuts = np.searchsorted(plan.starts, np.linspace(0, problem.rows, problem.parts + 1)[:-1])
        self._spans = list(
            zip(cuts.tolist(), [*cuts[1:].tolist(), len(plan.starts) - 1], strict=True)
        )
        self._skyline = Skyline(plan.plain.first, plan.plain.first, np.empty(0))

    def measure(self, scene: Scene) -> Place:
        """Take the Jacobian at ``scene``, which `factor` needs, and evaluate there."""
        problem = self._problem
        information = np.zeros(len(problem.points), np.float32)
        place = problem.evaluate(scene, self._blocks.jacobian, self.plan.slots, information)
        centres = scene.coordinates[: 6 * problem.views].reshape(-1, 6)[:, 3:]
        pivots = pivots_of(problem.pieces, centres).ravel()
        self._gauge = Gauge(problem.pieces, pivots, problem.chart, scene, information)
        return place

    def affords_full(self, steps: float) -> bool:
        """Whether the full metric's factor costs fewer steps than these, and fits in memory.

        It may take more than its share of memory only where the plain metric is slow to converge.
        """
        room = max(_SMALL_BYTES, _BYTES_A_ROW * self._problem.rows)
        room = max(room, _LARGE_BYTES) if steps > _SLOW_STEPS else room
        return self.plan.full.steps < steps and 8 * TILE * self.plan.full.tiles <= room

    @property
    def scene(self) -> Scene:
        """Where the Jacobian was taken."""
        return self._gauge.scene

    @property
    def information(self) -> Any:
        """Each free point's diagonal entry for ``w``."""
        return self._gauge.information[: len(self._problem.chart.anchors)]

    def factor(self, full: bool, damping: float, depth_masses: Array) -> None:
        """Form the metric, with its diagonal grown by the share ``damping`` and heavier depths."""
        crew, kept = self._problem.crew, self.plan.kept
        masses = np.zeros(self._problem.chart.size + LANES, np.float32)
        self._problem.depths(masses)[:] = depth_masses
        masses[:-LANES][self._problem.held] = np.inf
        outline = self.plan.full if full else self.plan.plain
        ends = np.cumsum(np.arange(1, len(kept) + 1) - outline.first)
        values = self._skyline.values
        if len(values) != outline.tiles * TILE:
            values = _aligned(outline.tiles * TILE)
        values.fill(0.0)
        base = TILE * (ends - 1 - np.arange(len(kept)))
        self._skyline = Skyline(outline.first, base, values)
        shares = np.arange(1, crew.size) * outline.tiles // crew.size
        cuts = [0, *np.searchsorted(ends, shares).tolist(), len(kept) + 1]
        own = _aligned(len(kept) * TILE)

        def work(share: int, _: int) -> None:
            tiles = np.empty(len(kept), np.uint32), np.full(len(kept), -1, np.int32)
            mine = Share(cuts[share], cuts[share + 1], _aligned(2 * TILE), _aligned(len(kept) * TILE), *tiles)
            eliminate(self._blocks, damping, masses, full, mine, self._skyline, own)

        crew.share(work, crew.size)
        diagonal = TILE * (ends[:, None] - 1) + (LANES + 1) * np.arange(SIDE)
        values[diagonal] += masses[:-LANES].reshape(-1, SIDE)[kept]
        factor(self._skyline)

    def move(self, impulse: Array) -> tuple[Array, bool]:
        """The chords and shifts of the step for an impulse ``a``, and whether they are exact.

        With ``y = M xi``, each view's turn obeys ``w y + q × y = a``, as in `posevi.optim.moves`,
        and all else ``y = a``. Where iterating on that fails, ``y = a`` stands in for all.
        """
        problem, x = self._problem, np.append(impulse, np.zeros(LANES))
        step = x[: len(impulse)]
        project_impulse(self._gauge, step)
        chart, scene = problem.chart, self._gauge.scene
        sums = np.zeros((problem.parts, chart.lenses_at))
        self._each_part(lambda part: load_anchors(chart, scene, problem.span(part), x, sums[part]))
        step[: chart.lenses_at] += sums.sum(axis=0)

        self._solve_views(x)
        exact = self._twist(impulse, x)
        if self.plan.size == 3:
            self._follow(x)
        self._each_part(lambda part: follow_anchors(chart, scene, problem.span(part), x))
        project_move(self._gauge, step)
        return step, exact

    def _twist(self, impulse: Array, x: Array) -> bool:
        """Add to the linear answer ``x`` what the turns' equation asks for, if it can be found."""
        head = self._problem.chart.points_at
        extra, chords, last = np.zeros(head if self.plan.size == 3 else len(x)), x[:0], math.inf
        while True:
            before, chords = chords, x[:head] + extra[:head]
            project_move(self._gauge, chords)
            torques = np.zeros(len(extra))
            size, change = _torques(self._problem.views, before, chords, impulse, torques)
            if not (size < 1.0 and change <= _CONTRACTION * last):
                return False
            if change * change <= _EXACT * size * (last if len(before) else 0.0):
                x[: len(extra)] += extra
                return True
            project_impulse(self._gauge, torques[:head])
            self._solve_views(torques)
            extra, last = torques, change

    def _solve_views(self, x: Array) -> None:
        """Turn impulses into moves, in place; but eliminated points are left to `_follow`.

        ``x`` may then end before its points, if they have no impulse.
        """
        kept, tiles = self.plan.kept, x[: len(x) - LANES * (len(x) > self._problem.chart.size)]
        reduced = np.zeros((self._problem.parts, len(kept), LANES))
        if len(x) > self._problem.chart.size:
            self._each_part(lambda i: pass_on(self._blocks, self._spans[i], x, reduced[i].ravel()))
        moves = reduced.sum(axis=0)
        moves[:, :SIDE] += tiles.reshape(-1, SIDE)[kept]
        substitute(self._skyline, moves.ravel())
        first = self._problem.chart.lenses_at
        tiles[
            slice(self._problem.chart.points_at) if self.plan.size == 3 else slice(first, None)
        ] = 0
        tiles.reshape(-1, SIDE)[kept] = moves[:, :SIDE]
        if self.plan.size == SIDE:
            self._follow(x)

    def _follow(self, x: Array) -> None:
        moves = np.zeros((len(self.plan.kept) + 1, LANES))
        moves[:-1, :SIDE] = x[:-LANES].reshape(-1, SIDE)[self.plan.kept]
        self._each_part(lambda part: follow(self._blocks, self._spans[part], moves.ravel(), x))

    def _each_part(self, work: Any) -> None:
        self._problem.crew.share(lambda part, _: work(part), self._problem.parts)


@compiled
def _torques(
    views: int, before: Array, chords: Array, impulse: Array, torques: Array
) -> tuple[float, float]:
    """Fill in ``y − a`` for each turn. Return the chords' length, and how far they have changed."""
    size = change = 0.0
    for view in range(views):
        chord, a = vec3(chords, 6 * view), vec3(impulse, 6 * view)
        moved = subtract(chord, vec3(before, 6 * view)) if len(before) else chord
        size, change = max(size, dot(chord, chord)), max(change, dot(moved, moved))
        put(torques, 6 * view, subtract(untwist(chord, a), a))
    return math.sqrt(size), math.sqrt(change)


def _aligned(size: int) -> Array:
    """Zeros whose rows of lanes do not straddle the cache's lines."""
    spare = np.zeros(size + LANES)
    return spare[-spare.ctypes.data // 8 % LANES :][:size]
