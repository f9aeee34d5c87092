"""The residuals of a run of one view's rows, and their derivatives.

A run's numbers lie in a small flat array, a line of `RUN` entries for each quantity, so that every
loop here but the first is vectorised. A row has two residuals, or three with a disparity.
Derivatives are by the point's homogeneous offset from the view, ``(X − w c, w)``.
"""

import math
from typing import Any, NamedTuple

from posevi.estimation.losses import CAUCHY, HUBER, SQUARED, rho
from posevi.geometry import Array
from posevi.geometry.lenses import DISTORTED, PINHOLE, WIDE, Lens, project, unpack, with_intrinsics
from posevi.geometry.small import Mat3, Vec3, apply, apply_transposed, combine, dot, scale, vec3
from posevi.runtime.compiling import inlined, jitable

RUN = 120

_UNSEEN = 1e30  # in place of a squared error

# The lines. Each of OFFSET, FORCE and a residual's SLOPE has three, and a fourth for w.
OFFSET, W, U, V, DISPARITY, GAIN, WEIGHT, SQUARE, COST, PULL, FORCE, RESIDUALS = (
    RUN * line for line in (0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 16)
)
ERROR, SLOPE, SLOPE_W, EACH_RESIDUAL = 0, RUN, 4 * RUN, 5 * RUN
RUN_SIZE = RESIDUALS + 3 * EACH_RESIDUAL


class Measurements(NamedTuple):
    """What was measured, in the user's order and read-only. An array that is not given is empty."""

    pixels: Array
    weights: Array
    disparities: Array  # NaN where there is none
    baselines: Array  # one for all rows, or one for each


@inlined
def line3(run: Array, line: int, i: int) -> Vec3:
    return run[line + i], run[line + RUN + i], run[line + 2 * RUN + i]


@inlined
def set_line3(run: Array, line: int, i: int, values: Vec3) -> None:
    run[line + i], run[line + RUN + i], run[line + 2 * RUN + i] = values


@jitable
def changed_lens(packed: Array, change: Vec3) -> Lens:
    """A lens with its focal length grown by the share ``change[0]``, and other k1 and k2."""
    return with_intrinsics(unpack(packed), 1.0 + change[0], change[1], change[2])


@inlined
def gather(
    seen: Measurements, order: Any, point: Any, places: Array, centre: Vec3, size: int, run: Array
) -> None:
    """Fetch the run's points, whose ``places`` are homogeneous, and what was measured of them."""
    for i in range(size):
        at, row = 4 * point[i], order[i]
        w = places[at + 3]
        set_line3(run, OFFSET, i, combine(1.0, vec3(places, at), -w, centre))
        run[W + i], run[U + i], run[V + i] = w, seen.pixels[2 * row], seen.pixels[2 * row + 1]
        run[WEIGHT + i] = seen.weights[row] if len(seen.weights) else 1.0
    if len(seen.disparities):
        for i in range(size):
            run[DISPARITY + i] = seen.disparities[order[i]]
            run[GAIN + i] = seen.baselines[order[i] if len(seen.baselines) > 1 else 0]


@inlined
def _project(lens: Lens, kind: int, rotation: Mat3, size: int, run: Array) -> None:
    across, down = RESIDUALS, RESIDUALS + EACH_RESIDUAL
    for i in range(size):
        X, Y, Z = apply(rotation, line3(run, OFFSET, i))
        seen, u, v, du, dv = project(lens, kind, X, Y, Z)
        u, v = u - run[U + i], v - run[V + i]
        run[across + ERROR + i], run[down + ERROR + i] = u, v
        set_line3(run, across + SLOPE, i, apply_transposed(rotation, du))
        set_line3(run, down + SLOPE, i, apply_transposed(rotation, dv))
        run[SQUARE + i] = u * u + v * v if seen else _UNSEEN


@jitable
def pixel_residuals(lens: Lens, rotation: Mat3, size: int, run: Array) -> None:
    """Fill the first two residuals."""
    if lens.kind == PINHOLE:
        _project(lens, PINHOLE, rotation, size, run)
    elif lens.kind == DISTORTED:
        _project(lens, DISTORTED, rotation, size, run)
    else:
        _project(lens, WIDE, rotation, size, run)


@jitable
def disparity_residuals(focal: float, axis: Vec3, size: int, run: Array) -> None:
    """Fill the third residual, ``focal × baseline / Z − disparity``."""
    third = RESIDUALS + 2 * EACH_RESIDUAL
    for i in range(size):
        depth, measured = dot(axis, line3(run, OFFSET, i)), run[DISPARITY + i]
        known = (depth > 0.0) & (measured == measured)
        nearness = 1.0 / depth if known else 0.0
        gain = focal * run[GAIN + i] * nearness if known else 0.0
        error = gain * run[W + i] - measured if known else 0.0
        run[third + ERROR + i], run[third + SLOPE_W + i] = error, gain
        set_line3(run, third + SLOPE, i, scale(-gain * run[W + i] * nearness, axis))
        run[SQUARE + i] += error * error


@inlined
def _weigh(loss: int, loss_scale: float, size: int, run: Array) -> float:
    cost = 0.0
    for i in range(size):
        value, slope = rho(loss, loss_scale, run[WEIGHT + i] * run[SQUARE + i])
        value = 0.5 * value if run[SQUARE + i] < _UNSEEN else math.inf
        cost, run[COST + i], run[PULL + i] = cost + value, value, run[WEIGHT + i] * slope
    return cost


@jitable
def weigh(loss: int, loss_scale: float, size: int, run: Array) -> float:
    """The run's cost, infinite if a point is out of view. Also fill each row's, and its pull."""
    if loss == SQUARED:
        return _weigh(SQUARED, loss_scale, size, run)
    if loss == HUBER:
        return _weigh(HUBER, loss_scale, size, run)
    return _weigh(CAUCHY, loss_scale, size, run)
