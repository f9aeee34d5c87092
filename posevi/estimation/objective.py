"""The reprojection objective: one pass over the points for the gradient, one for the curvature.

The cost is ``sum(rho(weight × |pixel error|²)) / 2``. Derivatives are taken along a turn ``omega``
and a shift ``v`` of the points in the camera's frame, ``dQ = omega × Q + v``; `metric` carries them
to the left-trivialised coordinates of SO(3)×R³.

A point that the lens does not see costs a constant and exerts no force.

Each pass is written once and inlined for the cases that deserve a vectorised loop of their own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from posevi.estimation.correspondences import (
    WEIGHT,
    Motion,
    PointRows,
    U,
    V,
    X,
    Y,
    Z,
    focal_length,
    lens_of,
    to_camera,
)
from posevi.estimation.losses import CAUCHY, HUBER, SQUARED, hessian_weight, rho
from posevi.geometry import Array
from posevi.geometry.lenses import WIDE, Lens, project
from posevi.geometry.small import Mat3, Vec3, combine, cross, scale
from posevi.runtime.compiling import inlined, jitable

_UNSEEN_ERROR = 1.0  # what an unseen point is charged, in focal lengths


class Value(NamedTuple):
    cost: float
    torque: Vec3  # the gradient along omega
    force: Vec3  # the gradient along v


class Curvature(NamedTuple):
    """The Gauss-Newton matrix ``[[turn, mixed], [mixedᵀ, shift]]``."""

    turn: Mat3
    mixed: Mat3
    shift: Mat3


@inlined
def observe(
    rows: Array, i: Any, lens: Lens, kind: int, motion: Motion
) -> tuple[bool, Vec3, float, float, Vec3, Vec3]:
    """Whether point ``i`` is seen; its place ``Q``; its pixel errors; their gradients in ``Q``."""
    q = to_camera(motion, (rows[X, i], rows[Y, i], rows[Z, i]))
    seen, u, v, along_u, along_v = project(lens, kind, q[0], q[1], q[2])
    return seen, q, u - rows[U, i], v - rows[V, i], along_u, along_v


@inlined
def _sum_value(problem: PointRows, lens: Lens, kind: int, loss: int, motion: Motion) -> Value:
    rows, charge = problem.rows, (_UNSEEN_ERROR * focal_length(problem)) ** 2
    cost = 0.0 if math.isfinite(motion[1][2]) else math.inf  # or NaN would pass for unseen points
    t0 = t1 = t2 = f0 = f1 = f2 = 0.0
    for i in range(problem.size):
        seen, q, du, dv, along_u, along_v = observe(rows, i, lens, kind, motion)
        weight = rows[WEIGHT, i]
        error = du * du + dv * dv if seen else charge
        value, slope = rho(loss, problem.loss_scale, weight * error)
        force = combine(weight * slope * du, along_u, weight * slope * dv, along_v)
        torque = cross(q, force)
        cost += value
        t0, t1, t2 = t0 + torque[0], t1 + torque[1], t2 + torque[2]
        f0, f1, f2 = f0 + force[0], f1 + force[1], f2 + force[2]
    return Value(0.5 * cost, (t0, t1, t2), (f0, f1, f2))


@jitable
def evaluate(problem: PointRows, motion: Motion) -> Value:
    """The cost and its gradient."""
    lens = lens_of(problem)
    if lens.kind == WIDE:  # its arctangent does not vectorise
        return _sum_value(problem, lens, WIDE, problem.loss, motion)
    if problem.loss == SQUARED:
        return _sum_value(problem, lens, lens.kind, SQUARED, motion)
    if problem.loss == HUBER:
        return _sum_value(problem, lens, lens.kind, HUBER, motion)
    return _sum_value(problem, lens, lens.kind, CAUCHY, motion)


@inlined
def _sum_curvature(
    problem: PointRows, lens: Lens, kind: int, loss: int, motion: Motion, near: bool
) -> Curvature:
    rows = problem.rows
    a00 = a01 = a02 = a11 = a12 = a22 = d00 = d01 = d02 = d11 = d12 = d22 = 0.0
    b00 = b01 = b02 = b10 = b11 = b12 = b20 = b21 = 0.0
    for i in range(problem.size):
        _, q, du, dv, along_u, along_v = observe(rows, i, lens, kind, motion)
        weight = rows[WEIGHT, i]
        slope = rho(loss, problem.loss_scale, weight * (du * du + dv * dv))[1]
        pull = weight * (hessian_weight(loss, slope) if near else slope)
        # G is the curvature in the point's own position. The three blocks are G, M = hat(Q) G
        # and M hat(Q)ᵀ.
        pu, pv = scale(pull, along_u), scale(pull, along_v)
        g00, g01, g02 = combine(pu[0], along_u, pv[0], along_v)
        _, g11, g12 = combine(pu[1], along_u, pv[1], along_v)
        g22 = pu[2] * along_u[2] + pv[2] * along_v[2]
        m00, m10, m20 = cross(q, (g00, g01, g02))
        m01, m11, m21 = cross(q, (g01, g11, g12))
        m02, m12, m22 = cross(q, (g02, g12, g22))
        first, second = cross(q, (m00, m01, m02)), cross(q, (m10, m11, m12))
        a00, a01, a02 = a00 + first[0], a01 + first[1], a02 + first[2]
        a11, a12, a22 = a11 + second[1], a12 + second[2], a22 + cross(q, (m20, m21, m22))[2]
        b00, b01, b02, b10, b11, b12 = (
            b00 + m00,
            b01 + m01,
            b02 + m02,
            b10 + m10,
            b11 + m11,
            b12 + m12,
        )
        b20, b21 = b20 + m20, b21 + m21
        d00, d01, d02, d11, d12, d22 = (
            d00 + g00,
            d01 + g01,
            d02 + g02,
            d11 + g11,
            d12 + g12,
            d22 + g22,
        )
    return Curvature(
        ((a00, a01, a02), (a01, a11, a12), (a02, a12, a22)),
        ((b00, b01, b02), (b10, b11, b12), (b20, b21, -(b00 + b11))),
        ((d00, d01, d02), (d01, d11, d12), (d02, d12, d22)),
    )


@jitable
def measure_curvature(problem: PointRows, motion: Motion, near: bool) -> Curvature:
    """The Gauss-Newton matrix.

    Each point counts by the slope of the loss, which never understates the cost. ``near`` the
    minimum it counts by the loss's curvature instead, which converges much faster.
    """
    lens = lens_of(problem)
    if lens.kind == WIDE:
        return _sum_curvature(problem, lens, WIDE, problem.loss, motion, near)
    if problem.loss == SQUARED:
        return _sum_curvature(problem, lens, lens.kind, SQUARED, motion, near)
    return _sum_curvature(problem, lens, lens.kind, problem.loss, motion, near)


@inlined
def _fill_errors(
    rows: Array, first: int, lens: Lens, kind: int, motion: Motion, errors: Array
) -> None:
    for i in range(len(errors)):
        seen, _, du, dv, _, _ = observe(rows, np.uintp(first + i), lens, kind, motion)
        errors[i] = du * du + dv * dv if seen else math.inf


@jitable
def squared_errors(problem: PointRows, first: int, motion: Motion, errors: Array) -> None:
    """Fill ``errors`` for the points from ``first`` on: squared pixels, or infinity if unseen."""
    lens = lens_of(problem)
    if lens.kind == WIDE:
        _fill_errors(problem.rows, first, lens, WIDE, motion, errors)
    else:
        _fill_errors(problem.rows, first, lens, lens.kind, motion, errors)


@jitable
def errors_at(problem: PointRows, motion: Motion, errors: Array) -> Array:
    """``errors``, which now start with the `squared_errors` of all points."""
    squared_errors(problem, 0, motion, errors[: problem.size])
    return errors
