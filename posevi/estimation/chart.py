"""Coordinates on SO(3)×Rⁿ, and the kinetic metric in those coordinates.

The coordinates are the rotation ``R``, the position ``s`` of a pivot after the transform, and the
extra parameters. So a step ``(R F, s + dx)`` rotates the points about the pivot. The pivot is where
a rotation changes the image least, which keeps the cost nearly quadratic for wide and long lenses.
"""

from typing import NamedTuple

from posevi.estimation.problem import Model, Retraction, transform
from posevi.geometry.small import (
    IDENTITY,
    Mat3,
    Vec3,
    add,
    apply,
    apply_transposed,
    blend,
    cross,
    multiply,
    subtract,
    trace,
)
from posevi.geometry.vectors import (
    Matrix,
    Vector,
    add_to_diagonal,
    inverse_positive_definite,
    transposed,
    weighted_sum,
)
from posevi.optim.moves import Metric, factor_metric
from posevi.runtime.compiling import jitable
from posevi.runtime.unrolling import unrolled

_RIDGE = 1e-14  # This much regularisation keeps the metric of a degenerate problem invertible.


class RigidRetraction(NamedTuple):
    """The step ``(R F, s + dx)``. The extra parameters change by simple addition."""

    pivot: Vec3  # In the frame of the points, before the transform.

    @jitable
    def move(self, model: Model, turn: Mat3, step: Vector) -> Model:
        return _moved(model, self.pivot, turn, step)

    @jitable
    def pull_back(self, model: Model, gradient: Vector) -> Vector:
        return _left_trivialised(model, self.pivot, gradient)


@unrolled
def _moved(model: Model, pivot: Vec3, turn: Mat3, step: Vector) -> Model:
    rotation = multiply(model.rotation, turn)
    swing = subtract(apply(model.rotation, pivot), apply(rotation, pivot))
    translation = add(model.translation, add(step[3:6], swing))
    return Model(rotation, translation, weighted_sum(1.0, model.extra, 1.0, step[6:]))


@unrolled
def _left_trivialised(model: Model, pivot: Vec3, gradient: Vector) -> Vector:
    about_pivot = subtract(gradient[:3], cross(transform(model, pivot), gradient[3:6]))
    return *apply_transposed(model.rotation, about_pivot), *gradient[3:]


class Chart(NamedTuple):
    retraction: Retraction
    metric: Metric


@jitable
def gauss_newton_chart(
    retraction: Retraction, model: Model, hessian: Matrix, damping: float
) -> Chart:
    """The chart whose metric is the Gauss-Newton Hessian, with Marquardt's relative damping."""
    local = hessian
    for _ in range(2):  # The change of coordinates applies to the rows, and then to the columns.
        for _ in range(len(local)):
            local = local[1:] + (retraction.pull_back(model, local[0]),)  # noqa: RUF005
        local = transposed(local)
    return Chart(retraction, factor_metric(_damped(local, damping, hessian)))


@unrolled
def best_pivot(model: Model, hessian: Matrix) -> Vec3:
    """The point about which the trace of the Hessian's rotation block is least."""
    B = tuple(row[3:6] for row in hessian[:3])
    D = hessian[3][3:6], hessian[4][3:6], hessian[5][3:6]
    skew = B[2][1] - B[1][2], B[0][2] - B[2][0], B[1][0] - B[0][1]
    normal_matrix = blend(trace(D) * (1.0 + _RIDGE), IDENTITY, -1.0, D)
    position = apply(inverse_positive_definite(normal_matrix), skew)
    return apply_transposed(model.rotation, subtract(position, model.translation))


@unrolled
def _damped(local: Matrix, damping: float, hessian: Matrix) -> Matrix:
    """Angles and extra parameters, which have no unit, all get the same amount of damping."""
    unitless = sum(damping * local[i][i] + _RIDGE * hessian[i][i] for i in range(3)) / 3.0
    ridge = _RIDGE * sum(local[i][i] for i in range(3, 6))
    lengths = tuple(damping * local[i][i] + ridge for i in range(3, 6))
    return add_to_diagonal(local, (unitless,) * 3 + lengths + (unitless,) * (len(local) - 6))
