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

_NOT_VISIBLE = 1e30  # in place of a squared error

# The lines. Each of OFFSET, FORCE and a residual's SLOPE has three, and a fourth for w.
(
    OFFSET,
    W,
    U,
    V,
    DISPARITY,
    BASELINE,
    WEIGHT,
    SQUARED_ERROR,
    COST,
    ROBUST_WEIGHT,
    GRADIENT,
    RESIDUALS,
) = (BATCH * field for field in (0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 16))
ERROR, DERIVATIVE, DERIVATIVE_W, RESIDUAL_SIZE = 0, BATCH, 4 * BATCH, 5 * BATCH
BUFFER_SIZE = RESIDUALS + 3 * RESIDUAL_SIZE


class Measurements(NamedTuple):
    """What was measured, in the user's order and read-only. An array that is not given is empty."""

    pixels: Array
    weights: Array
    disparities: Array  # NaN where there is none
    baselines: Array  # one for all rows, or one for each


@inlined
def get_vec3(batch: Array, field: int, i: int) -> Vec3:
    return batch[field + i], batch[field + BATCH + i], batch[field + 2 * BATCH + i]


@inlined
def set_vec3(batch: Array, field: int, i: int, values: Vec3) -> None:
    batch[field + i], batch[field + BATCH + i], batch[field + 2 * BATCH + i] = values


@jitable
def changed_lens(packed: Array, change: Vec3) -> Lens:
    """A lens with its focal length grown by the share ``change[0]``, and other k1 and k2."""
    return with_intrinsics(unpack(packed), 1.0 + change[0], change[1], change[2])


@inlined
def gather(
    seen: Measurements,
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
        batch[W + i], batch[U + i], batch[V + i] = w, seen.pixels[2 * row], seen.pixels[2 * row + 1]
        batch[WEIGHT + i] = seen.weights[row] if len(seen.weights) else 1.0
    if len(seen.disparities):
        for i in range(size):
            batch[DISPARITY + i] = seen.disparities[order[i]]
            batch[BASELINE + i] = seen.baselines[order[i] if len(seen.baselines) > 1 else 0]


@inlined
def _project(lens: Lens, kind: int, rotation: Mat3, size: int, batch: Array) -> None:
    first_at, second_at = RESIDUALS, RESIDUALS + RESIDUAL_SIZE
    for i in range(size):
        X, Y, Z = apply(rotation, get_vec3(batch, OFFSET, i))
        seen, u, v, du, dv = project(lens, kind, X, Y, Z)
        u, v = u - batch[U + i], v - batch[V + i]
        batch[first_at + ERROR + i], batch[second_at + ERROR + i] = u, v
        set_vec3(batch, first_at + DERIVATIVE, i, apply_transposed(rotation, du))
        set_vec3(batch, second_at + DERIVATIVE, i, apply_transposed(rotation, dv))
        batch[SQUARED_ERROR + i] = u * u + v * v if seen else _NOT_VISIBLE


@jitable
def pixel_residuals(lens: Lens, rotation: Mat3, size: int, batch: Array) -> None:
    """Fill the first two residuals."""
    if lens.kind == PINHOLE:
        _project(lens, PINHOLE, rotation, size, batch)
    elif lens.kind == DISTORTED:
        _project(lens, DISTORTED, rotation, size, batch)
    else:
        _project(lens, WIDE, rotation, size, batch)


@jitable
def disparity_residuals(focal: float, axis: Vec3, size: int, batch: Array) -> None:
    """Fill the third residual, ``focal × baseline / Z − disparity``."""
    third_at = RESIDUALS + 2 * RESIDUAL_SIZE
    for i in range(size):
        depth, measured = dot(axis, get_vec3(batch, OFFSET, i)), batch[DISPARITY + i]
        known = (depth > 0.0) & (measured == measured)
        inverse_z = 1.0 / depth if known else 0.0
        by_w = focal * batch[BASELINE + i] * inverse_z if known else 0.0
        error = by_w * batch[W + i] - measured if known else 0.0
        batch[third_at + ERROR + i], batch[third_at + DERIVATIVE_W + i] = error, by_w
        set_vec3(batch, third_at + DERIVATIVE, i, scale(-by_w * batch[W + i] * inverse_z, axis))
        batch[SQUARED_ERROR + i] += error * error


@inlined
def _apply_loss(loss: int, loss_scale: float, size: int, batch: Array) -> float:
    cost = 0.0
    for i in range(size):
        value, derivative = rho(loss, loss_scale, batch[WEIGHT + i] * batch[SQUARED_ERROR + i])
        value = 0.5 * value if batch[SQUARED_ERROR + i] < _NOT_VISIBLE else math.inf
        cost, batch[COST + i], batch[ROBUST_WEIGHT + i] = (
            cost + value,
            value,
            batch[WEIGHT + i] * derivative,
        )
    return cost


@jitable
def apply_loss(loss: int, loss_scale: float, size: int, batch: Array) -> float:
    """The run's cost, infinite if a point is out of view. Also fill each row's, and its pull."""
    if loss == SQUARED:
        return _apply_loss(SQUARED, loss_scale, size, batch)
    if loss == HUBER:
        return _apply_loss(HUBER, loss_scale, size, batch)
    return _apply_loss(CAUCHY, loss_scale, size, batch)
