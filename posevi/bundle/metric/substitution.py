"""The two passes over the Jacobian that take an impulse to the kept nodes, and a move back."""

from posevi.bundle.metric.elimination import Blocks, block_column, node_of
from posevi.bundle.metric.lanes import LANES, Lanes, lane, load, only, repeat, total
from posevi.bundle.metric.tiles import SIDE, add_row
from posevi.geometry import Array
from posevi.runtime.compiling import compiled, inlined


@inlined
def _own_move(blocks: Blocks, size: int, block: int, impulse: Lanes) -> Lanes:
    """How a block would move if the kept nodes stood still."""
    move = repeat(0.0)
    for i in range(size):
        move = move + repeat(lane(impulse, i)) * load(blocks.inverses, (block * size + i) * size)
    return only(move, 0, size)


@inlined
def _pass_on(blocks: Blocks, size: int, span: tuple[int, int], impulse: Array, kept: Array) -> None:
    slopes, residuals, stride = blocks.jacobian
    for block in range(span[0], span[1]):
        move = _own_move(blocks, size, block, load(impulse, blocks.offset + size * block))
        for row in range(blocks.starts[block], blocks.starts[block + 1]):
            for kind in range(blocks.nodes.shape[1]):
                tile, first, width, column = node_of(blocks, size, row, kind)
                if tile >= 0:
                    pull = repeat(0.0)
                    for k in range(residuals):
                        at = (row * residuals + k) * stride
                        change = total(move * load(slopes, at + block_column(size)))
                        pull = pull - repeat(change) * load(slopes, at + column - first)
                    add_row(kept, tile * LANES, only(pull, first, width))


@compiled
def pass_on(blocks: Blocks, span: tuple[int, int], impulse: Array, kept: Array) -> None:
    """Add to ``kept`` what the blocks in ``span`` pass on of their impulse: ``−Wᵀ V⁻¹ a``."""
    if blocks.size == 3:
        _pass_on(blocks, 3, span, impulse, kept)
    else:
        _pass_on(blocks, SIDE, span, impulse, kept)


@inlined
def _follow(blocks: Blocks, size: int, span: tuple[int, int], kept: Array, x: Array) -> None:
    slopes, residuals, stride = blocks.jacobian
    for block in range(span[0], span[1]):
        place = blocks.offset + size * block
        impulse = repeat(0.0)
        for i in range(size):  # not by `load`, which would reach into another thread's blocks
            impulse = impulse + only(repeat(x[place + i]), i, 1)
        for row in range(blocks.starts[block], blocks.starts[block + 1]):
            for kind in range(blocks.nodes.shape[1]):
                tile, first, width, column = node_of(blocks, size, row, kind)
                if tile >= 0:
                    move = only(load(kept, tile * LANES), first, width)
                    for k in range(residuals):
                        at = (row * residuals + k) * stride
                        change = total(move * load(slopes, at + column - first))
                        impulse = impulse - repeat(change) * load(slopes, at + block_column(size))
        move = _own_move(blocks, size, block, impulse)
        for i in range(size):
            x[place + i] = lane(move, i)


@compiled
def follow(blocks: Blocks, span: tuple[int, int], kept: Array, x: Array) -> None:
    """Replace the impulses ``x`` of the blocks in ``span`` by their moves: ``V⁻¹ (a − W kept)``."""
    if blocks.size == 3:
        _follow(blocks, 3, span, kept, x)
    else:
        _follow(blocks, SIDE, span, kept, x)
