"""The passes over the correspondences: the cost with its gradient, the Hessian, and the errors.

The cost is ``sum(rho(weight × |pixel error|²)) / 2``. Its derivatives are taken with respect to a
rotation ``omega`` and a translation ``v`` of the transformed points, ``dQ = omega × Q + v``, and
then to the model's extra parameters. An invisible point adds a constant to the cost.

Each pass is written once. It is inlined for each case that gains from a vectorised loop of its own.
"""

import math
from itertools import combinations_with_replacement as index_pairs
from typing import Any, NamedTuple

import numpy as np

from posevi.estimation.correspondences import WEIGHT, Objective, U, V, point
from posevi.estimation.losses import CAUCHY, HUBER, SQUARED, hessian_weight, rho
from posevi.estimation.problem import Model, ProblemCamera, transform
from posevi.geometry import Array
from posevi.geometry.small import Vec3, pose_jacobian
from posevi.geometry.vectors import Matrix, Vector, add_to_diagonal, inner, weighted_sum
from posevi.runtime.compiling import inlined, jitable
from posevi.runtime.unrolling import unrolled


class Value(NamedTuple):
    cost: float
    gradient: Vector


class _Run(NamedTuple):
    """Consecutive correspondences that share a camera."""

    camera: ProblemCamera
    first: int
    end: int


@inlined
def residual(
    rows: Array, i: Any, camera: ProblemCamera, vectorised: bool, model: Model
) -> tuple[bool, Vec3, float, float, Vector, Vector]:
    """Whether point ``i`` is visible, its position ``Q``, its two errors, and their gradients."""
    position = transform(model, point(rows, i))
    visible, u, v, gradient_u, gradient_v = camera.project(vectorised, position)
    return visible, position, u - rows[U, i], v - rows[V, i], gradient_u, gradient_v


@unrolled
def _jacobian(position: Vec3, gradient: Any) -> Vector:
    """The derivatives with respect to the model, from those that a camera gives."""
    rotation, translation = pose_jacobian(position, gradient[:3])
    return *rotation, *translation, *gradient[3:]


@jitable
def evaluate(objective: Objective, model: Model) -> Value:
    """The cost and its gradient, including the prior on the extra parameters."""
    # A model of NaN would otherwise have the finite cost of a model that sees no point.
    total = Value(0.0 if math.isfinite(model.translation[2]) else math.inf, _zeros(model.extra))
    first = 0
    while first < objective.size:
        camera, end = objective.problem.camera(objective.rows, first, objective.size, model)
        run, first = _Run(camera, first, end), end
        if not camera.is_vectorised():
            total = _add_value(total, objective, run, False, objective.loss, model)
        elif objective.loss == SQUARED:
            total = _add_value(total, objective, run, True, SQUARED, model)
        elif objective.loss == HUBER:
            total = _add_value(total, objective, run, True, HUBER, model)
        else:
            total = _add_value(total, objective, run, True, CAUCHY, model)
    return _with_prior(total, model.extra, _prior_weights(objective))


@inlined
def _add_value(
    total: Value, objective: Objective, run: _Run, vectorised: bool, loss: int, model: Model
) -> Value:
    rows, (cost, gradient) = objective.rows, total
    for offset in range(run.end - run.first):
        i = np.uintp(run.first + offset)
        visible, position, du, dv, along_u, along_v = residual(
            rows, i, run.camera, vectorised, model
        )
        error = du * du + dv * dv if visible else objective.focal * objective.focal
        value, slope = rho(loss, objective.loss_scale, rows[WEIGHT, i] * error)
        weight = rows[WEIGHT, i] * slope
        along = weighted_sum(weight * du, along_u, weight * dv, along_v)
        cost += 0.5 * value
        gradient = weighted_sum(1.0, gradient, 1.0, _jacobian(position, along))
    return Value(cost, gradient)


@jitable
def gauss_newton_hessian(objective: Objective, model: Model, converging: bool) -> Matrix:
    """``Jᵀ W J``, without the prior.

    Far from the minimum, each point is weighted by the slope of the loss, so that the quadratic
    model never underestimates the cost. When ``converging``, it is weighted by the second
    derivative, which converges much faster.
    """
    total, first = _zero_triangle(model.extra), 0
    while first < objective.size:
        camera, end = objective.problem.camera(objective.rows, first, objective.size, model)
        run, first = _Run(camera, first, end), end
        if not camera.is_vectorised():
            total = _add_hessian(total, objective, run, False, objective.loss, model, converging)
        elif objective.loss == SQUARED:
            total = _add_hessian(total, objective, run, True, SQUARED, model, converging)
        else:
            total = _add_hessian(total, objective, run, True, objective.loss, model, converging)
    return _symmetric(total)


@inlined
def _add_hessian(
    total: Vector,
    objective: Objective,
    run: _Run,
    vectorised: bool,
    loss: int,
    model: Model,
    converging: bool,
) -> Vector:
    rows = objective.rows
    for offset in range(run.end - run.first):
        i = np.uintp(run.first + offset)
        _, position, du, dv, along_u, along_v = residual(rows, i, run.camera, vectorised, model)
        weight = _weight(objective, i, du * du + dv * dv, loss, converging)
        total = _add_outer_products(total, weight, position, along_u, along_v)
    return total


