"""The paper's Lie group variational integrators."""

import math
from dataclasses import dataclass

from posevi.optim import bregman, stepsize
from posevi.optim.bregman import Schedule
from posevi.optim.group import Move
from posevi.optim.method import BregmanMethod, Stalled, State
from posevi.optim.problem import Problem


@dataclass(frozen=True, kw_only=True)
class ELGVI(BregmanMethod):
    """The explicit variational integrator: a fixed step, and one gradient per step."""

    def step(self, problem: Problem, state: State) -> State:
        move = start_step(self.schedule, problem, state, self.h)
        return finish_step(self.schedule, problem, state, self.h, move, problem.cost(move.x))


@dataclass(frozen=True, kw_only=True)
class LGVI(BregmanMethod):
    """The variational integrator whose step sizes solve the discrete energy equation.

    The first step has the length ``h``. If the equation has no root near the last step size, that
    size is kept and a fallback is counted. It is halved if it is too long for the group, or if the
    step raises the cost and is too long for the gradient's local Lipschitz constant.
    """

    def step(self, problem: Problem, state: State) -> State:
        if state.t + state.h == state.t:
            raise Stalled("LGVI's step has shrunk to nothing. Try ELGVI, or set restart=True.")
        force = bregman.force(self.schedule, state.t)
        kinetic = 0.5 * float(state.momentum.dot(problem.group.velocity(state.momentum)))
        energy = math.nan if state.memory is None else state.memory
        search = stepsize.begin_search(state.h, energy, kinetic + force * state.cost)
        while search.outcome == stepsize.SEARCHING:
            move, cost, leaving, arriving = self._try(problem, state, search.h)
            search = stepsize.tell(search, leaving if move.exact else math.inf)
        h = search.h
        if search.outcome == stepsize.FALLBACK and move.exact:  # `finish_step` counts inexact moves
            problem.fallbacks += 1
            if cost > state.cost and h * h * force * lipschitz_estimate(problem, state, move) > 1.0:
                h *= 0.5
                move, cost, _, arriving = self._try(problem, state, h)
        return finish_step(self.schedule, problem, state, h, move, cost, arriving)

    def _try(self, problem: Problem, state: State, h: float) -> tuple[Move, float, float, float]:
        """A step's move, the cost at its end, and its two discrete energies."""
        move = start_step(self.schedule, problem, state, h)
        cost = problem.cost(move.x)
        leaving, arriving = bregman.discrete_energies(
            self.schedule, state.t, h, move.kinetic, state.cost, cost
        )
        return move, cost, leaving, arriving


def start_step(schedule: Schedule, problem: Problem, state: State, h: float) -> Move:
    """Apply the first half of the momentum update, and solve for the move on the group."""
    u, v = bregman.launch_weights(schedule, state.t, h)
    return problem.group.move(state.x, u * state.momentum + v * state.gradient)


def finish_step(
    schedule: Schedule,
    problem: Problem,
    state: State,
    h: float,
    move: Move,
    cost: float,
    memory: object = None,
) -> State:
    """Take ``move``, and apply the second half of the momentum update."""
    problem.fallbacks += not move.exact
    gradient = problem.gradient(move.x)
    u, v = bregman.land_weights(schedule, state.t, h)
    momentum = u * move.carried + v * gradient
    return State(move.x, cost, gradient, state.t + h, h, move.step, momentum, move.exact, memory)


def lipschitz_estimate(problem: Problem, state: State, move: Move) -> float:
    """The gradient's change divided by the move's length, both measured in the group's metric."""
    change = problem.gradient(move.x) - state.gradient
    square = float(change.dot(problem.group.velocity(change)))
    return math.sqrt(0.5 * square / move.kinetic) if move.kinetic else 0.0
