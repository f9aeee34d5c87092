"""What `minimize` returns."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from posevi.geometry.arrays import Array
from posevi.optim.group import Element
from posevi.optim.method import State


class Status(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STOPPED = "stopped"  # the callback returned True
    STALLED = "stalled"  # the method found no further step
    DIVERGED = "diverged"  # the steps overflowed, or became too long for the group
    NOT_FINITE = "not_finite"  # the cost or the gradient was NaN or infinite


@dataclass(frozen=True, eq=False)
class History:
    """The path, with one entry for the start and one for each iteration."""

    t: Array  # the method's time, which a restart sets back to t0
    h: Array  # the step that led to each point; NaN for the start
    cost: Array
    gradient_norm: Array
    momentum: Array
    x: tuple[Element, ...]

    @classmethod
    def of(cls, states: list[State]) -> "History":
        return cls(
            t=np.array([state.t for state in states]),
            h=np.array([np.nan] + [state.h for state in states[1:]]),
            cost=np.array([state.cost for state in states]),
            gradient_norm=np.linalg.norm([state.gradient for state in states], axis=1),
            momentum=np.array([state.momentum for state in states]),
            x=tuple(state.x for state in states),
        )


@dataclass(frozen=True, eq=False)
class Result:
    """The end of a run.

    ``x`` is the last finite point. Accelerated methods oscillate, so ``best_x`` may be another.
    """

    x: Element
    cost: float
    status: Status
    message: str
    best_x: Element = field(repr=False)
    best_cost: float
    iterations: int
    cost_evaluations: int  # includes the evaluations for finite differences
    gradient_evaluations: int
    restarts: int
    fallbacks: int  # steps whose implicit equation had no usable root
    history: History | None = field(repr=False)

    @property
    def ok(self) -> bool:
        return self.status is Status.CONVERGED
