"""One step of ELGVI or LGVI on SO(3)×Rⁿ: the equations of `posevi.optim`, on tuples."""

import math
from typing import NamedTuple

from posevi.estimation.chart import Chart
from posevi.estimation.correspondences import Objective
from posevi.estimation.objective import Value, evaluate
from posevi.estimation.problem import Model
from posevi.geometry.small import Mat3, apply_transposed
from posevi.geometry.vectors import Vector, inner, weighted_sum
from posevi.optim.bregman import Schedule, discrete_energies, force, land_weights, launch_weights
from posevi.optim.moves import coupled_move, kinetic_energy, turn_of_chord
from posevi.optim.stepsize import FALLBACK, SEARCHING, begin_search, tell
from posevi.runtime.compiling import jitable


class PhasePoint(NamedTuple):
    """The state of the integrator. The gradient and the momentum are in the chart's coordinates."""

    model: Model
    cost: float
    gradient: Vector
    momentum: Vector
    t: float


class TrialStep(NamedTuple):
    """A step that has been computed but not yet accepted."""

    h: float
    impulse: Vector
    turn: Mat3
    end: Model
    kinetic: float
    predicted_gain: float  # The fall of the cost if the metric were its Hessian.
    exact: bool  # Whether the step's implicit equation has a solution.


@jitable
def launch(schedule: Schedule, chart: Chart, state: PhasePoint, h: float) -> TrialStep:
    """Apply the first half of the force, and compute the step that results."""
    keep, push = launch_weights(schedule, state.t, h)
    impulse = weighted_sum(keep, state.momentum, push, state.gradient)
    step, kinetic, exact = coupled_move(chart.metric, impulse)
    turn = turn_of_chord(step[:3])
    end = chart.retraction.move(state.model, turn, step)
    return TrialStep(h, impulse, turn, end, kinetic, -inner(state.gradient, step) - kinetic, exact)


@jitable
def land(
    schedule: Schedule, chart: Chart, state: PhasePoint, step: TrialStep, value: Value
) -> PhasePoint:
    """Accept the step, whose end has the given value, and apply the second half of the force."""
    gradient = chart.retraction.pull_back(step.end, value.gradient)
    transported = apply_transposed(step.turn, step.impulse[:3]) + step.impulse[3:]
    keep, push = land_weights(schedule, state.t, step.h)
    momentum = weighted_sum(keep, transported, push, gradient)
    return PhasePoint(step.end, value.cost, gradient, momentum, state.t + step.h)


@jitable
def match_energy(
    objective: Objective,
    schedule: Schedule,
    chart: Chart,
    state: PhasePoint,
    step: TrialStep,
    energy: float,
) -> tuple[TrialStep, Value, float, bool]:
    """LGVI's step, whose length is such that it starts with ``energy``. ``step`` is tried first.

    The other results are the value and the energy at its end, and whether it is a fallback.
    """
    t, cost = state.t, state.cost
    kinetic = abs(kinetic_energy(chart.metric, state.momentum))
    search = begin_search(step.h, energy, kinetic + force(schedule, t) * cost)
    while True:
        value = evaluate(objective, step.end)
        leaving, arriving = discrete_energies(schedule, t, step.h, step.kinetic, cost, value.cost)
        search = tell(search, leaving if step.exact else math.inf)
        if search.outcome != SEARCHING:
            return step, value, arriving, search.outcome == FALLBACK
        step = launch(schedule, chart, state, search.h)
