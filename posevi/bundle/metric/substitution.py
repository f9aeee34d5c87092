"""The two passes over the Jacobian in a Schur complement solve.

The first computes the right-hand side of the reduced system. The second recovers the eliminated
blocks from the reduced system's solution.
"""

from posevi.bundle.metric.elimination import Blocks, block_column, node_of, rows_of, specialised
from posevi.bundle.metric.lanes import LANES, Lanes, lane, load, only, repeat, total
from posevi.bundle.metric.tiles import add_row
from posevi.bundle.scene import unsigned
from posevi.geometry import Array
from posevi.runtime.compiling import compiled, inlined

Span = tuple[int, int]


@inlined
def _solve_block(blocks: Blocks, block: int, impulse: Lanes) -> Lanes:
    """``V⁻¹ impulse``: how a block would move if the kept nodes were constant."""
    move, size = repeat(0.0), blocks.size
    for i in range(size):
        move = move + repeat(lane(impulse, i)) * load(blocks.inverses, (block * size + i) * size)
    return only(move, 0, size)


@inlined
def _reduce_impulse(blocks: Blocks, task: tuple[Span, Array, Array]) -> None:
    (values, residuals, stride), (span, impulse, kept) = blocks.jacobian, task
    for block in range(span[0], span[1]):
        move = _solve_block(blocks, block, load(impulse, blocks.offset + blocks.size * block))
        for row in rows_of(blocks, block):
            for kind in range(blocks.kinds):
                tile, first, width, column = node_of(blocks, row, kind)
                if tile >= 0:
                    reduced = repeat(0.0)
                    for k in range(residuals):
                        at = (row * residuals + k) * stride
                        change = repeat(total(move * load(values, at + block_column(blocks))))
                        reduced = reduced - change * load(values, at + column - first)
                    add_row(kept, tile * LANES, only(reduced, first, width))


@compiled
def reduce_impulse(blocks: Blocks, span: Span, impulse: Array, kept: Array) -> None:
    """Add ``−Wᵀ V⁻¹ a`` to the right-hand side ``kept``, for the blocks in ``span``."""
    specialised(_reduce_impulse, blocks, (span, impulse, kept))


@inlined
def _back_substitute(blocks: Blocks, task: tuple[Span, Array, Array]) -> None:
    (values, residuals, stride), (span, kept, x) = blocks.jacobian, task
    for block in range(span[0], span[1]):
        place = blocks.offset + blocks.size * block
        impulse = load(x, place)
        for row in rows_of(blocks, block):
            for kind in range(blocks.kinds):
                tile, first, width, column = node_of(blocks, row, kind)
                if tile >= 0:
                    move = only(load(kept, tile * LANES), first, width)
                    for k in range(residuals):
                        at = (row * residuals + k) * stride
                        change = repeat(total(move * load(values, at + column - first)))
                        impulse = impulse - change * load(values, at + block_column(blocks))
        move = _solve_block(blocks, block, impulse)
        for i in range(blocks.size):
            x[unsigned(place + i)] = lane(move, i)


@compiled
def back_substitute(blocks: Blocks, span: Span, kept: Array, x: Array) -> None:
    """Replace the impulses ``x`` of the blocks in ``span`` by their moves: ``V⁻¹ (a − W kept)``."""
    specialised(_back_substitute, blocks, (span, kept, x))
