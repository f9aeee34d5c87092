"""Splitting methods, which alternate between two updates, as the leapfrog method does.

A kick updates the momentum at a fixed point, and a drift moves the point at a fixed velocity.

SPLT and the Lie-NAG methods are from Tao and Ohsawa, "Variational Optimization on Lie Groups,
with Examples of Leading (Generalized) Eigenvalue Problems" (2020).
"""

import math
from dataclasses import dataclass, field

from posevi.geometry.arrays import Array
from posevi.optim.bregman import force, mass_ratio
from posevi.optim.group import Group
from posevi.optim.method import BregmanMethod, Method, State
from posevi.optim.problem import Problem


@dataclass(frozen=True, kw_only=True)
class SPLT(BregmanMethod):
    """Strang splitting: half a drift, a full kick at that point, and half a drift."""

    def step(self, problem: Problem, state: State) -> State:
        group, t, h = problem.group, state.t, self.h
        first = 0.5 * h * group.velocity(state.momentum)
        middle = group.retract(state.x, first)
        gradient = problem.gradient(middle)
        momentum = self._kick(state.momentum, gradient, t, t + 0.5 * h)
        momentum = self._kick(_precess(group, momentum, h), gradient, t + 0.5 * h, t + h)
        second = 0.5 * h * group.velocity(momentum)
        x = group.retract(middle, second)
        return State(x, problem.cost(x), gradient, t + h, h, first + second, momentum)

    def _kick(self, momentum: Array, gradient: Array, start: float, end: float) -> Array:
        """The exact solution of ``(phi momentum)' = −theta gradient``."""
        decay = mass_ratio(self.schedule, start, end)
        integral = end * force(self.schedule, end) - decay * start * force(self.schedule, start)
        return decay * momentum - integral / ((self.lam + 1.0) * self.p) * gradient


@dataclass(frozen=True, kw_only=True)
class LieNAGC(SPLT):
    """Nesterov's method for convex costs, which is `SPLT` with ``p = 2``."""

    p: float = field(default=2.0, init=False)


@dataclass(frozen=True, kw_only=True)
class LieNAGSC(Method):
    """Nesterov's method for strongly convex costs, with the constant friction ``gamma``.

    The damping is critical if ``gamma`` is twice the square root of the Hessian's smallest
    eigenvalue.
    """

    gamma: float = 1.0

    def step(self, problem: Problem, state: State) -> State:
        lost = -math.expm1(-self.gamma * self.h)
        momentum = (1.0 - lost) * state.momentum - lost / self.gamma * state.gradient
        return _drift(problem, state, _precess(problem.group, momentum, self.h), self.h)


@dataclass(frozen=True, kw_only=True)
class GradientDescent(Method):
    """``x exp(−h J⁻¹ gradient)``."""

    def step(self, problem: Problem, state: State) -> State:
        return _drift(problem, state, -state.gradient, self.h)


def _drift(problem: Problem, state: State, momentum: Array, h: float) -> State:
    step = h * problem.group.velocity(momentum)
    x = problem.group.retract(state.x, step)
    return State(x, problem.cost(x), problem.gradient(x), state.t + h, h, step, momentum)


def _precess(group: Group, momentum: Array, h: float) -> Array:
    """A midpoint step of ``momentum' = ad*_xi momentum``, which is 0 on SO(3) with ``J = I``."""
    rate = group.coadjoint(group.velocity(momentum), momentum)
    if not rate.dot(rate):
        return momentum
    middle = momentum + 0.5 * h * rate
    return momentum + h * group.coadjoint(group.velocity(middle), middle)
