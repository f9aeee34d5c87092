"""The group SO(3)×R⁴ of a pose and a zoom: its coordinates, kinetic metric and variational move.

Stepping back and zooming in leave the image nearly as it was. So the third coordinate of the shift
is the depth of the points' origin over the focal length, which makes that valley straight.
"""

import math
from typing import NamedTuple

from posevi.geometry import Array
from posevi.geometry.small import (
    IDENTITY,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    blend,
    combine,
    dot,
    multiply,
    scale,
    subtract,
    trace,
    vec3,
)
from posevi.optim.moves import Metric, factor_metric, newton_chord
from posevi.pnp.focal.reprojection import (
    ERROR,
    FITTED,
    SHIFT,
    TURN,
    ZOOM,
    Objective,
    Shot,
    linearise,
)
from posevi.runtime.compiling import jitable

# The given focal length counts as right to a factor of e. That hardly moves a zoom which the
# points determine, and keeps one that they do not from drifting off.
_ZOOM_PRIOR_SD = 1.0
_RIDGE = 1e-13  # keeps the metric of a degenerate problem invertible

_DEPTH = SHIFT + 2


class Twist(NamedTuple):
    """A velocity, a momentum or a gradient, left-trivialised."""

    turn: Vec3
    shift: Vec3
    zoom: float


class ZoomMetric(NamedTuple):
    """The 7×7 metric with its zoom eliminated."""

    pose: Metric
    coupling: Twist  # the zoom's column over its mass, which stands in ``zoom``


@jitable
def evaluate(objective: Objective, shot: Shot, near: bool, products: Array) -> tuple[float, Twist]:
    """The cost and its gradient; the Gauss-Newton matrix is left in the 8×8 ``products``."""
    cost, rows = linearise(objective, shot, near), objective.linearised
    gain, depth, n = math.exp(shot.zoom), shot.translation[2], rows.shape[2]
    for axis in range(2):
        for i in range(n):
            rows[ZOOM, axis, i] += depth * rows[_DEPTH, axis, i]
            rows[_DEPTH, axis, i] *= gain

    # With the noise level unknown, the prior multiplies the cost instead of adding to it.
    spring = 1.0 / (_ZOOM_PRIOR_SD**2 * max(2 * n - FITTED, 1))
    factor = 1.0 + spring * shot.zoom**2
    for a in range(ERROR):
        for b in range(a, ERROR + 1):
            total = 0.0
            for i in range(n):
                total += rows[a, 0, i] * rows[b, 0, i] + rows[a, 1, i] * rows[b, 1, i]
            products[a, b] = products[b, a] = factor * total
    products[ZOOM, ZOOM] += 2.0 * spring * cost
    products[ERROR, ZOOM] += 2.0 * spring * cost * shot.zoom
    return factor * cost, _twist(products[ERROR])


@jitable
def curvature_metric(products: Array, stiffening: float) -> ZoomMetric:
    """The Gauss-Newton metric, made heavier by the share ``stiffening``."""
    column, extra = _twist(products[ZOOM]), stiffening + _RIDGE
    turn, shift = _block(products, TURN, TURN), _block(products, SHIFT, SHIFT)
    mass = column.zoom + extra * trace(turn)
    along_turn, along_shift = scale(1.0 / mass, column.turn), scale(1.0 / mass, column.shift)
    turn = blend(1.0, turn, extra * trace(turn) / 3.0, IDENTITY)
    diagonal = (shift[0][0], 0.0, 0.0), (0.0, shift[1][1], 0.0), (0.0, 0.0, shift[2][2])
    pose = factor_metric(
        _less_outer(turn, column.turn, along_turn),
        _less_outer(_block(products, TURN, SHIFT), column.turn, along_shift),
        _less_outer(blend(1.0, shift, extra, diagonal), column.shift, along_shift),
    )
    return ZoomMetric(pose, Twist(along_turn, along_shift, mass))


@jitable
def velocity(metric: ZoomMetric, impulse: Twist, linear: bool) -> tuple[Twist, float, bool]:
    """The variational move for an impulse, its ``T_d``, and whether it exists.

    This is `posevi.optim.moves.coupled_move` with one more coordinate; the turn is a chord.
    If ``linear``, it is ``M⁻¹ impulse`` instead.
    """
    pose, (along_turn, along_shift, mass) = metric
    push = combine(1.0, impulse.shift, -impulse.zoom, along_shift)
    bias = combine(1.0, apply(pose.coupling, push), impulse.zoom, along_turn)
    chord, exact = apply(pose.inverse_inertia, subtract(impulse.turn, bias)), True
    if not linear:
        chord, exact = newton_chord(pose.inertia, pose.inverse_inertia, bias, impulse.turn)
    free_shift, free_zoom = apply(pose.inverse_mass, push), impulse.zoom / mass
    shift = subtract(free_shift, apply_transposed(pose.coupling, chord))
    zoom = free_zoom - dot(along_turn, chord) - dot(along_shift, shift)
    twice = dot(chord, apply(pose.inertia, chord)) + dot(free_shift, push)
    return Twist(chord, shift, zoom), 0.5 * (twice + free_zoom * impulse.zoom), exact


@jitable
def advance(shot: Shot, turn: Mat3, step: Twist) -> Shot:
    """The group product, with ``turn`` for the step's rotation."""
    (x, y, depth), (dx, dy, dz) = shot.translation, step.shift
    depth = (depth + dz * math.exp(shot.zoom)) * math.exp(step.zoom)
    return Shot(multiply(shot.rotation, turn), (x + dx, y + dy, depth), shot.zoom + step.zoom)


@jitable
def mix(weights: tuple[float, float], a: Twist, b: Twist) -> Twist:
    u, v = weights
    zoom = u * a.zoom + v * b.zoom
    return Twist(combine(u, a.turn, v, b.turn), combine(u, a.shift, v, b.shift), zoom)


@jitable
def pair(a: Twist, b: Twist) -> float:
    return dot(a.turn, b.turn) + dot(a.shift, b.shift) + a.zoom * b.zoom


@jitable
def _twist(row: Array) -> Twist:
    return Twist(vec3(row, TURN), vec3(row, SHIFT), row[ZOOM])


@jitable
def _block(matrix: Array, top: int, left: int) -> Mat3:
    return vec3(matrix[top], left), vec3(matrix[top + 1], left), vec3(matrix[top + 2], left)


@jitable
def _less_outer(m: Mat3, a: Vec3, b: Vec3) -> Mat3:
    """``m − a bᵀ``."""
    return blend(1.0, m, -1.0, (scale(a[0], b), scale(a[1], b), scale(a[2], b)))
