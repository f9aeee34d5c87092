"""The one local optimiser: ELGVI, LGVI or Levenberg-Marquardt, for any problem.

A descent is a series of cycles. A cycle of an integrator starts from rest at ``t = 1`` and is an
unaltered trajectory of the variational integrator, in a metric that stays fixed during the cycle.
It ends when the momentum would carry it past the minimum. A cycle of Levenberg-Marquardt is one
step. Between two cycles, the metric and its damping may be updated.
"""

import math
from typing import NamedTuple

from posevi.estimation.chart import Chart, best_pivot, gauss_newton_chart
from posevi.estimation.correspondences import Objective
from posevi.estimation.damping import MAX_DAMPING, update_damping
from posevi.estimation.integrator import PhasePoint, land, launch, match_energy
from posevi.estimation.method import (
    CONVERGED,
    DIVERGED,
    LGVI,
    LM,
    START_TIME,
    UNFINISHED,
    Fit,
    Method,
    record,
)
from posevi.estimation.objective import Value, add_prior, evaluate, gauss_newton_hessian
from posevi.estimation.problem import Model
from posevi.geometry import Array
from posevi.geometry.small import rotation_from_vector
from posevi.geometry.vectors import Vector, identity_like, weighted_sum
from posevi.optim.bregman import Schedule
from posevi.optim.moves import factor_metric, kinetic_energy, velocity
from posevi.runtime.compiling import jitable

_MAX_CYCLE_STEPS = 12
_DIVERGENCE = 4.0  # The exact, damped motion never reaches this multiple of the first cost.
_KEEP_METRIC = 1e-2  # Keep the metric while a cycle leaves less than this share of the gain.
_CONVERGING = 0.02  # Once the predicted gain is under this share of the cost, the rest is noise.


class _Iterate(NamedTuple):
    """The best model so far, with the counts of the descent that reached it."""

    model: Model
    value: Value
    steps: int
    fallbacks: int


@jitable
def descend(objective: Objective, model: Model, method: Method, trace: Array) -> Fit:
    """Go from ``model`` to the nearest minimum of the cost."""
    here = _Iterate(model, evaluate(objective, model), 0, 0)
    record(trace, 0, model, here.value.cost, START_TIME, 0.0)
    # The paper's cost is the sum of squared errors in units of the focal length.
    mass = 0.5 * objective.focal * objective.focal
    plain_metric = factor_metric(identity_like(here.value.gradient, mass))
    plain_chart = Chart(objective.problem.retraction(method.origin), plain_metric)
    chart, gain, cycles, damping, stale, diverged = plain_chart, math.inf, 0, 0.0, True, False
    while True:
        cost = here.value.cost
        if stale:
            hessian = gauss_newton_hessian(objective, here.model, gain < _CONVERGING * cost)
            hessian = add_prior(objective, hessian, cost)
            retraction = objective.problem.retraction(best_pivot(here.model, hessian))
            chart = gauss_newton_chart(retraction, here.model, hessian, damping)
            gain = _predicted_gain(chart, here)
        converged = gain * (1.0 + damping) <= method.tolerance * cost + rounding_cost(objective)
        if converged or diverged or here.steps >= method.max_iterations or damping > MAX_DAMPING:
            outcome = DIVERGED if diverged else CONVERGED if converged else UNFINISHED
            restarts = 0 if method.solver == LM else max(cycles - 1, 0)
            return Fit(here.model, cost, outcome, here.steps, restarts, here.fallbacks)

        if method.solver == LM:
            there = _levenberg_marquardt_step(objective, chart, here, trace, damping)
        else:
            chart = plain_chart if method.plain else chart
            there, diverged = _integrate(objective, chart, here, method, trace, damping)
        remaining = _predicted_gain(chart, there)
        reusable = method.solver != LM and not method.plain and damping == 0.0
        stale = not (reusable and remaining < _KEEP_METRIC * gain)
        if stale:
            damping = update_damping(damping, (cost - there.value.cost) / gain)
        here, gain, cycles = there, remaining, cycles + 1


@jitable
def rounding_cost(objective: Objective) -> float:
    """The cost of rays that are 1e-10 rad off. Exact data stops there, above rounding errors."""
    error = 1e-10 * objective.focal
    return objective.size * error * error


@jitable
def _gradient(chart: Chart, at: _Iterate) -> Vector:
    return chart.retraction.pull_back(at.model, at.value.gradient)


@jitable
def _predicted_gain(chart: Chart, at: _Iterate) -> float:
    """How far the cost would fall if the metric were its Hessian."""
    return abs(kinetic_energy(chart.metric, _gradient(chart, at)))


@jitable
def _integrate(
    objective: Objective,
    chart: Chart,
    start: _Iterate,
    method: Method,
    trace: Array,
    damping: float,
) -> tuple[_Iterate, bool]:
    """One cycle of ELGVI or LGVI: its lowest point, and whether a plain integrator diverged."""
    schedule, restarting = Schedule(method.p, method.C, 1.0), not method.plain
    best, least, steps, fallbacks = start
    gradient = _gradient(chart, start)
    at_rest = weighted_sum(1.0, gradient, -1.0, gradient)
    state = PhasePoint(best, least.cost, gradient, at_rest, START_TIME)
    h, energy, failed = method.h, math.nan, False  # With no energy to match, LGVI keeps h.
    last = min(method.max_iterations, steps + _MAX_CYCLE_STEPS if restarting else 2**62)
    while steps < last and not failed:
        move = launch(schedule, chart, state, h)
        overshoots = move.predicted_gain < 0.5 * abs(kinetic_energy(chart.metric, state.gradient))
        if restarting and overshoots and state.t > START_TIME:
            break
        if method.solver == LGVI:
            move, value, energy, fell_back = match_energy(
                objective, schedule, chart, state, move, energy
            )
        else:
            value, fell_back = evaluate(objective, move.end), False
        fallbacks += fell_back or not move.exact

        acceptable = value.cost < (least.cost if restarting else _DIVERGENCE * start.value.cost)
        failed = not (acceptable and move.exact)
        if acceptable:
            state = land(schedule, chart, state, move, value)
            h, steps = move.h, steps + 1
            record(trace, steps, state.model, value.cost, state.t, damping)
        if value.cost < least.cost:
            best, least = move.end, value
    return _Iterate(best, least, steps, fallbacks), failed and method.plain


@jitable
def _levenberg_marquardt_step(
    objective: Objective, chart: Chart, start: _Iterate, trace: Array, damping: float
) -> _Iterate:
    """The damped Gauss-Newton step, or the start again if that step raises the cost."""
    ascent = velocity(chart.metric, _gradient(chart, start))
    step = weighted_sum(-1.0, ascent, 0.0, ascent)
    turn = rotation_from_vector(step[:3])
    model = chart.retraction.move(start.model, turn, step)
    value = evaluate(objective, model)
    if not value.cost < start.value.cost:
        return start
    record(trace, start.steps + 1, model, value.cost, START_TIME, damping)
    return _Iterate(model, value, start.steps + 1, 0)
