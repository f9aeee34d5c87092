"""ELGVI on a bundle, with restarts and Marquardt's damping.

A cycle is the series of steps between two restarts. It starts with zero momentum and is an exact
trajectory of the variational integrator, in a metric that is constant during the cycle. It ends
when the momentum would carry it past the minimum. The metric and its damping change only between
cycles, so no momentum is ever carried from one metric to another.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from posevi.bundle.inverse_depths import depth_damping, repair_points
from posevi.bundle.metric.kinetic import KineticMetric
from posevi.bundle.problem import BundleProblem, Evaluation
from posevi.bundle.scene import SceneState, advance
from posevi.estimation.damping import MAX_DAMPING, update_damping
from posevi.geometry import Array
from posevi.optim.bregman import Schedule, land_weights, launch_weights
from posevi.runtime.compiling import compiled

H, START_TIME = 1.0, 5.0  # the integrator's time step, and its time at the start of a cycle

# The Hessian is singular along the gauge freedoms, so it always gets this much damping. More would
# slow down the bending of a long chain of views, whose eigenvalue is not much larger.
_MIN_DAMPING = 1e-11
# The full metric is used from the start if factoring it takes no longer than this many steps.
_CHEAP_FACTOR = 10.0
# This many cycles in a row may end above the lowest cost so far, like Ceres's non-monotonic steps.
# Along a curved valley, a Gauss-Newton step often raises the cost and the next one recovers.
_MAX_UPHILL_CYCLES = 2
# Once a cycle has reduced the cost to this fraction, the metric from its start is out of date.
_LARGE_DECREASE = 0.5
# In the full metric, momentum helps only if a step ends with this fraction of its initial slope.
_MIN_REMAINING_SLOPE = 0.15
# The full metric is reused if it predicted the cycle's first step with at most this relative error.
_MAX_MODEL_ERROR = 0.01
# The Gauss-Seidel metric is reused if the cycle lowered the cost by at most this fraction.
_MAX_GAUSS_SEIDEL_DECREASE = 0.02
# In the full metric, the descent ends after this many steps without a significant decrease.
_STALL_STEPS = 15


def _unit_schedule(p: float, lam: float) -> Schedule:
    """The schedule whose first step ends at the minimum, if the metric equals the Hessian."""
    schedule = Schedule(p, 1.0, lam)
    by_momentum, by_gradient = launch_weights(schedule, START_TIME, H)
    initial_momentum = land_weights(schedule, START_TIME - H, H)[1]
    return Schedule(p, -1.0 / (by_momentum * initial_momentum + by_gradient), lam)


SCHEDULE = _unit_schedule(2.0, 3.0)


class CycleStep(NamedTuple):
    end: Evaluation
    start_slope: float  # the cost's derivative along the step, at the step's start
    end_slope: float  # the same derivative at the step's end
    exact: bool  # whether the step's implicit equation was solved


def cycle(problem: BundleProblem, metric: KineticMetric, here: Evaluation) -> Iterator[CycleStep]:
    """Yield ELGVI's steps from rest, that is, as if the step before the first had length zero."""
    t = START_TIME
    momentum = land_weights(SCHEDULE, t - H, H)[1] * here.gradient
    while True:
        _update_momentum(launch_weights(SCHEDULE, t, H), momentum, here.gradient)
        move, exact = metric.move(momentum)
        start_slope, end = _dot(here.gradient, move), SceneState(*map(np.empty_like, here.scene))
        advance(here.scene, move, momentum, end)
        here = problem.evaluate(end)
        _update_momentum(land_weights(SCHEDULE, t, H), momentum, here.gradient)
        end_slope, t = _dot(here.gradient, move), t + H
        del move  # Free this large vector before the caller allocates its own.
        yield CycleStep(here, start_slope, end_slope, exact)


@compiled
def _update_momentum(weights: tuple[float, float], momentum: Array, gradient: Array) -> None:
    for i in range(len(momentum)):
        momentum[i] = weights[0] * momentum[i] + weights[1] * gradient[i]


def _dot(covector: Array, vector: Array) -> float:
    return float(np.einsum("i,i", covector, vector))  # `np.dot` would start BLAS's own threads.


class Descent(NamedTuple):
    scene: SceneState
    converged: bool
    restarts: int
    fallbacks: int


class _Outcome(NamedTuple):
    """What a cycle achieved, and how well the metric predicted its first step."""

    decrease: float  # of the cost over the whole cycle, but at least the predicted decrease
    predicted: float  # the first step's decrease of the cost, if the metric were the Hessian
    gain_ratio: float  # the first step's actual decrease, divided by the predicted one
    model_error: float  # the relative error of the predicted decrease or of the predicted end slope
    metric_is_stale: bool  # whether the metric should be recomputed before the next cycle