@inlined
def _weight(objective: Objective, i: Any, error: float, loss: int, converging: bool) -> float:
    """The weight of a point with this squared error in the Hessian."""
    own = objective.rows[WEIGHT, i]
    slope = rho(loss, objective.loss_scale, own * error)[1]
    return own * (hessian_weight(loss, slope) if converging else slope)


@unrolled
def _add_outer_products(
    triangle: Vector, weight: float, position: Vec3, along_u: Vector, along_v: Vector
) -> Vector:
    """Add ``weight Jᵀ J`` of one point to the upper triangle of a matrix.

    The triangle is one flat tuple, because LLVM does not vectorise a sum of nested tuples.
    """
    u, v = _jacobian(position, along_u), _jacobian(position, along_v)
    terms = (weight * u[i] * u[j] + weight * v[i] * v[j] for i, j in index_pairs(range(len(u)), 2))
    return weighted_sum(1.0, triangle, 1.0, tuple(terms))


@unrolled
def _zeros(extra: Vector) -> Vector:
    return (0.0,) * (6 + len(extra))


@unrolled
def _zero_triangle(extra: Vector) -> Vector:
    return (0.0,) * math.comb(7 + len(extra), 2)


@unrolled
def _symmetric(triangle: Vector) -> Matrix:
    size = math.isqrt(2 * len(triangle))
    entries = dict(zip(index_pairs(range(size), 2), triangle, strict=True))
    return tuple(tuple(entries[min(i, j), max(i, j)] for j in range(size)) for i in range(size))


# The noise level is unknown, so the prior multiplies the cost and is not added to it. The factor is
# 1 + sum(weight × parameter²) / (degrees of freedom).


@jitable
def _prior_weights(objective: Objective) -> Vector:
    weights = objective.problem.prior_weights()
    freedom = max(2 * objective.size - objective.problem.unknowns(), 1)
    return weighted_sum(1.0 / freedom, weights, 0.0, weights)


@unrolled
def _with_prior(value: Value, extra: Vector, weights: Vector) -> Value:
    slopes = tuple(weight * x for weight, x in zip(weights, extra, strict=True))
    factor = 1.0 + inner(slopes, extra)
    gradient = weighted_sum(factor, value.gradient, 2.0 * value.cost, (0.0,) * 6 + slopes)
    return Value(factor * value.cost, gradient)


@jitable
def add_prior(objective: Objective, hessian: Matrix, cost: float) -> Matrix:
    """Add the prior's Hessian to a `gauss_newton_hessian`."""
    return _add_to_extras(hessian, 2.0 * cost, _prior_weights(objective))


@unrolled
def _add_to_extras(hessian: Matrix, factor: float, weights: Vector) -> Matrix:
    return add_to_diagonal(hessian, (0.0,) * 6 + tuple(factor * weight for weight in weights))


@jitable
def errors_at(objective: Objective, model: Model, errors: Array) -> Array:
    """The squared errors, written to the start of ``errors``. An invisible point gets infinity."""
    first = 0
    while first < objective.size:
        camera, end = objective.problem.camera(objective.rows, first, objective.size, model)
        run, first = _Run(camera, first, end), end
        if camera.is_vectorised():
            _fill_errors(objective.rows, run, True, model, errors)
        else:
            _fill_errors(objective.rows, run, False, model, errors)
    return errors[: objective.size]


@inlined
def _fill_errors(rows: Array, run: _Run, vectorised: bool, model: Model, errors: Array) -> None:
    for offset in range(run.end - run.first):
        i = np.uintp(run.first + offset)
        visible, _, du, dv, _, _ = residual(rows, i, run.camera, vectorised, model)
        errors[i] = du * du + dv * dv if visible else math.inf


@jitable
def fill_leverages(objective: Objective, model: Model, inverse: Matrix, leverages: Array) -> Array:
    """Each point's share in fixing the parameters: ``trace(J H⁻¹ Jᵀ)``, which is from 0 to 2."""
    first = 0
    while first < objective.size:
        camera, end = objective.problem.camera(objective.rows, first, objective.size, model)
        for offset in range(end - first):
            i = np.uintp(first + offset)
            _, position, du, dv, along_u, along_v = residual(
                objective.rows, i, camera, camera.is_vectorised(), model
            )
            weight = _weight(objective, i, du * du + dv * dv, objective.loss, True)
            leverages[i] = weight * _leverage(inverse, position, along_u, along_v)
        first = end
    return leverages[: objective.size]


@unrolled
def _leverage(inverse: Matrix, position: Vec3, along_u: Vector, along_v: Vector) -> float:
    u, v = _jacobian(position, along_u), _jacobian(position, along_v)
    indices = index_pairs(range(len(u)), 2)
    return sum((1 + (i != j)) * inverse[i][j] * (u[i] * u[j] + v[i] * v[j]) for i, j in indices)
