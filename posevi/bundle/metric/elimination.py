"""The Schur complement of the Gauss-Newton matrix.

The unknowns are split into blocks that are eliminated (the points, or else the views) and nodes
that are kept (the others, and the lenses). No two blocks share a row, so their part of the matrix
is block diagonal. The kept nodes are packed into tiles: a view, two points or two lenses to each.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from posevi.bundle.indexing import entry, unsigned
from posevi.bundle.metric.lanes import LANES, lane, load, only, repeat
from posevi.bundle.metric.tiles import (
    SIDE,
    TILE,
    Skyline,
    add_row,
    add_rows,
    clear,
    diagonal_of,
    divide,
    product,
    take_root,
    weigh_down,
)
from posevi.bundle.objective import BY_LENS, BY_POINT, BY_VIEW, Jacobian
from posevi.geometry import Array
from posevi.runtime.compiling import compiled, inlined

HELD = -2  # in place of a node that does not move


class Blocks(NamedTuple):
    """The eliminated blocks. The rows of each lie side by side in the Jacobian."""

    size: int  # 3 for points, 6 for views
    offset: int  # where the first block lies among the unknowns
    starts: Any  # each block's first row
    kinds: int  # of nodes for each row: its view or point, and perhaps its lens
    nodes: Any  # flat; each as 2 × tile + half
    jacobian: Jacobian
    inverses: Array  # of each block's own matrix, flat


class Share(NamedTuple):
    """One thread's columns of the skyline, and its room for the block at hand."""

    low: int
    high: int
    root: Array  # two tiles: the factor of the block's own matrix, and its inverse
    coupling: Array  # a tile for each kept tile
    touched: Any  # the tiles that the block's rows reach, in order
    visitor: Any  # for each tile, the last block that reached it


@inlined
def specialised(work: Callable[[Blocks, Any], None], blocks: Blocks, task: Any) -> None:
    """Call ``work`` with constant sizes, so that its small loops unroll."""
    size, offset, starts, kinds, nodes, jacobian, inverses = blocks
    usual, pixels = kinds == 1 and jacobian.residuals == 2, Jacobian(jacobian.slopes, 2, BY_LENS)
    if size == 3 and usual:
        work(Blocks(3, offset, starts, 1, nodes, pixels, inverses), task)
    elif usual:
        work(Blocks(SIDE, offset, starts, 1, nodes, pixels, inverses), task)
    elif size == 3:
        work(Blocks(3, offset, starts, kinds, nodes, jacobian, inverses), task)
    else:
        work(Blocks(SIDE, offset, starts, kinds, nodes, jacobian, inverses), task)


@inlined
def block_column(blocks: Blocks) -> int:
    return BY_POINT if blocks.size == 3 else BY_VIEW


@inlined
def rows_of(blocks: Blocks, block: int) -> range:
    return range(entry(blocks.starts, block), entry(blocks.starts, block + 1))


@inlined
def node_of(blocks: Blocks, row: int, kind: int) -> tuple[int, int, int, int]:
    """A row's node: its tile, its first lane and its size, and its column of the Jacobian."""
    node = entry(blocks.nodes, row * blocks.kinds + kind)
    if kind == 0 and blocks.size == 3:
        return node >> 1, 0, SIDE, BY_VIEW
    return node >> 1, 3 * (node & 1), 3, BY_LENS if kind else BY_POINT


@inlined
def _reach(blocks: Blocks, block: int, share: Share) -> int:
    """List the tiles that a block reaches, and count them."""
    count, touched = 0, share.touched
    for row in rows_of(blocks, block):
        for kind in range(blocks.kinds):
            tile = node_of(blocks, row, kind)[0]
            if tile >= 0 and share.visitor[tile] != block:
                share.visitor[tile], place = block, count
                while place > 0 and touched[place - 1] > tile:
                    touched[place], place = touched[place - 1], place - 1
                touched[place], count = tile, count + 1
    return count


