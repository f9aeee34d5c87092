"""The default method: ELGVI with restarts, and a step size that adapts to the cost.

The step size follows an estimate of the gradient's Lipschitz constant ``L``, which is the largest
eigenvalue of the Hessian along the path.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from posevi.optim.bregman import Schedule
from posevi.optim.group import Move, norm
from posevi.optim.method import Method, Stalled, State
from posevi.optim.problem import ROUNDING, Problem
from posevi.optim.variational import finish_step, lipschitz_estimate, start_step

_FIRST_STEP = 0.5  # the length of the first step, in the group's own units
_STEP_SCALE = 3.0  # the value of h² × force(t) × L; the integrator is stable below 4
_SHORTEN_ABOVE = 1.2  # shorten the step if the measured L is over this multiple of the assumed L
_LENGTHEN_BELOW = 0.5  # lengthen the step if the measured L is under this multiple of the assumed L
_MAX_GROWTH = 100.0  # one restart lengthens the step by at most this factor
_MAX_BACKTRACKS = 100
_STALLED = "No step lowers the cost. Try check_gradient, or a larger tolerance for a noisy cost."


class _Scale(NamedTuple):
    """The method's current estimate of the scale of the cost."""

    noise: float  # the rounding error of a cost that is as large as the initial one
    assumed: float  # the Lipschitz constant from which C is computed
    patience: int = 1  # the number of steps between two checks for a smaller constant
    steps: int = 0  # the number of steps since the last check
    measured: float = 0.0  # the largest Lipschitz estimate since the last check


@dataclass(frozen=True, kw_only=True)
class Automatic(Method):
    """ELGVI with ``p = 2``, restarts, and a ``C`` that follows the gradient's Lipschitz constant.

    The change of the gradient over a step estimates that constant at no extra cost. ``C`` changes
    only at a restart. A step that raises the cost, or makes it NaN, is repeated with zero momentum.
    """

    h: float = 1.0
    t0: float = 3.0

    def advance(self, problem: Problem, state: State) -> State:
        if state.memory is None:
            slope = norm(problem.group.velocity(state.gradient))
            scale = _Scale(ROUNDING * abs(state.cost), slope / _FIRST_STEP or 1.0)
            return self.step(problem, state._replace(memory=scale))
        noise, assumed, patience, steps, measured = scale = state.memory
        if measured > _SHORTEN_ABOVE * assumed:
            # An ill-conditioned cost looks flat until a longer step excites its steep directions,
            # so wait twice as long before the step is lengthened again.
            scale = _Scale(noise, measured, 2 * patience)
        elif steps >= patience:
            flat = measured < _LENGTHEN_BELOW * assumed and state.gradient.any()
            scale = _Scale(
                noise, max(measured, assumed / _MAX_GROWTH) if flat else assumed, patience
            )
        if scale.assumed != assumed or state.gradient.dot(state.step) > 0.0:
            state = self._restart(problem, state)
        return self.step(problem, state._replace(memory=scale))

    def step(self, problem: Problem, state: State) -> State:
        noise, assumed, patience, steps, measured = state.memory
        for _ in range(_MAX_BACKTRACKS):
            schedule = Schedule(2.0, _STEP_SCALE / (4.0 * assumed * self.h**2), 1.0)
            move = start_step(schedule, problem, state, self.h)
            cost = problem.cost(move.x) if move.exact else math.inf
            rounding = noise + 1e-12 * abs(state.cost)
            if cost <= state.cost + rounding:
                measured = max(measured, lipschitz_estimate(problem, state, move))
                scale = _Scale(noise, assumed, patience, steps + 1, measured)
                return finish_step(schedule, problem, state, self.h, move, cost, scale)
            if state.t > self.t0:
                state = self._restart(problem, state)
            elif move.exact and _is_hopeless(problem, state, move, rounding):
                break
            else:
                assumed *= 4.0
        raise Stalled(_STALLED)

    def _restart(self, problem: Problem, state: State) -> State:
        problem.restarts += 1
        return self.at_rest(state.x, state.cost, state.gradient)


def _is_hopeless(problem: Problem, state: State, move: Move, rounding: float) -> bool:
    """Whether a shorter step cannot help after this one was rejected.

    That is so if its predicted decrease is near the rounding error, and it did not overshoot.
    """
    predicted = -state.gradient.dot(move.step)
    return predicted < 10.0 * rounding and not problem.gradient(move.x).dot(move.step) > 0.0
