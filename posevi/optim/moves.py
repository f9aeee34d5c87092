"""The implicit equation of a variational step on SO(3) and on SO(3)×Rⁿ.

For a turn ``F`` with unit quaternion ``(w, q)``, let the chord be ``xi = 2 q``. The paper's
``T_d = tr((I − F) J_d)`` is exactly ``xi·J xi / 2``. Appending the shift ``dx`` to ``xi`` and
putting any metric for ``J`` gives a symmetric ``T_d`` that couples rotation and translation.
With ``y = M xi``, the move for an impulse ``a`` satisfies

    a_rotation = w y_rotation + q × y_rotation,        a_translation = y_translation.
"""

import math
from typing import Any, NamedTuple

from posevi.geometry.small import (
    Mat3,
    Vec3,
    add,
    apply,
    apply_transposed,
    combine,
    cross,
    dot,
    inverse,
    rotation_from_quaternion,
    scale,
    subtract,
    transpose,
)
from posevi.geometry.vectors import (
    Matrix,
    Vector,
    inner,
    inverse_positive_definite,
    matvec,
    transposed,
    weighted_sum,
)
from posevi.runtime.compiling import jitable
from posevi.runtime.unrolling import unrolled


class Metric(NamedTuple):
    """The metric ``[[A, B], [Bᵀ, D]]`` on SO(3)×Rⁿ, with its last n coordinates eliminated."""

    inertia: Mat3  # A − B D⁻¹ Bᵀ
    inverse_inertia: Mat3
    coupling: Matrix  # B D⁻¹
    inverse_mass: Matrix  # D⁻¹


@unrolled
def factor_metric(M: Matrix) -> Metric:
    inverse_mass = inverse_positive_definite(tuple(row[3:] for row in M[3:]))
    coupling = tuple(matvec(inverse_mass, row[3:]) for row in M[:3])
    inertia: Any = tuple(
        weighted_sum(1.0, row[:3], -1.0, matvec(coupling, row[3:])) for row in M[:3]
    )
    return Metric(inertia, inverse_positive_definite(inertia), coupling, inverse_mass)


@unrolled
def velocity(metric: Metric, momentum: Vector) -> Vector:
    """``M⁻¹ momentum``."""
    reduced = weighted_sum(1.0, momentum[:3], -1.0, matvec(metric.coupling, momentum[3:]))
    return _with_translation(metric, matvec(metric.inverse_inertia, reduced), momentum)[0]


@unrolled
def kinetic_energy(metric: Metric, momentum: Vector) -> float:
    """``momentum·M⁻¹ momentum / 2``."""
    return 0.5 * inner(momentum, velocity(metric, momentum))


@unrolled
def _with_translation(metric: Metric, chord: Any, impulse: Vector) -> tuple[Vector, float]:
    """The whole move, given its chord and the impulse, and its ``T_d``."""
    free = matvec(metric.inverse_mass, impulse[3:])
    shift = weighted_sum(1.0, free, -1.0, matvec(transposed(metric.coupling), chord))
    kinetic = 0.5 * (inner(chord, matvec(metric.inertia, chord)) + inner(free, impulse[3:]))
    return (*chord, *shift), kinetic


@jitable
def turn_of_chord(chord: Vec3) -> Mat3:
    """The rotation ``F`` whose chord is given."""
    q = scale(0.5, chord)
    return rotation_from_quaternion(math.sqrt(max(1.0 - dot(q, q), 0.0)), q)


@jitable
def isotropic_chord(a: Vec3) -> tuple[Vec3, bool]:
    """The closed form for ``J = I``, a turn by ``asin |a|`` about ``a``, and whether it exists.

    From ``|a| = 1`` on it does not, and the nearest turn, a right angle, stands in.
    """
    sine2 = dot(a, a)
    if sine2 < 1.0:
        return scale(math.sqrt(2.0 / (1.0 + math.sqrt(1.0 - sine2))), a), True
    return scale(math.sqrt(2.0 / sine2), a), False


@jitable
def newton_chord(inertia: Mat3, inverse_inertia: Mat3, bias: Vec3, a: Vec3) -> tuple[Vec3, bool]:
    """Solve ``w y + q × y = a`` with ``y = inertia xi + bias``, and say whether that succeeded.

    Where Newton's method finds no turn below a right angle, the linearised equation's answer,
    cut to a right angle, stands in.
    """
    linear = apply(inverse_inertia, subtract(a, bias))
    chord, columns = linear, transpose(inertia)
    for _ in range(12):
        size2 = dot(chord, chord)
        if not size2 < 2.0:
            break
        w, q = math.sqrt(1.0 - 0.25 * size2), scale(0.5, chord)
        y = add(apply(inertia, chord), bias)
        miss = subtract(add(scale(w, y), cross(q, y)), a)
        slopes = (
            _slope(w, q, y, columns[0], (1.0, 0.0, 0.0)),
            _slope(w, q, y, columns[1], (0.0, 1.0, 0.0)),
            _slope(w, q, y, columns[2], (0.0, 0.0, 1.0)),
        )
        correction = apply_transposed(inverse(slopes), miss)
        chord = subtract(chord, correction)
        if dot(correction, correction) <= 1e-16 * size2 + 1e-32:  # the next would be rounding
            return chord, True
    return scale(math.sqrt(2.0 / max(dot(linear, linear), 2.0)), linear), False


@jitable
def _slope(w: float, q: Vec3, y: Vec3, dy: Vec3, direction: Vec3) -> Vec3:
    """The derivative of ``w y + q × y`` as the chord moves along ``direction``."""
    through_w = combine(w, dy, -0.5 * dot(q, direction) / w, y)
    return add(through_w, combine(1.0, cross(q, dy), 0.5, cross(direction, y)))


@jitable
def untwist(chord: Vec3, a: Vec3) -> Vec3:
    """The ``y`` that solves ``w y + q × y = a`` for a given chord."""
    q = scale(0.5, chord)
    w = math.sqrt(1.0 - dot(q, q))
    return subtract(combine(w, a, dot(q, a) / w, q), cross(q, a))


@jitable
def coupled_move(metric: Metric, impulse: Vector) -> tuple[Vector, float, bool]:
    """The move for an impulse on SO(3)×Rⁿ, its ``T_d``, and whether it is exact.

    The first three entries of the move are the chord of its rotation.
    """
    bias = matvec(metric.coupling, impulse[3:])
    chord, exact = newton_chord(metric.inertia, metric.inverse_inertia, bias, impulse[:3])
    move, kinetic = _with_translation(metric, chord, impulse)
    return move, kinetic, exact
