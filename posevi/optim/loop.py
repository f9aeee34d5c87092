"""The one loop that runs every method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from posevi.errors import InputError
from posevi.optim.automatic import Automatic
from posevi.optim.group import Element, Group, flatten, norm
from posevi.optim.groups import Rn
from posevi.optim.method import Method, Stalled, State
from posevi.optim.problem import Cost, Gradient, Problem
from posevi.optim.result import History, Result, Status
from posevi.optim.stationarity import is_confirmed, looks_stationary

Callback = Callable[[State], object]

_MESSAGES = {
    Status.CONVERGED: "The gradient has vanished to within the tolerance.",
    Status.MAX_ITERATIONS: "The run used all of max_iterations.",
    Status.STOPPED: "The callback ended the run.",
    Status.DIVERGED: "The steps grew without bound. If the cost has a minimum, lower h, C or p, "
    "or set restart=True.",
    Status.NOT_FINITE: "The cost or its gradient is not finite at the start, or at the point that "
    "follows x. Check the function's domain, or lower h.",
}


def minimize(
    cost: Cost,
    x0: Element,
    *,
    gradient: Gradient | None = None,
    group: Group | None = None,
    method: Method | None = None,
    max_iterations: int = 10_000,
    tolerance: float | None = None,
    record: bool = False,
    callback: Callback | None = None,
) -> Result:
    """Minimise ``cost`` over ``group``, starting from ``x0`` with zero momentum.

    Args:
        cost: takes a point of the group and returns a number.
        x0: the start. It is not modified.
        gradient: takes a point and returns the left-trivialised gradient, whose entry ``i`` is
            the slope of ``cost(x exp(s e_i))``. By default, central differences.
        group: such as ``SO3()``. It may be left out if ``x0`` is a vector.
        method: such as ``ELGVI(p=4, h=0.01)``. By default, ELGVI with restarts and an adaptive
            step size.
        max_iterations: the maximum number of steps.
        tolerance: the norm of the gradient at which to stop; 0 runs every iteration. By default
            the run stops about 1e-9 from a stationary point, whatever the scale of the cost.
        record: whether to keep the path in ``history``.
        callback: called with the `State` after each step. Returning True ends the run.

    Raises:
        InputError: for a start off the group, a bad argument, or a wrongly shaped cost or gradient.
    """
    method = Automatic() if method is None else method
    _check_options(method, max_iterations, tolerance, callback)
    problem = Problem(cost, gradient, _space_of(x0) if group is None else group)
    with np.errstate(all="ignore"):  # NaN and infinity are reported in the status
        x = problem.group.element(x0)
        start = method.at_rest(x, problem.cost(x), problem.gradient(x))
        run = _Run(problem, start, start, [start] if record else None)
        try:
            status = run.iterate(method, max_iterations, tolerance, callback)
        except OverflowError:
            status = Status.DIVERGED
        except Stalled as reason:
            return run.result(Status.STALLED, str(reason))
        return run.result(status, _MESSAGES[status])


@dataclass
class _Run:
    problem: Problem
    state: State
    best: State
    path: list[State] | None
    iterations: int = 0
    next_probe: int = 0  # the first iteration at which convergence may be tested again

    def iterate(
        self, method: Method, limit: int, tolerance: float | None, callback: Callback | None
    ) -> Status:
        if not math.isfinite(self.state.cost + norm(self.state.gradient)):
            return Status.NOT_FINITE
        # These hold the states of the last two iterations whose numbers were powers of two.
        older = newer = self.state
        if self._has_converged((older,), tolerance):
            return Status.CONVERGED
        while self.iterations < limit:
            before, state = self.state, method.advance(self.problem, self.state)
            if not math.isfinite(state.cost + norm(state.momentum) + norm(state.gradient)):
                return _failure(state)
            self._accept(state)
            if callback is not None and callback(state):
                return Status.STOPPED
            if self._has_converged((before, older), tolerance):
                return Status.CONVERGED
            if self.iterations.bit_count() == 1:
                older, newer = newer, state
        return Status.MAX_ITERATIONS if self.state.exact else Status.DIVERGED

    def _has_converged(self, earlier: tuple[State, ...], tolerance: float | None) -> bool:
        if self.iterations < self.next_probe or not looks_stationary(
            self.state, earlier, tolerance
        ):
            return False
        # SPLT stores the gradient of the middle of its step, so take the gradient at x itself.
        at_x = self.state._replace(gradient=self.problem.gradient(self.state.x))
        if not looks_stationary(at_x, earlier, tolerance):
            return False
        self.next_probe = self.iterations + self.iterations // 8
        return is_confirmed(self.problem, at_x, tolerance)

    def _accept(self, state: State) -> None:
        self.state = state
        self.iterations += 1
        if state.cost < self.best.cost:
            self.best = state
        if self.path is not None:
            self.path.append(state)

    def result(self, status: Status, message: str) -> Result:
        return Result(
            x=self.state.x,
            cost=self.state.cost,
            status=status,
            message=message,
            best_x=self.best.x,
            best_cost=self.best.cost,
            iterations=self.iterations,
            cost_evaluations=self.problem.cost_evaluations,
            gradient_evaluations=self.problem.gradient_evaluations,
            restarts=self.problem.restarts,
            fallbacks=self.problem.fallbacks,
            history=None if self.path is None else History.of(self.path),
        )


def _failure(state: State) -> Status:
    """The status for a state that is not finite: the cost is undefined, or the method diverged."""
    undefined = math.isnan(state.cost) or np.isnan(state.gradient).any()
    return Status.NOT_FINITE if undefined and not norm(state.step) > 1e30 else Status.DIVERGED


def _space_of(x0: Element) -> Group:
    if not np.iterable(x0) or any(map(np.ndim, x0)):
        raise InputError("x0 is not a vector, so name its group, as in group=SO3().")
    return Rn(flatten(x0).size)


def _check_options(method: object, limit: object, tolerance: object, callback: object) -> None:
    if not isinstance(method, Method):
        raise InputError(f"method must be an instance such as ELGVI(h=0.01), not {method!r}.")
    if not isinstance(limit, Integral) or limit < 0:
        raise InputError(f"max_iterations must be a whole number, 0 or more, not {limit!r}.")
    if tolerance is not None and not (isinstance(tolerance, Real) and float(tolerance) >= 0.0):
        raise InputError(f"tolerance must be a number, 0 or more, not {tolerance!r}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the state, not {callback!r}.")
