"""Initial models for a descent. They are kept in an array with a row for each: model, then cost."""

import math

from posevi.estimation.correspondences import Objective, point
from posevi.estimation.objective import evaluate
from posevi.estimation.problem import (
    MAX_SOLUTIONS,
    MODEL_WIDTH,
    Model,
    read_model,
    transform,
    write_model,
)
from posevi.estimation.sampling import draw_uniform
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
from posevi.runtime.compiling import jitable

COST = MODEL_WIDTH
MAX_STARTS = 96
_SAMPLES = 12


@jitable
def generate_starts(
    objective: Objective, shape: Shape, thorough: bool, seed: int, starts: Array
) -> int:
    """Fill ``starts`` from minimal samples: one wide triple, or many. Return how many there are."""
    problem, n, count = objective.problem, objective.size, 0
    samples = 1 if n == 3 or not thorough else 4 if n == 4 else _SAMPLES
    for draw in range(int(samples / problem.success_rate())):
        if count + MAX_SOLUTIONS >= len(starts):  # One row stays free for `add_start`.
            break
        if n <= 4:
            sample = draw % n, (draw + 1) % n, (draw + 2) % n
        elif draw and thorough:
            sample = draw_uniform(seed, draw, n)
        else:
            sample = _widest_triple(objective, shape, 1 if thorough else 1 + n // 64)
        count += problem.solve_minimal(objective.rows, sample, draw, True, starts[count:])
    for row in range(count):
        add_start(objective, read_model(problem, starts[row]), starts, row)
    return count


@jitable
def add_start(objective: Objective, model: Model, starts: Array, count: int) -> int:
    """Put a model after the first ``count`` starts, and return their new number."""
    write_model(starts[count], model)
    starts[count, COST] = evaluate(objective, model).cost
    return count + 1


@jitable
def pop_cheapest(objective: Objective, starts: Array, count: int) -> tuple[Model, float]:
    """Remove the start with the least cost, and return it. The cost is infinite if none is left."""
    cheapest, cost = 0, math.inf
    for row in range(count):
        if starts[row, COST] < cost:
            cheapest, cost = row, starts[row, COST]
    starts[cheapest, COST] = math.inf
    return read_model(objective.problem, starts[cheapest]), cost


@jitable
def flip_plane(objective: Objective, model: Model, shape: Shape) -> Model:
    """Tilt the points' plane the other way about the line of sight, which looks nearly the same."""
    middle = transform(model, shape.mean)
    centre = objective.problem.camera(objective.rows, 0, 1, model)[0].centre()
    mirror = _reflection(unit(subtract(middle, centre)))
    rotation = multiply(mirror, reflect_world(model, shape).rotation)
    return Model(rotation, subtract(middle, apply(rotation, shape.mean)), model.extra)


@jitable
def reflect_world(model: Model, shape: Shape) -> Model:
    """Reflect the world in the points' plane first. The result is not a rigid transform."""
    reflection = multiply(model.rotation, _reflection(normal(shape)))
    translation = subtract(transform(model, shape.mean), apply(reflection, shape.mean))
    return Model(reflection, translation, model.extra)


@jitable
def _reflection(n: Vec3) -> Mat3:
    x, y, z = IDENTITY
    return (
        combine(1.0, x, -2.0 * n[0], n),
        combine(1.0, y, -2.0 * n[1], n),
        combine(1.0, z, -2.0 * n[2], n),
    )


@jitable
def _widest_triple(objective: Objective, shape: Shape, stride: int) -> tuple[int, int, int]:
    """A point far from the mean, one far from that point, and one far from their line.

    Random triples might all be thin triangles.
    """
    rows = objective.rows
    i = _farthest(objective, stride, shape.mean, ZERO)
    j = _farthest(objective, stride, point(rows, i), ZERO)
    side = subtract(point(rows, j), point(rows, i))
    return i, j, _farthest(objective, stride, point(rows, i), side)


@jitable
def _farthest(objective: Objective, stride: int, origin: Vec3, direction: Vec3) -> int:
    """The point farthest from a line, or from ``origin`` if ``direction`` is zero."""
    index, most, is_line = 0, -1.0, dot(direction, direction) > 0.0
    for i in range(0, objective.size, stride):
        offset = subtract(point(objective.rows, i), origin)
        offset = cross(offset, direction) if is_line else offset
        if dot(offset, offset) > most:
            index, most = i, dot(offset, offset)
    return index
