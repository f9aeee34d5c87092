"""One step of ELGVI or LGVI on the pose: the equations of `posevi.optim`, on tuples."""

import math
from typing import NamedTuple

from posevi.estimation.chart import Chart, Tangent, advance, left_gradient, pair
from posevi.estimation.correspondences import Motion, PointRows
from posevi.estimation.method import expected_gain
from posevi.estimation.objective import Value, evaluate
from posevi.geometry.small import Mat3, apply_transposed, combine
from posevi.optim.bregman import Schedule, discrete_energies, force, land_weights, launch_weights
from posevi.optim.moves import coupled_move, turn_of_chord
from posevi.optim.stepsize import FALLBACK, SEARCHING, begin_search, tell
from posevi.runtime.compiling import jitable


class State(NamedTuple):
    motion: Motion
    value: Value
    gradient: Tangent
    momentum: Tangent
    t: float


class Move(NamedTuple):
    """A step that is worked out but not yet taken."""

    h: float
    impulse: Tangent
    turn: Mat3
    end: Motion
    kinetic: float
    predicted_gain: float  # if the metric were the Hessian
    exact: bool


@jitable
def launch(schedule: Schedule, chart: Chart, state: State, h: float) -> Move:
    """Half a kick, and the move that it causes."""
    impulse = _mix(launch_weights(schedule, state.t, h), state.momentum, state.gradient)
    chord, shift, kinetic, exact = coupled_move(chart.metric, impulse[0], impulse[1])
    turn, gain = turn_of_chord(chord), -pair(state.gradient, (chord, shift)) - kinetic
    return Move(h, impulse, turn, advance(chart, state.motion, turn, shift), kinetic, gain, exact)


@jitable
def land(schedule: Schedule, chart: Chart, state: State, move: Move, there: Value) -> State:
    """Take the move, and the other half of the kick."""
    gradient = left_gradient(chart, move.end, there)
    carried = apply_transposed(move.turn, move.impulse[0]), move.impulse[1]
    momentum = _mix(land_weights(schedule, state.t, move.h), carried, gradient)
    return State(move.end, there, gradient, momentum, state.t + move.h)


@jitable
def match_energy(
    problem: PointRows, schedule: Schedule, chart: Chart, state: State, move: Move, energy: float
) -> tuple[Move, Value, float, bool]:
    """LGVI's move, which leaves with ``energy``; ``move`` is the first trial.

    Also returns the value and the energy at its end, and whether it is a fallback.
    """
    t, cost = state.t, state.value.cost
    continuous_energy = expected_gain(chart, state.momentum) + force(schedule, t) * cost
    search = begin_search(move.h, energy, continuous_energy)
    while True:
        there = evaluate(problem, move.end)
        leaving, arriving = discrete_energies(schedule, t, move.h, move.kinetic, cost, there.cost)
        search = tell(search, leaving if move.exact else math.inf)
        if search.outcome != SEARCHING:
            return move, there, arriving, search.outcome == FALLBACK
        move = launch(schedule, chart, state, search.h)


@jitable
def _mix(weights: tuple[float, float], a: Tangent, b: Tangent) -> Tangent:
    u, v = weights
    return combine(u, a[0], v, b[0]), combine(u, a[1], v, b[1])
