"""The reprojection objective: one pass over the points for the gradient, one for the curvature.

The cost is ``sum(rho(weight × |pixel error|²)) / 2``. Derivatives are taken along a turn ``omega``
and a shift ``v`` of the points in the camera's frame, ``dQ = omega × Q + v``; `chart` carries them
to the left-trivialised coordinates of SO(3)×R³.

A point behind the camera, or outside the lens model's range, costs a constant and exerts no force.

Each pass is written once and inlined for the cases that deserve a vectorised loop of their own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from posevi.geometry import Array
from posevi.geometry.lens import DISTORTED, FISHEYE, PINHOLE, Lens, to_pixel, unpack
from posevi.geometry.small import Mat3, Vec3
from posevi.pnp.descent.losses import CAUCHY, HUBER, SQUARED, rho, stiffness
from posevi.pnp.problem import WEIGHT, Motion, PointRows, U, V, X, Y, Z, focal_length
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
def _observe(
    rows: Array, i: Any, lens: Lens, kind: int, motion: Motion
) -> tuple[bool, float, float, float, float, float, float, float, float, float]:
    """Whether point ``i`` is seen; its x, y and 1/z; its pixel error; the lens's Jacobian."""
    (r0, r1, r2), t = motion
    a, b, c = rows[X, i], rows[Y, i], rows[Z, i]
    depth = r2[0] * a + r2[1] * b + r2[2] * c + t[2]
    nearness = 1.0 / depth
    x = (r0[0] * a + r0[1] * b + r0[2] * c + t[0]) * nearness
    y = (r1[0] * a + r1[1] * b + r1[2] * c + t[1]) * nearness
    seen = (depth > 0.0) & (x * x + y * y < lens.limit)
    x, y, nearness = x if seen else 0.0, y if seen else 0.0, nearness if seen else 0.0
    u, v, ux, uy, vx, vy = to_pixel(lens, kind, x, y)
    return seen, x, y, nearness, u - rows[U, i], v - rows[V, i], ux, uy, vx, vy


@inlined
def _sum_value(problem: PointRows, lens: Lens, kind: int, loss: int, motion: Motion) -> Value:
    rows, charge = problem.rows, (_UNSEEN_ERROR * focal_length(problem)) ** 2
    cost = 0.0 if math.isfinite(motion[1][2]) else math.inf  # or NaN would pass for unseen points
    t0 = t1 = t2 = f0 = f1 = f2 = 0.0
    for i in range(problem.size):
        seen, x, y, nearness, du, dv, ux, uy, vx, vy = _observe(rows, i, lens, kind, motion)
        weight = rows[WEIGHT, i]
        error = du * du + dv * dv if seen else charge
        value, slope = rho(loss, problem.loss_scale, weight * error)
        pull = weight * slope if seen else 0.0
        gx, gy = pull * (du * ux + dv * vx), pull * (du * uy + dv * vy)
        gz = -(gx * x + gy * y)
        cost += value
        t0, t1, t2 = t0 + (y * gz - gy), t1 + (gx - x * gz), t2 + (x * gy - y * gx)
        f0, f1, f2 = f0 + gx * nearness, f1 + gy * nearness, f2 + gz * nearness
    return Value(0.5 * cost, (t0, t1, t2), (f0, f1, f2))


@jitable
def evaluate(problem: PointRows, motion: Motion) -> Value:
    """The cost and its gradient."""
    lens = unpack(problem.lens)
    if lens.kind == PINHOLE and problem.loss == SQUARED:
        return _sum_value(problem, lens, PINHOLE, SQUARED, motion)
    if lens.kind == PINHOLE and problem.loss == HUBER:
        return _sum_value(problem, lens, PINHOLE, HUBER, motion)
    if lens.kind == PINHOLE:
        return _sum_value(problem, lens, PINHOLE, CAUCHY, motion)
    if lens.kind == DISTORTED and problem.loss == SQUARED:
        return _sum_value(problem, lens, DISTORTED, SQUARED, motion)
    return _sum_value(problem, lens, lens.kind, problem.loss, motion)


