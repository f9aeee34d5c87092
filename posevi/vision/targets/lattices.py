"""Linking points into lattices, for a chessboard's corners and for circles.

A lattice grows from four points, and each next one is predicted from its neighbours alone. So the
lens's distortion does not matter, and neither does a missing point.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.runtime.compiling import compiled, jitable, outlined

_REACH = 204  # a lattice ends this many steps from its first point
_TOLERANCE = 0.35  # the largest error of a prediction, as a share of the shorter step
# Other strong points within this share of a step mean clutter, unless they are one point twice.
_CLEARANCE, _SAME_SHARE = 0.6, 0.2
_MIN_SINE = 0.35  # of the angle between the two steps
_MAX_LATTICES = 3
_BASES = np.array(
    [m for m in itertools.product(range(-2, 3), repeat=4) if m[0] * m[3] - m[1] * m[2] == 1]
).reshape(-1, 2, 2)

Integers = NDArray[np.intp]


class Lattice(NamedTuple):
    members: Integers  # indices of the points
    steps: Integers  # (N, 2): each one's place, with y clockwise of x


class _Points(NamedTuple):
    table: Array  # sorted by x: x, y, and the two components of the trait
    marks: Integers  # the seed of the lattice that last took each point
    flip: float
    max_ratio: float


def find_lattices(
    pixels: Array, traits: Array, alternating: bool, max_ratio: float, least: int
) -> list[Lattice]:
    """The largest lattices of ``least`` points or more.

    ``traits`` are (N, 2) vectors. Those of neighbours point the same way, or opposite ways if
    ``alternating``, and their lengths differ by at most the factor ``max_ratio``.
    """
    if len(pixels) < least:
        return []
    order = np.argsort(pixels[:, 0], kind="stable")
    table = np.column_stack([pixels, traits])[order]
    points = _Points(table, np.full(len(table), -1), -1.0 if alternating else 1.0, max_ratio)
    # A lattice needs only one seed, so a large one is found from a part of the points.
    seeds = np.argsort(-np.hypot(table[:, 2], table[:, 3]), kind="stable")[
        :: max(least // 4, 1)
    ].copy()
    grid, found = np.zeros((2 * _REACH + 5,) * 2, np.int32), np.empty((3 * len(table), 4), np.intp)
    found = found[: _grow_all(*points, seeds, least, grid, found)]
    labels, counts = np.unique(found[:, 0], return_counts=True)
    largest = labels[np.argsort(-counts, kind="stable")[:_MAX_LATTICES]]
    groups = (found[found[:, 0] == label] for label in largest)
    return [Lattice(order[group[:, 1]], group[:, 2:]) for group in groups]


def straightened(steps: Integers, staggered: bool) -> Integers:
    """The places along the board's own axes, if the lattice grew along a diagonal.

    A staggered lattice has a point only where x + y is even.
    """
    bases = _BASES @ np.array([(1, 1), (-1, 1)]) if staggered else _BASES
    spreads = np.einsum("bik,ij,bjk->bk", bases, np.cov(steps.T), bases)
    return steps @ bases[np.argmin(spreads.prod(axis=1).round(9))]


def as_grid(steps: Integers, values: Array) -> Array:
    """An array of shape (y, x, values) that holds the values at their places, and else NaN."""
    steps = steps - steps.min(axis=0)
    grid = np.full((*(steps.max(axis=0)[::-1] + 1), values.shape[1]), np.nan)
    grid[steps[:, 1], steps[:, 0]] = values
    return grid


def trimmed(grid: Array, min_share: float, least: int) -> Array | None:
    """Without the outer rows and columns that hold no more than this share of points.

    None if that leaves fewer than ``least`` points, or than three rows or columns.
    """
    known = np.isfinite(grid[..., 0])
    count = np.count_nonzero(known)
    while count >= least and min(known.shape) >= 3:
        edges = known[0], known[-1], known[:, 0], known[:, -1]
        share, side = min((np.count_nonzero(edge) / len(edge), k) for k, edge in enumerate(edges))
        if share > min_share:
            return grid
        rest = (np.s_[1:], np.s_[:-1], np.s_[:, 1:], np.s_[:, :-1])[side]
        grid, known, count = grid[rest], known[rest], count - np.count_nonzero(edges[side])
    return None


@compiled
def _grow_all(
    table: Array,
    marks: Integers,
    flip: float,
    max_ratio: float,
    seeds: Integers,
    least: int,
    grid: NDArray[np.int32],
    found: Integers,
) -> int:
    """List each lattice's points as rows of its seed, the point, and its place.

    While a lattice grows, ``grid`` has one more than the index of the point at each place.
    """
    points, count, used = _Points(table, marks, flip, max_ratio), 0, np.zeros(len(table), np.bool_)
    for seed in seeds:
        if used[seed] or count + len(table) > len(found):
            continue
        end = _grow(points, seed, grid, found, count)
        for k in range(count, end):
            grid[found[k, 3], found[k, 2]] = 0
            used[found[k, 1]] |= end - count >= min(least, 12)
        count = end if end - count >= least else count
    return count


@jitable
def _grow(points: _Points, seed: int, grid: NDArray[np.int32], found: Integers, start: int) -> int:
    table, origin = points.table, _REACH + 2
    here = _at(table, seed)
    end = _take(points, seed, seed, origin, origin, grid, found, start)
    first = _nearest(points, seed, seed, here, math.inf, 0j)
    if first < 0:
        return end
    along = _at(table, first) - here
    second = _nearest(points, seed, seed, here, 5 * abs(along), along / abs(along))
    if second < 0:
        return end
    if (along.conjugate() * (_at(table, second) - here)).imag < 0:
        first, second = second, first
    end = _take(points, seed, first, origin + 1, origin, grid, found, end)
    end = _take(points, seed, second, origin, origin + 1, grid, found, end)
    k = start + 1
    while k < end and (k == start + 1 or end > start + 3):
        point, x, y, dx, dy = found[k, 1], found[k, 2], found[k, 3], 0, 1
        for _ in range(4):
            is_within = max(abs(x + dx - origin), abs(y + dy - origin)) < _REACH
            if is_within and not grid[y + dy, x + dx]:
                guess, step = _predict(table, grid, x, y, dx, dy)
                other = _nearest(points, seed, point, guess, _TOLERANCE * step, 0j)
                if other >= 0 and _is_alone(table, other, _CLEARANCE * step):
                    end = _take(points, seed, other, x + dx, y + dy, grid, found, end)
            dx, dy = -dy, dx
        k += 1
    return end


@jitable
def _at(table: Array, point: int) -> complex:
    return complex(table[point, 0], table[point, 1])


@outlined
def _take(
    points: _Points,
    seed: int,
    point: int,
    x: int,
    y: int,
    grid: NDArray[np.int32],
    found: Integers,
    end: int,
) -> int:
    grid[y, x], points.marks[point] = point + 1, seed
    found[end, 0], found[end, 1], found[end, 2], found[end, 3] = seed, point, x, y
    return end + 1


@jitable
def _predict(
    table: Array, grid: NDArray[np.int32], x: int, y: int, dx: int, dy: int
) -> tuple[complex, float]:
    """Where the next point should be, and the shortest step nearby, which is 0 if unknown."""
    here, total, count, shortest = _at(table, grid[y, x] - 1), 0j, 0, math.inf
    if grid[y - dy, x - dx]:
        behind = _at(table, grid[y - dy, x - dx] - 1)
        total, count = here - behind, 1
        if grid[y - 2 * dy, x - 2 * dx]:  # Continue the change of the step's length and direction.
            total *= total / (behind - _at(table, grid[y - 2 * dy, x - 2 * dx] - 1))
    for side in (-1, 1):
        beside, ahead = (
            grid[y + side * dx, x + side * dy],
            grid[y + side * dx + dy, x + side * dy + dx],
        )
        if beside:
            shortest = min(shortest, abs(_at(table, beside - 1) - here))
        if beside and ahead:
            total, count = total + _at(table, ahead - 1) - _at(table, beside - 1), count + 1
    step = total * (1 / max(count, 1))
    return here + step, min(shortest, abs(step))


@jitable
def _is_alone(table: Array, point: int, radius: float) -> bool:
    x, y, strength = table[point, 0], table[point, 1], table[point, 2] ** 2 + table[point, 3] ** 2
    for way in (1, -1):
        k = point + way
        while 0 <= k < len(table) and abs(table[k, 0] - x) < radius:
            distance = ((table[k, 0] - x) ** 2 + (table[k, 1] - y) ** 2) / radius**2
            if _SAME_SHARE**2 < distance < 1 and table[k, 2] ** 2 + table[k, 3] ** 2 > strength / 4:
                return False
            k += way
    return True


@outlined
def _nearest(
    points: _Points, seed: int, neighbour: int, place: complex, limit: float, avoid: complex
) -> int:
    """The free point nearest to a place that suits ``neighbour``, off the line along ``avoid``."""
    table, best, low, high = points.table, -1, 0, len(points.table)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle, 0] < place.real else (low, middle)
    a, b = table[neighbour, 2], table[neighbour, 3]
    for way in (1, -1):
        k = low if way > 0 else low - 1
        while 0 <= k < len(table) and abs(table[k, 0] - place.real) < limit:
            dx, dy = table[k, 0] - place.real, table[k, 1] - place.imag
            if dx * dx + dy * dy < limit * limit and points.marks[k] != seed:
                distance, c, d = math.sqrt(dx * dx + dy * dy), table[k, 2], table[k, 3]
                ratio = math.sqrt((c * c + d * d) / (a * a + b * b))
                suits = points.flip * (a * c + b * d) > 0.5 * ratio * (a * a + b * b)
                is_off = abs(avoid.real * dy - avoid.imag * dx) >= _MIN_SINE * distance * abs(avoid)
                if suits and is_off and max(ratio, 1 / ratio) < points.max_ratio:
                    best, limit = k, distance
            k += way
    return best
