"""What the methods share: their state, their parameters and the rule for restarting."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from posevi.errors import InputError
from posevi.geometry.arrays import Array
from posevi.optim.bregman import Schedule
from posevi.optim.group import Element
from posevi.optim.problem import Problem


class State(NamedTuple):
    """A point of the path, as a callback sees it."""

    x: Element
    cost: float
    gradient: Array  # at x, except that the splitting methods evaluate it in mid-step
    t: float
    h: float  # the time step that led to this point
    step: Array  # the last step as a vector of the Lie algebra, to first order
    momentum: Array  # J times the velocity: the paper's momentum divided by phi(t)
    exact: bool = True  # False if the last step was too long for its implicit equation
    memory: Any = None  # any other data that the method keeps between steps


class Stalled(Exception):
    """A method can find no further step. The message says why."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A rule for one step of length ``h``. The time ``t`` starts at ``t0``.

    With ``restart``, a step that ends going uphill sets the momentum to zero and ``t`` to ``t0``.
    """

    h: float = 0.01
    t0: float = 1.0
    restart: bool = False

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.type is float):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0.0 < float(value) < math.inf:
                raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.t0 + self.h == self.t0:
            raise InputError(
                f"h = {self.h:g} is too short to advance the time from t0 = {self.t0:g}."
            )

    @abstractmethod
    def step(self, problem: Problem, state: State) -> State:
        """The next state."""

    def at_rest(self, x: Element, cost: float, gradient: Array) -> State:
        """The state with zero momentum from which a run starts or restarts."""
        zero = np.zeros(gradient.size)
        return State(x, cost, gradient, self.t0, self.h, zero, zero)

    def advance(self, problem: Problem, state: State) -> State:
        """Restart if that is due, and then take one step."""
        if self.restart and state.gradient.dot(state.step) > 0.0:
            problem.restarts += 1
            state = self.at_rest(state.x, state.cost, state.gradient)
        return self.step(problem, state)


@dataclass(frozen=True, kw_only=True)
class BregmanMethod(Method):
    """A discretisation of the Bregman dynamics, whose cost falls as ``t^-p``.

    ``C`` scales the cost, and ``lam`` is the paper's λ, which adds damping.
    """

    p: float = 2.0
    C: float = 1.0
    lam: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lam < 1.0:
            raise InputError(f"lam must be at least 1, not {self.lam:g}.")

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.p, self.C, self.lam)
