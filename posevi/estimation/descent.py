"""ELGVI and LGVI for the pose, compiled.

A run is a series of legs. Each leg starts from rest at ``t = 1`` and is an unaltered trajectory of
the variational integrator, in a metric that stays fixed for the leg. It ends when its momentum
would carry it past the minimum. The next leg may then renew the metric.
"""

import math
from typing import NamedTuple

from posevi.estimation.chart import Chart, curvature_chart, identity_chart, left_gradient
from posevi.estimation.correspondences import Motion, PointRows, focal_length
from posevi.estimation.integrator import State, land, launch, match_energy
from posevi.estimation.method import (
    CONVERGED,
    DIVERGED,
    LGVI,
    MAX_STIFFENING,
    UNFINISHED,
    Fit,
    Method,
    expected_gain,
    is_near,
    negligible_gain,
    note,
    softer,
    stiffer,
)
from posevi.estimation.objective import Value, evaluate, measure_curvature
from posevi.geometry import Array
from posevi.geometry.small import ZERO, scale
from posevi.optim.bregman import Schedule
from posevi.runtime.compiling import jitable

START_TIME = 1.0
_LONGEST_LEG = 12
_BLOW_UP = 4.0  # times the first cost; the exact, damped motion never climbs that high
_STILL_FITS = 1e-2  # a metric is kept while a leg leaves less than this share of the gain


class _Place(NamedTuple):
    """Where a run stands, and its counts so far."""

    motion: Motion
    value: Value
    steps: int
    fallbacks: int


@jitable
def integrate(problem: PointRows, motion: Motion, method: Method, trace: Array) -> Fit:
    here = _Place(motion, evaluate(problem, motion), 0, 0)
    note(trace, 0, motion, here.value.cost, START_TIME, 0.0)
    chart, gain = identity_chart(ZERO, 1.0), math.inf
    legs, stiffening, renew, diverged = 0, 0.0, True, False
    while True:
        if renew:
            curvature = measure_curvature(problem, here.motion, is_near(gain, here.value.cost))
            chart = curvature_chart(curvature, here.motion, stiffening)
            gain = _gain(chart, here)
        settled = gain * (1.0 + stiffening) <= negligible_gain(problem, method, here.value.cost)
        spent = here.steps >= method.max_iterations or stiffening > MAX_STIFFENING
        if settled or spent or diverged:
            outcome = DIVERGED if diverged else CONVERGED if settled else UNFINISHED
            restarts = max(legs - 1, 0)
            return Fit(here.motion, here.value.cost, outcome, here.steps, restarts, here.fallbacks)

        if method.plain:
            # The paper's cost is the sum of squares in normalised coordinates, about the origin.
            chart = identity_chart(scale(-1.0, problem.centre), 0.5 * focal_length(problem) ** 2)
        there, diverged = _leg(problem, chart, here, method, trace, stiffening)
        gained, left = here.value.cost - there.value.cost, _gain(chart, there)
        renew = method.plain or stiffening > 0.0 or not left < _STILL_FITS * gain
        if gained > 0.75 * gain:
            stiffening = softer(stiffening)
        elif renew and not gained > 0.25 * gain:
            stiffening = stiffer(stiffening)
        here, gain, legs = there, left, legs + 1


@jitable
def _gain(chart: Chart, place: _Place) -> float:
    return expected_gain(chart, left_gradient(chart, place.motion, place.value))


@jitable
def _leg(
    problem: PointRows, chart: Chart, start: _Place, method: Method, trace: Array, stiffening: float
) -> tuple[_Place, bool]:
    """Integrate from rest until it is time to restart. Return the lowest place, and any blow-up."""
    schedule, restarting = Schedule(method.p, method.C, 1.0), not method.plain
    lowest, least, steps, fallbacks = start
    state = State(lowest, least, left_gradient(chart, lowest, least), (ZERO, ZERO), START_TIME)
    h, energy, failed = method.h, math.nan, False  # with no energy to match, h stays as it is
    last = min(method.max_iterations, steps + _LONGEST_LEG) if restarting else method.max_iterations
    while steps < last and not failed:
        move = launch(schedule, chart, state, h)
        overshoots = move.predicted_gain < 0.5 * expected_gain(chart, state.gradient)
        if restarting and overshoots and state.t > START_TIME:
            break
        if method.solver == LGVI:
            move, there, energy, fell_back = match_energy(
                problem, schedule, chart, state, move, energy
            )
        else:
            there, fell_back = evaluate(problem, move.end), False
        fallbacks += fell_back or not move.exact

        acceptable = there.cost < (least.cost if restarting else _BLOW_UP * start.value.cost)
        failed = not (acceptable and move.exact)
        if acceptable:
            state, h, steps = land(schedule, chart, state, move, there), move.h, steps + 1
            note(trace, steps, state.motion, there.cost, state.t, stiffening)
        if there.cost < least.cost:
            lowest, least = move.end, there
    return _Place(lowest, least, steps, fallbacks), failed and method.plain
