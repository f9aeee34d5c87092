"""The time-dependent coefficients of the Bregman integrators, for any group.

The Lagrangian is ``phi(t) |xi|²/2 − theta(t) f(g)`` with ``phi = t^(λp+1)/p`` and
``theta = C p t^((λ+1)p−1)``. Both overflow on long runs, so momentum and energy are stored divided
by ``phi(t)``, and only ratios of nearby times are raised to the large power. One step is

    a  = u momentum + v gradient            the first half of the momentum update
    f  = the group's move for ``a``         solves Ad*_{f⁻¹} T*L_f D T_d(f) = a
    g' = g f
    momentum' = u' Ad*_f a + v' gradient'   the second half of the momentum update

The vector ``a`` is called the impulse. `launch_weights` gives ``(u, v)`` and `land_weights` gives
``(u', v')``. The Python loop of `minimize`, the compiled pose solver and bundle adjustment all call
these functions.
"""

from typing import NamedTuple

from posevi.runtime.compiling import jitable


class Schedule(NamedTuple):
    """The paper's p, C and λ."""

    p: float
    C: float
    lam: float


@jitable
def force(schedule: Schedule, t: float) -> float:
    """``theta(t) / phi(t)``, the factor of the gradient in the equation of motion."""
    return schedule.C * schedule.p**2 * t ** (schedule.p - 2.0)


@jitable
def mass_ratio(schedule: Schedule, t: float, other: float) -> float:
    """``phi(t) / phi(other)``, computed without overflow."""
    return (t / other) ** (schedule.lam * schedule.p + 1.0)


@jitable
def launch_weights(schedule: Schedule, t: float, h: float) -> tuple[float, float]:
    """``(u, v)`` of ``a = u momentum + v gradient``, for the step from ``t`` to ``t + h``."""
    u = h * mass_ratio(schedule, t, t + 0.5 * h)
    return u, -0.5 * h * force(schedule, t) * u


@jitable
def land_weights(schedule: Schedule, t: float, h: float) -> tuple[float, float]:
    """``(u, v)`` of ``momentum' = u Ad*_f a + v gradient'``, for the same step.

    This is the paper's update for a general group, which is accurate to second order. The special
    form that the paper prints for SO(3) is accurate only to first order.
    """
    return mass_ratio(schedule, t + 0.5 * h, t + h) / h, -0.5 * h * force(schedule, t + h)


@jitable
def discrete_energies(
    schedule: Schedule, t: float, h: float, kinetic: float, cost: float, next_cost: float
) -> tuple[float, float]:
    """``E_k / phi(t)`` and ``E_k+1 / phi(t + h)`` of a step whose move has ``T_d = kinetic``.

    LGVI chooses ``h`` so that the energy at the start of a step equals the energy at the end of
    the previous step.
    """
    middle, end = t + 0.5 * h, t + h
    mass_power = schedule.lam * schedule.p + 1.0
    theta_power = mass_power + schedule.p - 2.0
    growth = mass_ratio(schedule, end, t)
    moving = mass_ratio(schedule, middle, t) * kinetic / (h * h)
    moving_rate = 0.5 * h * mass_power / middle
    here = 0.5 * force(schedule, t) * cost
    there = 0.5 * force(schedule, end) * growth * next_cost
    leaving = moving * (1.0 + moving_rate) + here * (1.0 - h * theta_power / t) + there
    arriving = moving * (1.0 - moving_rate) + here + there * (1.0 + h * theta_power / end)
    return leaving, arriving / growth
