"""The residuals of a batch of observations from one view, and their derivatives.

A batch is stored in a small flat buffer as a structure of arrays: each field has `BATCH`
consecutive entries. That lets the compiler vectorise every loop here except the one in `gather`.
An observation has two residuals, or three with a disparity. Derivatives are with respect to the
point's homogeneous offset from the view's centre, ``(X − w c, w)``.
"""

import math
from typing import Any, NamedTuple

from posevi.estimation.losses import CAUCHY, HUBER, SQUARED, rho
from posevi.geometry import Array
from posevi.geometry.lenses import DISTORTED, PINHOLE, WIDE, Lens, project, unpack, with_intrinsics
from posevi.geometry.small import Mat3, Vec3, apply, apply_transposed, combine, dot, scale, vec3
from posevi.runtime.compiling import inlined, jitable

BATCH = 120

_NOT_VISIBLE = 1e30  # stored in place of the squared error of a point that is not visible

# Where each field starts in the buffer.
OFFSET, W = 0, 3 * BATCH  # the point's homogeneous offset from the view's centre
U, V, DISPARITY, BASELINE, WEIGHT = (BATCH * field for field in range(4, 9))  # the measurements
SQUARED_ERROR, COST = 9 * BATCH, 10 * BATCH
ROBUST_WEIGHT = 11 * BATCH  # the observation's weight times the derivative of the loss
GRADIENT, GRADIENT_W = 12 * BATCH, 15 * BATCH  # the cost's derivatives by OFFSET and by W

# Each of the three residuals has its value, and its derivatives by OFFSET and by W.
ERROR, DERIVATIVE, DERIVATIVE_W, RESIDUAL_SIZE = 0, BATCH, 4 * BATCH, 5 * BATCH
U_RESIDUAL, V_RESIDUAL, DISPARITY_RESIDUAL = (16 * BATCH + k * RESIDUAL_SIZE for k in range(3))
BUFFER_SIZE = DISPARITY_RESIDUAL + RESIDUAL_SIZE


class Measurements(NamedTuple):
    """The measurements, read-only and in the user's order. Those not given are empty arrays."""

    pixels: Array
    weights: Array
    disparities: Array  # NaN where there is none
    baselines: Array  # one for all observations, or one for each


@inlined
def get_vec3(batch: Array, field: int, i: int) -> Vec3:
    return batch[field + i], batch[field + BATCH + i], batch[field + 2 * BATCH + i]


@inlined
def set_vec3(batch: Array, field: int, i: int, values: Vec3) -> None:
    batch[field + i], batch[field + BATCH + i], batch[field + 2 * BATCH + i] = values


@jitable
def changed_lens(packed: Array, change: Vec3) -> Lens:
    """The lens with its focal length times ``1 + change[0]``, and the rest added to k1 and k2."""
    return with_intrinsics(unpack(packed), 1.0 + change[0], change[1], change[2])


@inlined
def gather(
    measured: Measurements,
    order: Any,
    point: Any,
    positions: Array,
    centre: Vec3,
    size: int,
    batch: Array,
) -> None:
    """Copy the batch's measurements and its points' homogeneous ``positions`` into the buffer."""
    for i in range(size):
        at, row = 4 * point[i], order[i]
        w = positions[at + 3]
        set_vec3(batch, OFFSET, i, combine(1.0, vec3(positions, at), -w, centre))
        batch[W + i] = w
        batch[U + i], batch[V + i] = measured.pixels[2 * row], measured.pixels[2 * row + 1]
        batch[WEIGHT + i] = measured.weights[row] if len(measured.weights) else 1.0
    if len(measured.disparities):
        for i in range(size):
            batch[DISPARITY + i] = measured.disparities[order[i]]
            batch[BASELINE + i] = measured.baselines[order[i] if len(measured.baselines) > 1 else 0]


@inlined
def _project(lens: Lens, kind: int, rotation: Mat3, size: int, batch: Array) -> None:
    for i in range(size):
        X, Y, Z = apply(rotation, get_vec3(batch, OFFSET, i))
        seen, u, v, du, dv = project(lens, kind, X, Y, Z)
        u, v = u - batch[U + i], v - batch[V + i]
        batch[U_RESIDUAL + ERROR + i], batch[V_RESIDUAL + ERROR + i] = u, v
        set_vec3(batch, U_RESIDUAL + DERIVATIVE, i, apply_transposed(rotation, du))
        set_vec3(batch, V_RESIDUAL + DERIVATIVE, i, apply_transposed(rotation, dv))
        batch[SQUARED_ERROR + i] = u * u + v * v if seen else _NOT_VISIBLE


@jitable
def pixel_residuals(lens: Lens, rotation: Mat3, size: int, batch: Array) -> None:
    """Fill the residuals in u and v. Each branch compiles a loop for one kind of lens."""
    if lens.kind == PINHOLE:
        _project(lens, PINHOLE, rotation, size, batch)
    elif lens.kind == DISTORTED:
        _project(lens, DISTORTED, rotation, size, batch)
    else:
        _project(lens, WIDE, rotation, size, batch)


@jitable
def disparity_residuals(focal: float, axis: Vec3, size: int, batch: Array) -> None:
    """Fill the third residual, ``focal × baseline / Z − disparity``."""
    for i in range(size):
        depth, measured = dot(axis, get_vec3(batch, OFFSET, i)), batch[DISPARITY + i]
        known = (depth > 0.0) & (measured == measured)  # A missing disparity is NaN.
        inverse_z = 1.0 / depth if known else 0.0
        by_w = focal * batch[BASELINE + i] * inverse_z if known else 0.0
        error = by_w * batch[W + i] - measured if known else 0.0
        by_offset = scale(-by_w * batch[W + i] * inverse_z, axis)
        batch[DISPARITY_RESIDUAL + ERROR + i] = error
        batch[DISPARITY_RESIDUAL + DERIVATIVE_W + i] = by_w
        set_vec3(batch, DISPARITY_RESIDUAL + DERIVATIVE, i, by_offset)
        batch[SQUARED_ERROR + i] += error * error


@inlined
def _apply_loss(loss: int, loss_scale: float, size: int, batch: Array) -> float:
    cost = 0.0
    for i in range(size):
        value, derivative = rho(loss, loss_scale, batch[WEIGHT + i] * batch[SQUARED_ERROR + i])
        value = 0.5 * value if batch[SQUARED_ERROR + i] < _NOT_VISIBLE else math.inf
        batch[COST + i], batch[ROBUST_WEIGHT + i] = value, batch[WEIGHT + i] * derivative
        cost += value
    return cost


@jitable
def apply_loss(loss: int, loss_scale: float, size: int, batch: Array) -> float:
    """Fill each observation's cost and robust weight, and return the batch's total cost.

    The cost is infinite if a point is not visible. Each branch compiles a loop for one loss.
    """
    if loss == SQUARED:
        return _apply_loss(SQUARED, loss_scale, size, batch)
    if loss == HUBER:
        return _apply_loss(HUBER, loss_scale, size, batch)
    return _apply_loss(CAUCHY, loss_scale, size, batch)
