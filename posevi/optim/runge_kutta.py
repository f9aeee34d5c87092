"""Runge–Kutta methods on the continuous Bregman equations.

They integrate the entries of the point without a constraint, so the point drifts off the group.
The paper uses these methods to show that drift, so it is not corrected here.
"""

import math
from dataclasses import dataclass

import numpy as np

from posevi.geometry.arrays import Array
from posevi.optim.bregman import Schedule, force
from posevi.optim.group import Element, flatten, unflatten
from posevi.optim.method import BregmanMethod, Stalled, State
from posevi.optim.problem import Problem


@dataclass(frozen=True, kw_only=True)
class RK4(BregmanMethod):
    """The classical fourth-order method: a fixed step, and four gradients per step."""

    def step(self, problem: Problem, state: State) -> State:
        field, t, h = _Field(self.schedule, problem, state.x), state.t, self.h
        y = flatten((state.x, state.momentum))
        k1 = field.rate(t, state.x, state.momentum, state.gradient)
        k2 = field(t + 0.5 * h, y + 0.5 * h * k1)
        k3 = field(t + 0.5 * h, y + 0.5 * h * k2)
        k4 = field(t + h, y + h * k3)
        x, momentum = field.split(y + h / 6.0 * (k1 + 2.0 * (k2 + k3) + k4))
        step = 0.5 * h * problem.group.velocity(state.momentum + momentum)
        return State(x, problem.cost(x), problem.gradient(x), t + h, h, step, momentum)


@dataclass(frozen=True, kw_only=True)
class RK45(BregmanMethod):
    """SciPy's Dormand–Prince pair, from a first step of ``h``.

    ``accuracy`` is both its relative and its absolute tolerance.
    """

    accuracy: float = 1e-8

    def step(self, problem: Problem, state: State) -> State:
        field, solver = _Field(self.schedule, problem, state.x), state.memory
        if solver is None:
            from scipy import integrate

            y = flatten((state.x, state.momentum))
            solver = integrate.RK45(
                field,
                state.t,
                y,
                math.inf,
                first_step=self.h,
                rtol=self.accuracy,
                atol=self.accuracy,
            )
        if solver.step() is not None:
            raise Stalled("RK45 cannot reach its accuracy with any step. Is the gradient finite?")
        x, momentum = field.split(solver.y)
        t, h = float(solver.t), float(solver.step_size)
        step = 0.5 * h * problem.group.velocity(state.momentum + momentum)
        gradient = problem.latest_gradient  # the pair's last stage is at the new point
        return State(x, problem.cost(x), gradient, t, h, step, momentum, memory=solver)


@dataclass(frozen=True)
class _Field:
    """The Bregman equations for one vector that holds the point's entries and the momentum."""

    schedule: Schedule
    problem: Problem
    like: Element

    def __call__(self, t: float, y: Array) -> Array:
        x, momentum = self.split(y)
        return self.rate(t, x, momentum, self.problem.gradient(x))

    def split(self, y: Array) -> tuple[Element, Array]:
        dimension = self.problem.group.dimension
        return unflatten(y[:-dimension], self.like), y[-dimension:]

    def rate(self, t: float, x: Element, momentum: Array, gradient: Array) -> Array:
        group, schedule = self.problem.group, self.schedule
        xi, damping = group.velocity(momentum), (schedule.lam * schedule.p + 1.0) / t
        change = group.coadjoint(xi, momentum) - damping * momentum - force(schedule, t) * gradient
        return np.concatenate((flatten(group.tangent(x, xi)), change))
