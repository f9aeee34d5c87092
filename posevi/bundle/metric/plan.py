"""What to eliminate, in which order to keep the rest, and what the factor will cost."""

from typing import Any, NamedTuple

import numpy as np

from posevi.bundle.metric.elimination import CONSTANT
from posevi.bundle.metric.tiles import SIDE
from posevi.bundle.problem import BundleProblem, counting_sort, scatter
from posevi.bundle.scene import Index
from posevi.runtime.compiling import compiled

# Work is counted in products of two tiles.
_STEP_WORK = 3.0  # the work of one step of the integrator, per observation
_WORTH_REORDERING = 10.0  # Try a better order if factoring takes longer than this many steps.


class Profile(NamedTuple):
    """The shape of a skyline."""

    first: Any  # each column's first row
    tiles: int
    steps: float  # how many steps of the integrator take as long as forming and factoring it


class EliminationPlan(NamedTuple):
    size: int  # the number of unknowns in an eliminated block
    offset: int  # the index of the first block's first unknown
    starts: Index  # each block's first slot
    slots: Index  # each sorted observation's position in the Jacobian
    nodes: Any  # the nodes of each slot, in the form that `Blocks` describes
    kept: Any  # for each column of the skyline, the index of its group of six unknowns
    full: Profile  # the skyline of the Schur complement
    gauss_seidel: Profile  # the skyline of the kept nodes' own matrix


def make_plan(problem: BundleProblem) -> EliminationPlan:
    """Eliminate whichever leaves fewer pairs of tiles to couple: the points, or the views."""
    sections, (view, point) = problem.sections, problem.views_and_points()
    slots, starts = counting_sort(point, len(problem.points))
    per_chunk_and_view = np.diff(problem.objective.observations.starts)
    per_view = per_chunk_and_view.reshape(problem.chunks, -1).sum(axis=0)
    size, offset, nodes = 3, sections.points_at, [2 * view]
    if 0.5 * _squares(per_view) < _squares(np.diff(starts[: len(sections.anchors) + 1])):
        slots, starts = counting_sort(view, problem.views)
        size, offset, nodes = SIDE, 0, [point + np.uint32(sections.points_at // 3)]
    if sections.points_at > sections.lenses_at:
        nodes.append(problem.objective.camera[view] + np.uint32(sections.lenses_at // 3))
    unordered = np.column_stack([scatter(column, slots) for column in nodes])
    del view, point, nodes

    free: Any = ~problem.constant.reshape(-1, SIDE).all(axis=1)
    tiles = np.flatnonzero(
        free[: problem.views] if size == 3 else free[sections.points_at // SIDE :]
    )
    tiles += 0 if size == 3 else sections.points_at // SIDE
    moves = np.logical_not(problem.constant[offset::size][: len(starts) - 1])

    def arrange(tiles: Any) -> EliminationPlan:
        kept = _with_lenses(tiles, unordered, problem)
        column = np.full(len(free), CONSTANT // 2, np.int32)
        column[kept] = np.arange(len(kept))
        nodes = np.empty(unordered.shape, np.int32)
        full, gauss_seidel = np.arange(len(kept)), np.arange(len(kept))
        pairs = _extend_profiles(starts, moves, unordered, column, nodes, full, gauss_seidel)
        work = _STEP_WORK * problem.observation_count
        profiles = _profile(full, pairs * size / SIDE, work), _profile(gauss_seidel, 0.0, work)
        return EliminationPlan(size, offset, starts, slots, nodes, kept, *profiles)

    plan = arrange(tiles)
    if plan.full.steps > _WORTH_REORDERING:
        other = arrange(_cuthill_mckee_order(tiles, starts, unordered[:, 0] // 2, len(free)))
        return other if other.full.steps < plan.full.steps else plan
    return plan


def _squares(counts: Any) -> float:
    return float(np.square(counts, dtype=np.float64).sum())


def _profile(first: Any, pairs: float, step_work: float) -> Profile:
    heights = np.arange(1, len(first) + 1) - first
    widths = np.cumsum(np.bincount(first, minlength=len(first)) - 1) + 1  # tiles in each row
    return Profile(first, int(heights.sum()), (pairs + 0.5 * _squares(widths)) / step_work)


def _with_lenses(tiles: Any, nodes: Index, problem: BundleProblem) -> Any:
    """Put each tile of lenses right after the last tile that shares an observation with it."""
    if nodes.shape[1] == 1:
        return tiles
    place = np.full(problem.sections.size // SIDE, -1, np.int32)
    place[tiles] = np.arange(len(tiles))
    np.maximum.at(place, nodes[:, 1] // 2, place[nodes[:, 0] // 2])
    every = np.r_[tiles, problem.views : problem.sections.points_at // SIDE]
    return every[np.argsort(place[every], kind="stable")]


def _cuthill_mckee_order(tiles: Any, starts: Index, tile: Index, count: int) -> Any:
    """The reverse Cuthill-McKee order of the graph that links each block's tiles in a chain."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    linked = np.ones(len(tile) + 1, np.bool_)
    linked[starts] = False
    linked = linked[1:-1]
    edges = linked[linked], (tile[:-1][linked], tile[1:][linked])
    graph = coo_matrix(edges, shape=(count, count)).tocsr()[tiles][:, tiles]
    return tiles[reverse_cuthill_mckee(graph)]


@compiled
def _extend_profiles(
    starts: Index,
    moves: Any,
    unordered: Index,
    column: Any,
    nodes: Any,
    full: Any,
    gauss_seidel: Any,
) -> float:
    """Renumber the nodes, extend both skylines to cover them, and count the pairs of nodes."""
    pairs = 0.0
    for block in range(len(starts) - 1):
        lowest, count = len(full), 0
        for row in range(starts[block], starts[block + 1]):
            for kind in range(nodes.shape[1]):
                tile = column[unordered[row, kind] >> 1]
                nodes[row, kind] = 2 * tile + (unordered[row, kind] & 1)
                if tile >= 0:
                    lowest, count = min(lowest, tile), count + 1
                    if nodes[row, 0] >= 0:
                        gauss_seidel[tile] = min(gauss_seidel[tile], nodes[row, 0] >> 1)
        for row in range(starts[block], starts[block + 1]):
            for kind in range(nodes.shape[1]):
                tile = nodes[row, kind] >> 1
                if tile >= 0:
                    full[tile] = min(full[tile], lowest if moves[block] else gauss_seidel[tile])
        pairs += 0.5 * count * count
    return pairs
