"""Starting poses for a descent, in an array with a row for each: the pose, then its cost."""

import math

from posevi.estimation.correspondences import (
    Motion,
    PointRows,
    point,
    read_motion,
    to_camera,
    write_motion,
)
from posevi.estimation.method import COST
from posevi.estimation.objective import evaluate
from posevi.estimation.sampling import draw_triple
from posevi.estimation.shape import Shape, normal
from posevi.geometry import Array
from posevi.geometry.small import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    apply,
    combine,
    cross,
    dot,
    multiply,
    subtract,
    unit,
)
from posevi.pnp.p3p import solve_triple
from posevi.pnp.workspace import MAX_TRIPLES
from posevi.runtime.compiling import jitable


@jitable
def sow(problem: PointRows, shape: Shape, thorough: bool, seed: int, seeds: Array) -> int:
    """Fill ``seeds`` by P3P and return their number: from one wide triple, or from many."""
    n, count = problem.size, 0
    for draw in range(1 if n == 3 or not thorough else 4 if n == 4 else MAX_TRIPLES):
        if n <= 4:
            i, j, k = draw, (draw + 1) % n, (draw + 2) % n
        elif draw:
            i, j, k = draw_triple(seed, draw, n)
        else:
            i, j, k = _widest_triple(problem, shape, 1 if thorough else 1 + n // 64)
        count += solve_triple(problem, i, j, k, True, seeds[count:])
    for row in range(count):
        plant(problem, read_motion(seeds[row]), seeds, row)
    return count


@jitable
def plant(problem: PointRows, motion: Motion, seeds: Array, count: int) -> int:
    """Add a seed after the first ``count``; return their new number."""
    write_motion(seeds[count], motion)
    seeds[count, COST] = evaluate(problem, motion).cost
    return count + 1


@jitable
def take_cheapest(seeds: Array, count: int) -> tuple[Motion, float]:
    """The cheapest seed that is left, which is then struck off; an infinite cost if none is."""
    cheapest, cost = 0, math.inf
    for row in range(count):
        if seeds[row, COST] < cost:
            cheapest, cost = row, seeds[row, COST]
    seeds[cheapest, COST] = math.inf
    return read_motion(seeds[cheapest]), cost


@jitable
def mirror(motion: Motion, shape: Shape) -> Motion:
    """The points' plane tilted the other way about the line of sight: nearly the same view."""
    middle = to_camera(motion, shape.mean)
    rotation = multiply(_reflection(unit(middle)), reflect(motion, shape)[0])
    return rotation, subtract(middle, apply(rotation, shape.mean))


@jitable
def reflect(motion: Motion, shape: Shape) -> Motion:
    """The view of the world reflected in the points' plane, which is no rigid motion."""
    reflection = multiply(motion[0], _reflection(normal(shape)))
    return reflection, subtract(to_camera(motion, shape.mean), apply(reflection, shape.mean))


@jitable
def _reflection(n: Vec3) -> Mat3:
    x, y, z = IDENTITY
    return (
        combine(1.0, x, -2.0 * n[0], n),
        combine(1.0, y, -2.0 * n[1], n),
        combine(1.0, z, -2.0 * n[2], n),
    )


@jitable
def _widest_triple(problem: PointRows, shape: Shape, stride: int) -> tuple[int, int, int]:
    """Far from the mean, far from that, and far from their line: random triples may all be thin."""
    i = _farthest(problem, stride, shape.mean, ZERO)
    j = _farthest(problem, stride, point(problem, i), ZERO)
    side = subtract(point(problem, j), point(problem, i))
    return i, j, _farthest(problem, stride, point(problem, i), side)


@jitable
def _farthest(problem: PointRows, stride: int, origin: Vec3, direction: Vec3) -> int:
    """The point farthest from a line, or from ``origin`` if ``direction`` is zero."""
    index, most, is_line = 0, -1.0, dot(direction, direction) > 0.0
    for i in range(0, problem.size, stride):
        offset = subtract(point(problem, i), origin)
        offset = cross(offset, direction) if is_line else offset
        if dot(offset, offset) > most:
            index, most = i, dot(offset, offset)
    return index
