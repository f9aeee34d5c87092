"""The Schur complement of the Gauss-Newton Hessian.

The unknowns are split into *blocks*, which are eliminated, and *nodes*, which are kept. Either the
points or the views are the blocks; the others and the lenses are the nodes. No two blocks share an
observation, so their part of the matrix is block diagonal. The nodes are packed into tiles of six
unknowns: one view, two points or two lenses. Here a *row* is one observation's part of the
Jacobian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from posevi.bundle.metric.lanes import LANES, lane, load, only, repeat
from posevi.bundle.metric.tiles import (
    SIDE,
    TILE,
    Skyline,
    add_row,
    add_rows,
    add_to_diagonal,
    cholesky_tile,
    clear,
    diagonal_of,
    entry,
    forward_substitute,
    product,
)
from posevi.bundle.objective import BY_LENS, BY_POINT, BY_VIEW, Jacobian
from posevi.bundle.scene import unsigned
from posevi.geometry import Array
from posevi.runtime.compiling import compiled, inlined

CONSTANT = -2  # stored in place of the index of a node that is held constant


class Blocks(NamedTuple):
    """The eliminated blocks. The rows of one block are consecutive in the Jacobian."""

    size: int  # 3 for points, 6 for views
    offset: int  # the index of the first block's first unknown
    starts: Any  # each block's first row
    kinds: int  # the number of nodes in a row: its view or point, and its lens if that is refined
    nodes: Any  # the nodes of all rows, each stored as 2 × its tile + its half of that tile
    jacobian: Jacobian
    inverses: Array  # the inverse of each block's diagonal block of the Hessian


class ColumnRange(NamedTuple):
    """One thread's columns of the skyline, and its workspace for the current block."""

    low: int
    high: int
    cholesky: Array  # two tiles: the factor of the block's own matrix, and its inverse
    coupling: Array  # the block's part of ``W``, with one tile for each kept tile
    touched: Any  # the tiles that share a row with the block, in ascending order
    last_block: Any  # for each tile, the last block that shared a row with it


@inlined
def specialised(work: Callable[[Blocks, Any], None], blocks: Blocks, task: Any) -> None:
    """Call ``work`` with constant sizes, so that its small loops unroll."""
    size, offset, starts, kinds, nodes, jacobian, inverses = blocks
    usual, pixels = kinds == 1 and jacobian.residuals == 2, Jacobian(jacobian.values, 2, BY_LENS)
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
    """The tile, first lane, size and first Jacobian column of one of a row's nodes."""
    node = entry(blocks.nodes, row * blocks.kinds + kind)
    if kind == 0 and blocks.size == 3:
        return node >> 1, 0, SIDE, BY_VIEW
    return node >> 1, 3 * (node & 1), 3, BY_LENS if kind else BY_POINT


@inlined
def _list_tiles(blocks: Blocks, block: int, columns: ColumnRange) -> int:
    """Fill ``touched`` with the tiles that share a row with the block, and return their number."""
    count, touched = 0, columns.touched
    for row in rows_of(blocks, block):
        for kind in range(blocks.kinds):
            tile = node_of(blocks, row, kind)[0]
            if tile >= 0 and columns.last_block[tile] != block:
                columns.last_block[tile], place = block, count
                while place > 0 and touched[place - 1] > tile:
                    touched[place], place = touched[place - 1], place - 1
                touched[place], count = tile, count + 1
    return count


@inlined
def _invert(
    blocks: Blocks, block: int, damping: float, extra_diagonal: Any, cholesky: Array
) -> None:
    """Factor a block's own matrix into ``cholesky``, and store its inverse."""
    (values, residuals, stride), size, rows = blocks.jacobian, blocks.size, rows_of(blocks, block)
    at = rows.start * residuals * stride + block_column(blocks)
    own = product(values, at, values, at, stride, (rows.stop - rows.start) * residuals)
    clear(cholesky, 0, size)
    clear(cholesky, TILE, size)
    add_rows(cholesky, 0, own, size, repeat(1.0))
    diagonal = diagonal_of(cholesky, 0, size)
    extra = load(extra_diagonal, blocks.offset + size * block)
    add_to_diagonal(cholesky, 0, size, repeat(damping) * diagonal + extra)
    cholesky_tile(cholesky, 0, size, diagonal)
    add_to_diagonal(cholesky, TILE, size, repeat(1.0))
    forward_substitute(cholesky, 0, cholesky, TILE, size)
    inverse = product(cholesky, TILE, cholesky, TILE, LANES, size)
    for i in range(size):
        for j in range(size):
            blocks.inverses[unsigned((block * size + i) * size + j)] = lane(inverse[i], j)