class Integrator:
    """One descent. ``report`` is called with the lowest cost at the start and after each step."""

    def __init__(
        self,
        problem: BundleProblem,
        max_steps: int,
        tolerance: float,
        report: Callable[[float], None],
    ) -> None:
        self._problem, self._max_steps, self._tolerance = problem, max_steps, tolerance
        self._metric, self._full, self._damping = KineticMetric(problem), False, 0.0
        self._here = self._best = self._metric.linearise(problem.take_start())
        self._costs, self._report = [self._best.cost], report
        self._uphill_left, self._fallbacks = _MAX_UPHILL_CYCLES, 0
        report(self._best.cost)

    def descend(self) -> Descent:
        cycles, stale, last_decrease, converged = 0, True, math.inf, False
        while not (converged or self._is_out_of_steps() or self._damping > MAX_DAMPING):
            # Switch to the full metric once the steps so far have taken as long as factoring it.
            full = self._metric.can_afford_full(_CHEAP_FACTOR + len(self._costs))
            if fresh := stale or full != self._full:
                self._update_metric(full)
            lowest, from_best = self._best.cost, self._here is self._best
            outcome = self._run_cycle(fresh)
            converged = self._has_stalled() and (full or outcome.predicted <= self._negligible())
            converged |= from_best and self._is_near_minimum(outcome, last_decrease)
            stale = self._prepare_restart(outcome, self._best.cost < lowest, fresh)
            cycles, last_decrease = cycles + 1, outcome.decrease
        return Descent(self._best.scene, converged, max(cycles - 1, 0), self._fallbacks)

    def _update_metric(self, full: bool) -> None:
        if self._here.scene is not self._metric.scene:
            self._metric.linearise(self._here.scene)
        of_depths = depth_damping(self._problem, self._here, self._metric.information)
        self._metric.factor(full, max(self._damping, _MIN_DAMPING), of_depths)
        self._full = full

    def _run_cycle(self, fresh: bool) -> _Outcome:
        """Take steps until a restart is due. ``fresh`` says that the metric was just computed."""
        start_cost, may_go_uphill = self._here.cost, fresh and self._full and self._uphill_left > 0
        # A reused full metric gets one step, since recomputing it gains more than momentum would.
        # A Gauss-Seidel cycle is limited too, so that `descend` can switch to the full metric.
        limit = (math.inf if fresh else 1) if self._full else _CHEAP_FACTOR + len(self._costs)
        for count, step in enumerate(cycle(self._problem, self._metric, self._here), 1):
            end = repair_points(self._problem, self._here, step.end)
            decrease = self._here.cost - end.cost
            if count == 1:
                predicted = max(-0.5 * step.start_slope, 1e-300)
                gain_ratio = decrease / predicted
                model_error = max(abs(gain_ratio - 1.0), abs(0.5 * step.end_slope / predicted))
            if decrease > 0 or (count == 1 and may_go_uphill and math.isfinite(end.cost)):
                self._here = end
            self._record_step(step)

            # After a repair or an inexact step, the momentum no longer belongs to the trajectory.
            moved_far = end is not step.end or self._here.cost < _LARGE_DECREASE * start_cost
            if moved_far or not step.exact or not self._momentum_helps(step, decrease):
                break
            if count >= limit or self._is_out_of_steps() or self._has_stalled():
                break
        decrease = start_cost - self._here.cost
        if self._full:
            stale = moved_far or not model_error <= _MAX_MODEL_ERROR
        else:
            stale = not decrease <= _MAX_GAUSS_SEIDEL_DECREASE * self._best.cost
        return _Outcome(max(decrease, predicted), predicted, gain_ratio, model_error, stale)

    def _record_step(self, step: CycleStep) -> None:
        if self._here.cost < self._best.cost:
            self._best = self._here
        self._fallbacks += not step.exact
        self._costs.append(self._best.cost)
        self._report(self._best.cost)

    def _momentum_helps(self, step: CycleStep, decrease: float) -> bool:
        """Whether the step lowered the cost, and the cost still falls in the same direction."""
        if not self._full:
            return decrease > 0.0 and step.end_slope < 0.0
        still_steep = step.end_slope < _MIN_REMAINING_SLOPE * step.start_slope
        return still_steep and decrease > 0.1 * self._negligible()

    def _prepare_restart(self, outcome: _Outcome, improved: bool, fresh: bool) -> bool:
        """Choose the next cycle's start and damping. Return whether to recompute the metric.

        A reused metric may fail because of its age, so only a ``fresh`` one changes the damping.
        """
        # The gain ratio of a negligible step is only rounding noise, so it counts as a success.
        negligible = outcome.predicted <= self._negligible()
        gain_ratio = 1.0 if negligible else outcome.gain_ratio if improved else 0.0
        if improved or negligible:
            self._uphill_left = _MAX_UPHILL_CYCLES
        elif fresh and self._here is not self._best and self._uphill_left > 0:
            self._uphill_left -= 1
            return True
        elif fresh:
            self._uphill_left = 0
        self._here, damping = self._best, self._damping
        if fresh:
            self._damping = update_damping(damping, gain_ratio)
        return outcome.metric_is_stale or self._damping != damping or not (improved or negligible)

    def _negligible(self) -> float:
        """The largest decrease of the cost that is not worth a further step."""
        return self._tolerance * self._best.cost + self._problem.rounding_cost

    def _is_out_of_steps(self) -> bool:
        return len(self._costs) > self._max_steps

    def _is_near_minimum(self, outcome: _Outcome, last_decrease: float) -> bool:
        """Whether the remaining decrease, extrapolated as a geometric series, is negligible.

        Only the full metric without damping predicts the decrease well enough for this test.
        """
        rate = min(max(outcome.decrease / last_decrease, outcome.model_error, 0.1), 0.95)
        remaining = outcome.decrease * rate / (1.0 - rate)
        return self._full and self._damping == 0.0 and remaining <= self._negligible()

    def _has_stalled(self) -> bool:
        """Whether the latest steps together lowered the cost by a negligible amount.

        The Gauss-Seidel metric cannot predict the remaining decrease. But that falls at least as
        fast as a power of the step count, so the decrease over the last third of the steps is a
        good estimate of it.
        """
        steps = len(self._costs) - 1
        window = _STALL_STEPS if self._full else max(steps // 3, 4)
        return steps >= window and self._costs[-window - 1] - self._best.cost <= self._negligible()