@inlined
def _invert(blocks: Blocks, block: int, damping: float, masses: Any, root: Array) -> None:
    """Factor a block's own matrix into ``root``, and store its inverse."""
    (slopes, residuals, stride), size, rows = blocks.jacobian, blocks.size, rows_of(blocks, block)
    at = rows.start * residuals * stride + block_column(blocks)
    own = product(slopes, at, slopes, at, stride, (rows.stop - rows.start) * residuals)
    clear(root, 0, size)
    clear(root, TILE, size)
    add_rows(root, 0, own, size, repeat(1.0))
    whole = diagonal_of(root, 0, size)
    weigh_down(root, 0, size, repeat(damping) * whole + load(masses, blocks.offset + size * block))
    take_root(root, 0, size, whole)
    weigh_down(root, TILE, size, repeat(1.0))
    divide(root, 0, root, TILE, size)
    inverse = product(root, TILE, root, TILE, LANES, size)
    for i in range(size):
        for j in range(size):
            blocks.inverses[unsigned((block * size + i) * size + j)] = lane(inverse[i], j)


@inlined
def _add_terms(
    blocks: Blocks, row: int, kind: int, share: Share, skyline: Skyline, own: Array
) -> None:
    """A row's terms for a node: with the block, with itself, and a lens's with the other node."""
    slopes, residuals, stride = blocks.jacobian
    (tile, first, width, column), at = node_of(blocks, row, kind), row * residuals * stride
    if tile < 0:
        return
    lanes, right = only(repeat(1.0), first, width), at + column - first
    coupled = product(slopes, at + block_column(blocks), slopes, right, stride, residuals)
    add_rows(share.coupling, tile * TILE, coupled, blocks.size, lanes)
    if share.low <= tile < share.high:
        square = product(slopes, at + column, slopes, right, stride, residuals)
        add_rows(own, tile * TILE + first * LANES, square, width, lanes)
        other, first, width, column = node_of(blocks, row, 0)
        if kind and other >= 0:
            mixed = product(slopes, at + column, slopes, right, stride, residuals)
            place = skyline.base[tile] + other * TILE + first * LANES
            add_rows(skyline.values, place, mixed, width, lanes)


@inlined
def _subtract_fill(size: int, count: int, share: Share, skyline: Skyline) -> None:
    """Subtract ``Wᵀ V⁻¹ W``, where ``V`` is the block's own matrix and ``W`` its coupling."""
    coupling = share.coupling
    for i in range(count):
        tile = share.touched[i]
        divide(share.root, 0, coupling, tile * TILE, size)
        if share.low <= tile < share.high:
            base = skyline.base[tile]
            for j in range(i + 1):
                at = share.touched[j] * TILE
                fill = product(coupling, at, coupling, tile * TILE, LANES, size)
                add_rows(skyline.values, base + at, fill, SIDE, repeat(-1.0))


@inlined
def _eliminate(blocks: Blocks, task: tuple[float, Any, bool, Share, Skyline, Array]) -> None:
    damping, masses, fills, share, skyline, own = task
    for block in range(len(blocks.starts) - 1):
        count = _reach(blocks, block, share)
        lowest, highest = (share.touched[0], share.touched[count - 1]) if count else (0, 0)
        if highest < share.low or lowest >= share.high:
            continue
        for i in range(count):
            clear(share.coupling, share.touched[i] * TILE, blocks.size)
        _invert(blocks, block, damping, masses, share.root)
        for row in rows_of(blocks, block):
            for kind in range(blocks.kinds):
                _add_terms(blocks, row, kind, share, skyline, own)
        if fills and share.root[0] > 0.0:  # or else the block is held
            _subtract_fill(blocks.size, count, share, skyline)


@compiled
def eliminate(
    blocks: Blocks,
    damping: float,
    masses: Any,
    fills: bool,
    share: Share,
    skyline: Skyline,
    own: Array,
) -> None:
    """Form a share of the skyline's columns, and invert the blocks that reach them.

    Every diagonal entry grows by the share ``damping``, and a block's by its ``masses`` too.
    Without ``fills`` the result is the kept nodes' own matrix. Each tile is summed in the order of
    the blocks, so it does not matter how the columns are shared out among threads.
    """
    specialised(_eliminate, blocks, (damping, masses, fills, share, skyline, own))
    for tile in range(share.low, min(share.high, len(skyline.first))):
        at = skyline.base[tile] + tile * TILE
        for i in range(0, TILE, LANES):
            add_row(skyline.values, at + i, load(own, tile * TILE + i))
        weigh_down(skyline.values, at, SIDE, repeat(damping) * diagonal_of(own, tile * TILE, SIDE))
