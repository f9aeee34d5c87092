"""The Schur complement of the Gauss-Newton matrix.

The unknowns are split into blocks that are eliminated (the points, or else the views) and nodes
that are kept (the others, and the lenses). No two blocks share a row, so their part of the matrix
is block diagonal. The kept nodes are packed into tiles: a view, two points or two lenses to each.

The pass is written once, and inlined for the two sizes of block.
"""

from typing import Any, NamedTuple

from posevi.bundle.metric.lanes import LANES, lane, load, only, repeat, total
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
    nodes: Any  # (rows, 1 or 2): the row's view or point, and its lens; as 2 × tile + half
    jacobian: Jacobian
    inverses: Array  # of each block's own matrix, flat


class Workspace(NamedTuple):
    """One thread's room for the block at hand."""

    root: Array  # two tiles: the factor of the block's own matrix, and its inverse
    coupling: Array  # a tile for each kept tile
    touched: Any  # the tiles that the block's rows reach, in order
    visitor: Any  # for each tile, the last block that reached it


@inlined
def block_column(size: int) -> int:
    return BY_POINT if size == 3 else BY_VIEW


@inlined
def node_of(blocks: Blocks, size: int, row: int, kind: int) -> tuple[int, int, int, int]:
    """A row's node: its tile, its first lane and its size, and its column of the Jacobian."""
    node = blocks.nodes[row, kind]
    column = BY_LENS if kind else BY_VIEW if size == 3 else BY_POINT
    return node >> 1, 3 * (node & 1), SIDE if column == BY_VIEW else 3, column


@inlined
def _reach(blocks: Blocks, block: int, room: Workspace) -> int:
    """List the tiles that a block reaches, and count them."""
    count = 0
    for row in range(blocks.starts[block], blocks.starts[block + 1]):
        for kind in range(blocks.nodes.shape[1]):
            tile = blocks.nodes[row, kind] >> 1
            if tile >= 0 and room.visitor[tile] != block:
                room.visitor[tile], place = block, count
                while place > 0 and room.touched[place - 1] > tile:
                    room.touched[place], place = room.touched[place - 1], place - 1
                room.touched[place], count = tile, count + 1
    return count


@inlined
def _invert(
    blocks: Blocks, size: int, block: int, damping: float, masses: Any, root: Array
) -> None:
    """Factor a block's own matrix into ``root``, and store its inverse."""
    slopes, residuals, stride = blocks.jacobian
    rows = (blocks.starts[block + 1] - blocks.starts[block]) * residuals
    at = blocks.starts[block] * residuals * stride + block_column(size)
    clear(root, 0, 2 * SIDE)
    add_rows(root, 0, product(slopes, at, slopes, at, stride, rows), size, repeat(1.0))
    whole = diagonal_of(root, 0, size)
    weigh_down(root, 0, size, repeat(damping) * whole + load(masses, blocks.offset + size * block))
    take_root(root, 0, size, whole)
    weigh_down(root, TILE, size, repeat(1.0))
    divide(root, 0, root, TILE, size)
    inverse = product(root, TILE, root, TILE, LANES, size)
    for i in range(size):
        for j in range(size):
            blocks.inverses[(block * size + i) * size + j] = lane(inverse[i], j)


@inlined
def _add_direct(
    blocks: Blocks, size: int, row: int, kind: int, skyline: Skyline, own: Array
) -> None:
    """A row's terms between kept nodes: a node's with itself, and a lens's with the other."""
    slopes, residuals, stride = blocks.jacobian
    at = row * residuals * stride
    tile, first, width, column = node_of(blocks, size, row, kind)
    lanes, right = only(repeat(1.0), first, width), at + column - first
    square = product(slopes, at + column, slopes, right, stride, residuals)
    add_rows(own, tile * TILE + first * LANES, square, width, lanes)
    other, first, width, column = node_of(blocks, size, row, 0)
    if kind and other >= 0:
        mixed = product(slopes, at + column, slopes, right, stride, residuals)
        place = skyline.base[tile] + other * TILE + first * LANES
        add_rows(skyline.values, place, mixed, width, lanes)


@inlined
def _subtract_fill(
    blocks: Blocks, size: int, block: int, count: int, span: Any, room: Workspace, skyline: Skyline
) -> None:
    """Subtract ``Wᵀ V⁻¹ W``, where ``V`` is the block's own matrix and ``W`` its coupling."""
    (slopes, residuals, stride), coupling = blocks.jacobian, room.coupling
    for i in range(count):
        clear(coupling, room.touched[i] * TILE, size)
    for row in range(blocks.starts[block], blocks.starts[block + 1]):
        for kind in range(blocks.nodes.shape[1]):
            tile, first, width, column = node_of(blocks, size, row, kind)
            if tile >= 0:
                at = row * residuals * stride
                left, right = at + block_column(size), at + column - first
                mixed = product(slopes, left, slopes, right, stride, residuals)
                add_rows(coupling, tile * TILE, mixed, size, only(repeat(1.0), first, width))
    for i in range(count):
        tile = room.touched[i]
        divide(room.root, 0, coupling, tile * TILE, size)
        if span[0] <= tile < span[1]:
            base = skyline.base[tile]
            for j in range(i + 1):
                at = room.touched[j] * TILE
                fill = product(coupling, at, coupling, tile * TILE, LANES, size)
                add_rows(skyline.values, base + at, fill, SIDE, repeat(-1.0))


@inlined
def _eliminate(
    blocks: Blocks,
    size: int,
    damping: float,
    masses: Any,
    fills: bool,
    span: Any,
    room: Workspace,
    skyline: Skyline,
    own: Array,
) -> None:
    for block in range(len(blocks.starts) - 1):
        count = _reach(blocks, block, room)
        lowest, highest = (room.touched[0], room.touched[count - 1]) if count else (0, 0)
        if highest < span[0] or lowest >= span[1]:
            continue
        _invert(blocks, size, block, damping, masses, room.root)
        for row in range(blocks.starts[block], blocks.starts[block + 1]):
            for kind in range(blocks.nodes.shape[1]):
                if span[0] <= blocks.nodes[row, kind] >> 1 < span[1]:
                    _add_direct(blocks, size, row, kind, skyline, own)
        if fills and total(diagonal_of(room.root, 0, size)) > 0.0:
            _subtract_fill(blocks, size, block, count, span, room, skyline)
    for tile in range(span[0], min(span[1], len(skyline.first))):
        at = skyline.base[tile] + tile * TILE
        for i in range(0, TILE, LANES):
            add_row(skyline.values, at + i, load(own, tile * TILE + i))
        weigh_down(skyline.values, at, SIDE, repeat(damping) * diagonal_of(own, tile * TILE, SIDE))


@compiled
def eliminate(
    blocks: Blocks,
    damping: float,
    masses: Any,
    fills: bool,
    span: tuple[int, int],
    room: Workspace,
    skyline: Skyline,
    own: Array,
) -> None:
    """Form the skyline's columns in ``span``, and invert the blocks that reach them.

    Every diagonal entry grows by the share ``damping``, and a block's by its ``masses`` too.
    Without ``fills`` the result is the kept nodes' own matrix. Each tile is summed in the order of
    the blocks, so it does not matter how the columns are shared out among threads.
    """
    if blocks.size == 3:
        _eliminate(blocks, 3, damping, masses, fills, span, room, skyline, own)
    else:
        _eliminate(blocks, SIDE, damping, masses, fills, span, room, skyline, own)
