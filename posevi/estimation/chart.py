"""Coordinates on SO(3)×R³, and the kinetic metric in them.

An element is the rotation ``R`` and the position ``s`` of a pivot in the camera's frame, so a step
``(R F, s + dx)`` turns the scene about the pivot. The pivot is where turning disturbs the image
least, which keeps the cost close to quadratic for wide and long lenses alike.
"""

from typing import NamedTuple

from posevi.estimation.correspondences import Motion, to_camera
from posevi.estimation.objective import Curvature, Value
from posevi.geometry.small import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    add,
    apply,
    apply_transposed,
    blend,
    cross,
    dot,
    inverse,
    multiply,
    subtract,
    trace,
    transpose,
)
from posevi.optim.moves import Metric, factor_metric
from posevi.runtime.compiling import jitable

_RIDGE = 1e-14  # keeps the metric of a degenerate problem invertible

Tangent = tuple[Vec3, Vec3]  # rotation, translation


class Chart(NamedTuple):
    pivot: Vec3  # among the centred points
    metric: Metric


@jitable
def curvature_chart(curvature: Curvature, motion: Motion, stiffening: float) -> Chart:
    """The Gauss-Newton metric at ``motion``, made heavier by the share ``stiffening``."""
    A, B, D = curvature
    twist = B[2][1] - B[1][2], B[0][2] - B[2][0], B[1][0] - B[0][1]
    p = apply(inverse(blend(trace(D) * (1.0 + _RIDGE), IDENTITY, -1.0, D)), twist)
    lever = (0.0, -p[2], p[1]), (p[2], 0.0, -p[0]), (-p[1], p[0], 0.0)
    mixed = blend(1.0, B, -1.0, multiply(lever, D))
    levered = blend(1.0, multiply(mixed, lever), -1.0, multiply(lever, transpose(B)))
    turn = blend(1.0, A, 1.0, levered)

    extra = (stiffening * trace(turn) + _RIDGE * trace(A)) / 3.0
    turn = blend(1.0, turn, extra, IDENTITY)
    diagonal = (D[0][0], 0.0, 0.0), (0.0, D[1][1], 0.0), (0.0, 0.0, D[2][2])
    shift = blend(1.0, D, 1.0, blend(stiffening, diagonal, _RIDGE * trace(D), IDENTITY))

    back = transpose(motion[0])
    metric = factor_metric(multiply(back, multiply(turn, motion[0])), multiply(back, mixed), shift)
    return Chart(apply(back, subtract(p, motion[1])), metric)


@jitable
def identity_chart(pivot: Vec3, mass: float) -> Chart:
    """The paper's metric, a multiple of the identity."""
    block = blend(mass, IDENTITY, 0.0, IDENTITY)
    return Chart(pivot, factor_metric(block, (ZERO, ZERO, ZERO), block))


@jitable
def left_gradient(chart: Chart, motion: Motion, value: Value) -> Tangent:
    """The left-trivialised gradient."""
    about_pivot = subtract(value.torque, cross(to_camera(motion, chart.pivot), value.force))
    return apply_transposed(motion[0], about_pivot), value.force


@jitable
def advance(chart: Chart, motion: Motion, turn: Mat3, shift: Vec3) -> Motion:
    """The group product ``(R turn, s + shift)``."""
    rotation = multiply(motion[0], turn)
    swing = subtract(apply(motion[0], chart.pivot), apply(rotation, chart.pivot))
    return rotation, add(motion[1], add(shift, swing))


@jitable
def raise_index(metric: Metric, covector: Tangent) -> Tangent:
    """``M⁻¹ covector``."""
    reduced = subtract(covector[0], apply(metric.coupling, covector[1]))
    turn = apply(metric.inverse_inertia, reduced)
    shift = apply(metric.inverse_mass, covector[1])
    return turn, subtract(shift, apply_transposed(metric.coupling, turn))


@jitable
def pair(covector: Tangent, vector: Tangent) -> float:
    return dot(covector[0], vector[0]) + dot(covector[1], vector[1])