@inlined
def _add_terms(
    blocks: Blocks, row: int, kind: int, columns: ColumnRange, skyline: Skyline, own: Array
) -> None:
    """Add one row's terms of ``JᵀJ`` for one of its nodes.

    These are the node's products with the block and with itself. For a lens, there is also its
    product with the row's other node.
    """
    values, residuals, stride = blocks.jacobian
    (tile, first, width, column), at = node_of(blocks, row, kind), row * residuals * stride
    if tile < 0:
        return
    lanes, right = only(repeat(1.0), first, width), at + column - first
    coupled = product(values, at + block_column(blocks), values, right, stride, residuals)
    add_rows(columns.coupling, tile * TILE, coupled, blocks.size, lanes)
    if columns.low <= tile < columns.high:
        square = product(values, at + column, values, right, stride, residuals)
        add_rows(own, tile * TILE + first * LANES, square, width, lanes)
        other, first, width, column = node_of(blocks, row, 0)
        if kind and other >= 0:
            mixed = product(values, at + column, values, right, stride, residuals)
            place = skyline.base[tile] + other * TILE + first * LANES
            add_rows(skyline.values, place, mixed, width, lanes)


@inlined
def _subtract_schur_term(size: int, count: int, columns: ColumnRange, skyline: Skyline) -> None:
    """Subtract ``Wᵀ V⁻¹ W``, where ``V`` is the block's own matrix and ``W`` its coupling."""
    coupling = columns.coupling
    for i in range(count):
        tile = columns.touched[i]
        forward_substitute(columns.cholesky, 0, coupling, tile * TILE, size)
        if columns.low <= tile < columns.high:
            base = skyline.base[tile]
            for j in range(i + 1):
                at = columns.touched[j] * TILE
                fill = product(coupling, at, coupling, tile * TILE, LANES, size)
                add_rows(skyline.values, base + at, fill, SIDE, repeat(-1.0))


@inlined
def _eliminate(blocks: Blocks, task: tuple[float, Any, bool, ColumnRange, Skyline, Array]) -> None:
    damping, extra_diagonal, schur, columns, skyline, own = task
    for block in range(len(blocks.starts) - 1):
        count = _list_tiles(blocks, block, columns)
        lowest, highest = (columns.touched[0], columns.touched[count - 1]) if count else (0, 0)
        if highest < columns.low or lowest >= columns.high:
            continue
        for i in range(count):
            clear(columns.coupling, columns.touched[i] * TILE, blocks.size)
        _invert(blocks, block, damping, extra_diagonal, columns.cholesky)
        for row in rows_of(blocks, block):
            for kind in range(blocks.kinds):
                _add_terms(blocks, row, kind, columns, skyline, own)
        if schur and columns.cholesky[0] > 0.0:  # A constant block has a zero here.
            _subtract_schur_term(blocks.size, count, columns, skyline)


@compiled
def eliminate(
    blocks: Blocks,
    damping: float,
    extra_diagonal: Any,
    schur: bool,
    columns: ColumnRange,
    skyline: Skyline,
    own: Array,
) -> None:
    """Compute a range of the skyline's columns, and invert the blocks that contribute to them.

    Every diagonal entry is multiplied by ``1 + damping``, and ``extra_diagonal`` is added to those
    of the blocks. If ``schur`` is false, the Schur term is left out and the result is the kept
    nodes' own matrix. Each tile is summed in the order of the blocks, so the result does not
    depend on how the columns are divided among threads.
    """
    specialised(_eliminate, blocks, (damping, extra_diagonal, schur, columns, skyline, own))
    for tile in range(columns.low, min(columns.high, len(skyline.first))):
        at = skyline.base[tile] + tile * TILE
        for i in range(0, TILE, LANES):
            add_row(skyline.values, at + i, load(own, tile * TILE + i))
        add_to_diagonal(
            skyline.values, at, SIDE, repeat(damping) * diagonal_of(own, tile * TILE, SIDE)
        )
