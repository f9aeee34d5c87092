"""Blocks of up to 6×6, and the Cholesky factor of a skyline of them.

Such a block is called a tile. It is stored in a flat array as six rows of eight SIMD lanes, two of
which are padding. Skyline storage holds a symmetric matrix by columns of tiles, each from its first
nonzero tile down to the diagonal.
"""

import math
from typing import Any, NamedTuple

from posevi.bundle.metric.lanes import LANES, Lanes, lane, load, only, repeat, store, total
from posevi.bundle.scene import unsigned
from posevi.geometry import Array
from posevi.runtime.compiling import compiled, inlined

SIDE = 6
TILE = SIDE * LANES

_MIN_PIVOT = 1e-13  # A pivot below this fraction of its diagonal entry is only rounding error.

TileRows = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


class Skyline(NamedTuple):
    first: Any  # each column's first row, in tiles
    base: Any  # tile (row, column) starts at  base[column] + row * TILE
    values: Array


@inlined
def entry(values: Any, at: int) -> Any:
    return values[unsigned(at)]


@inlined
def product(a: Any, a_at: int, b: Any, b_at: int, stride: int, depth: int) -> TileRows:
    """``aᵀ b`` for two matrices of ``depth`` rows that lie ``stride`` apart in flat arrays."""
    r0 = r1 = r2 = r3 = r4 = r5 = repeat(0.0)
    for k in range(depth):
        i, row = a_at + k * stride, load(b, b_at + k * stride)
        r0, r1 = r0 + repeat(entry(a, i)) * row, r1 + repeat(entry(a, i + 1)) * row
        r2, r3 = r2 + repeat(entry(a, i + 2)) * row, r3 + repeat(entry(a, i + 3)) * row
        r4, r5 = r4 + repeat(entry(a, i + 4)) * row, r5 + repeat(entry(a, i + 5)) * row
    return r0, r1, r2, r3, r4, r5


@inlined
def add_row(values: Array, at: int, row: Lanes) -> None:
    store(values, at, load(values, at) + row)


@inlined
def add_rows(values: Array, at: int, rows: TileRows, count: int, weights: Lanes) -> None:
    """Add the first three or six rows to a tile, with a weight for each lane."""
    add_row(values, at, rows[0] * weights)
    add_row(values, at + LANES, rows[1] * weights)
    add_row(values, at + 2 * LANES, rows[2] * weights)
    if count == SIDE:
        add_row(values, at + 3 * LANES, rows[3] * weights)
        add_row(values, at + 4 * LANES, rows[4] * weights)
        add_row(values, at + 5 * LANES, rows[5] * weights)


@inlined
def clear(values: Array, at: int, count: int) -> None:
    for i in range(count):
        store(values, at + i * LANES, repeat(0.0))


@inlined
def cholesky_tile(values: Array, at: int, size: int, original_diagonal: Lanes) -> None:
    """Replace a symmetric tile ``Uᵀ U`` by ``U``, with the diagonal entries inverted.

    A coordinate whose pivot is infinite, or negligible compared with ``original_diagonal``, gets a
    reciprocal of zero. Every solution is then zero in that coordinate, which holds it constant.
    """
    for i in range(size):
        row = load(values, at + i * LANES)
        for j in range(i):
            row = row - repeat(entry(values, at + j * LANES + i)) * load(values, at + j * LANES)
        pivot = lane(row, i)
        reciprocal = (
            1.0 / math.sqrt(pivot) if pivot > _MIN_PIVOT * lane(original_diagonal, i) else 0.0
        )
        above = only(row, i + 1, size - i - 1) + only(repeat(1.0), i, 1)
        store(values, at + i * LANES, above * repeat(reciprocal))


@inlined
def forward_substitute(
    cholesky: Array, cholesky_at: int, values: Array, at: int, size: int
) -> None:
    """Multiply a tile by ``U⁻ᵀ`` from the left."""
    for i in range(size):
        row = load(values, at + i * LANES)
        for j in range(i):
            row = row - repeat(entry(cholesky, cholesky_at + j * LANES + i)) * load(
                values, at + j * LANES
            )
        store(values, at + i * LANES, row * repeat(entry(cholesky, cholesky_at + i * LANES + i)))


@inlined
def diagonal_of(values: Array, at: int, size: int) -> Lanes:
    diagonal = repeat(0.0)
    for i in range(size):
        diagonal = diagonal + only(load(values, at + i * LANES), i, 1)
    return diagonal


@inlined
def add_to_diagonal(values: Array, at: int, size: int, added: Lanes) -> None:
    for i in range(size):
        add_row(values, at + i * LANES, only(added, i, 1))


@compiled
def factor(skyline: Skyline) -> None:
    """Replace the matrix by its Cholesky factor, which fills the same skyline."""
    first, base, values = skyline
    for column in range(len(first)):
        original_diagonal = diagonal_of(values, base[column] + column * TILE, SIDE)
        for row in range(first[column], column + 1):
            top, at = max(first[row], first[column]), base[column] + row * TILE
            left, right = base[row] + top * TILE, base[column] + top * TILE
            done = product(values, left, values, right, LANES, SIDE * (row - top))
            add_rows(values, at, done, SIDE, repeat(-1.0))
            if row < column:
                forward_substitute(values, base[row] + row * TILE, values, at, SIDE)
            else:
                cholesky_tile(values, at, SIDE, original_diagonal)


@compiled
def substitute(skyline: Skyline, x: Array) -> None:
    """Solve with a factored skyline, in place. ``x`` has a row of lanes for each column."""
    first, base, values = skyline
    for column in range(len(first)):
        rest = load(x, column * LANES)
        for row in range(first[column], column):
            known = repeat(0.0)
            for i in range(SIDE):
                above = load(values, base[column] + row * TILE + i * LANES)
                known = known + repeat(entry(x, row * LANES + i)) * above
            rest = rest - known
        solved = repeat(0.0)
        for i in range(SIDE):
            cholesky = load(values, base[column] + column * TILE + i * LANES)
            value = repeat(lane(rest, i) * lane(cholesky, i))
            rest, solved = rest - value * cholesky, solved + only(value, i, 1)
        store(x, column * LANES, solved)
    for column in range(len(first) - 1, -1, -1):
        solved = repeat(0.0)
        for i in range(SIDE - 1, -1, -1):
            cholesky = load(values, base[column] + column * TILE + i * LANES)
            value = (entry(x, column * LANES + i) - total(cholesky * solved)) * lane(cholesky, i)
            solved = solved + only(repeat(value), i, 1)
        store(x, column * LANES, solved)
        for row in range(first[column], column):
            for i in range(SIDE):
                above = load(values, base[column] + row * TILE + i * LANES)
                x[row * LANES + i] -= total(above * solved)
