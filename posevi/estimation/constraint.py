"""Whether the covariance of a pose is small, and whether it depends on only a few points."""

import math

from posevi.estimation.chart import RigidRetraction, best_pivot, gauss_newton_chart
from posevi.estimation.correspondences import Objective, Workspace, count_within, select
from posevi.estimation.objective import evaluate, fill_leverages, gauss_newton_hessian
from posevi.estimation.problem import Model, transform
from posevi.geometry.small import dot, subtract, trace
from posevi.geometry.vectors import (
    Matrix,
    add_to_diagonal,
    inner,
    inverse_positive_definite,
    matvec,
)
from posevi.runtime.compiling import jitable
from posevi.runtime.unrolling import unrolled

_MAX_ROTATION_SD = math.radians(5.0)
_MAX_POSITION_SD = 0.1  # As a share of the distance to the points.
MAX_EXTRA_SD = 0.05  # This limits the first extra parameter, if there is one.
_HIGH_LEVERAGE = 0.25
_UNCHECKED_LEVERAGE = 1.99  # The other points then predict this one 14 times worse than the noise.
_MAX_SHIFT = 30.0  # A squared Mahalanobis distance, which chance practically never reaches.


@jitable
def is_well_constrained(
    objective: Objective, model: Model, hessian: Matrix, variance: float
) -> bool:
    """Whether the expected errors of the rotation and of the position are both small."""
    pivot = best_pivot(model, hessian)
    metric = gauss_newton_chart(RigidRetraction(pivot), model, hessian, 0.0).metric
    focal, mass = objective.problem.focal_length(model), metric.inverse_mass
    rotation = variance * trace(metric.inverse_inertia)
    position = variance * (mass[0][0] + mass[1][1] + mass[2][2])
    # Each point adds 2 (focal length / depth)² to this trace, which gives a typical depth.
    depth2 = 2.0 * objective.size * focal**2 / (hessian[3][3] + hessian[4][4] + hessian[5][5])
    centre = objective.problem.camera(objective.rows, 0, 1, model)[0].centre()
    offset = subtract(transform(model, pivot), centre)
    distance2 = max(depth2, dot(offset, offset))
    return (
        0.0 < rotation < _MAX_ROTATION_SD**2
        and 0.0 < position < _MAX_POSITION_SD**2 * distance2
        and variance * _first_extra(mass) < MAX_EXTRA_SD**2
    )


@unrolled
def _first_extra(inverse_mass: Matrix) -> float:
    return inverse_mass[3][3] if len(inverse_mass) > 3 else 0.0


@jitable
def holds_without_high_leverage(
    inliers: Objective, model: Model, hessian: Matrix, variance: float, work: Workspace
) -> bool:
    """Whether the other inliers confirm the model without those that have a high leverage.

    If the others lie on a line or a plane, one point can decide a parameter alone. Any outlier
    could then have been made to fit in its place.
    """
    leverages = fill_leverages(inliers, model, _regularised_inverse(hessian), work.errors)
    # `count_within` squares its limit.
    if count_within(leverages, math.sqrt(_HIGH_LEVERAGE))[0] == inliers.size:
        return True
    highest = 0.0
    for leverage in leverages:
        highest = max(highest, leverage)
    if highest > _UNCHECKED_LEVERAGE:
        return False
    # Twice the mean is the usual limit. The point with the highest leverage is always removed.
    limit = min(max(_HIGH_LEVERAGE, 2.0 * inliers.problem.unknowns() / inliers.size), highest)
    for i in range(inliers.size):
        work.marks[i] = leverages[i] < limit
    rest = select(inliers, work.marks, work.spare_rows)
    hessian, gradient = gauss_newton_hessian(rest, model, True), evaluate(rest, model).gradient
    shift = inner(gradient, matvec(_regularised_inverse(hessian), gradient))
    return shift <= _MAX_SHIFT * variance and is_well_constrained(rest, model, hessian, variance)


@jitable
def _regularised_inverse(hessian: Matrix) -> Matrix:
    return inverse_positive_definite(_regularised(hessian))


@unrolled
def _regularised(hessian: Matrix) -> Matrix:
    """A parameter that is held fixed has a zero on the diagonal."""
    return add_to_diagonal(hessian, tuple(1e-14 * row[i] + 1e-100 for i, row in enumerate(hessian)))