@inlined
def _sum_curvature(
    problem: PointRows, lens: Lens, kind: int, loss: int, motion: Motion, near: bool
) -> Curvature:
    rows = problem.rows
    a00 = a01 = a02 = a11 = a12 = a22 = d00 = d01 = d02 = d11 = d12 = d22 = 0.0
    b00 = b01 = b02 = b10 = b11 = b12 = b20 = b21 = 0.0
    for i in range(problem.size):
        seen, x, y, nearness, du, dv, ux, uy, vx, vy = _observe(rows, i, lens, kind, motion)
        weight = rows[WEIGHT, i]
        slope = rho(loss, problem.loss_scale, weight * (du * du + dv * dv))[1]
        pull = weight * (stiffness(loss, slope) if near else slope) if seen else 0.0
        # G is the curvature in the point's own position, times z². With q = (x, y, 1), the three
        # blocks are G / z², hat(q) G / z and hat(q) G hat(q)ᵀ.
        g00, g01 = pull * (ux * ux + vx * vx), pull * (ux * uy + vx * vy)
        g11 = pull * (uy * uy + vy * vy)
        g02, g12 = -(g00 * x + g01 * y), -(g01 * x + g11 * y)
        g22 = -(g02 * x + g12 * y)
        m00, m01, m02 = y * g02 - g01, y * g12 - g11, y * g22 - g12
        m10, m11, m12 = g00 - x * g02, g01 - x * g12, g02 - x * g22
        m20, m21, m22 = x * g01 - y * g00, x * g11 - y * g01, -(m00 + m11)
        a00, a01, a02 = a00 + (y * m02 - m01), a01 + (y * m12 - m11), a02 + (y * m22 - m21)
        a11, a12, a22 = a11 + (m10 - x * m12), a12 + (m20 - x * m22), a22 + (x * m21 - y * m20)
        b00, b01, b02 = b00 + nearness * m00, b01 + nearness * m01, b02 + nearness * m02
        b10, b11, b12 = b10 + nearness * m10, b11 + nearness * m11, b12 + nearness * m12
        b20, b21 = b20 + nearness * m20, b21 + nearness * m21
        square = nearness * nearness
        d00, d01, d02 = d00 + square * g00, d01 + square * g01, d02 + square * g02
        d11, d12, d22 = d11 + square * g11, d12 + square * g12, d22 + square * g22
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
    lens = unpack(problem.lens)
    if lens.kind == PINHOLE and problem.loss == SQUARED:
        return _sum_curvature(problem, lens, PINHOLE, SQUARED, motion, near)
    if lens.kind == PINHOLE:
        return _sum_curvature(problem, lens, PINHOLE, problem.loss, motion, near)
    if lens.kind == DISTORTED and problem.loss == SQUARED:
        return _sum_curvature(problem, lens, DISTORTED, SQUARED, motion, near)
    return _sum_curvature(problem, lens, lens.kind, problem.loss, motion, near)


@inlined
def _fill_errors(
    rows: Array, first: int, lens: Lens, kind: int, motion: Motion, errors: Array
) -> None:
    for i in range(len(errors)):
        seen, _, _, _, du, dv, _, _, _, _ = _observe(rows, np.uintp(first + i), lens, kind, motion)
        errors[i] = du * du + dv * dv if seen else math.inf


@jitable
def squared_errors(problem: PointRows, first: int, motion: Motion, errors: Array) -> None:
    """Fill ``errors`` for the points from ``first`` on: squared pixels, or infinity if unseen."""
    lens = unpack(problem.lens)
    if lens.kind == PINHOLE:
        _fill_errors(problem.rows, first, lens, PINHOLE, motion, errors)
    elif lens.kind == DISTORTED:
        _fill_errors(problem.rows, first, lens, DISTORTED, motion, errors)
    else:
        _fill_errors(problem.rows, first, lens, FISHEYE, motion, errors)
