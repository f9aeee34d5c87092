"""ELGVI on a bundle: a series of legs, and what is decided between them.

Each leg starts from rest and is an unaltered trajectory of the variational integrator, in a metric
that stays fixed for the leg. No momentum passes from one leg to the next. A leg ends when its
momentum would carry it past the minimum. The next may then renew the metric.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from posevi.bundle.inverse_depths import InverseDepths
from posevi.bundle.metric.kinetic import KineticMetric
from posevi.bundle.problem import BundleProblem, Evaluation
from posevi.bundle.scene import SceneState, advance
from posevi.geometry import Array
from posevi.optim.bregman import Schedule, land_weights, launch_weights
from posevi.runtime.compiling import compiled

_LEAST_DAMPING = 1e-11  # the weakest bending of a long chain is not much stiffer
_FIRST_DAMPING, _FIRST_LIGHT_DAMPING = 1e-7, 1e-2  # after a failure
_HIDES_NOTHING = 1e-9  # with more damping, a small gain does not show that little is left
_CHEAP_FACTOR = 10.0  # steps; a full metric that costs no more is used from the start
_CLIMBS = 2  # legs in a row that may end uphill; a step along a curved valley often must
_HIGHEST_CLIMB = 10.0  # times the least cost
_FAR = 0.5  # a cost that can fall by this share is more than noise
_CARRIED = 0.15  # the share of its slope that a step must leave for momentum to help the next
_LONGEST_FULL_LEG = 7
_STILL_FITS = 0.01  # the largest misfit of a metric that is kept
_STILL_GAINS = 0.15  # and the largest share of the last gain that it may leave
_LIGHT_STILL_FITS = 0.02  # the largest share of the cost that a leg may gain in one that is kept
_STALL = 15  # steps


H, START_TIME = 1.0, 5.0


def _unit_schedule(p: float, lam: float) -> Schedule:
    """The C with which the first step ends at the minimum, if the metric is the Hessian."""
    schedule = Schedule(p, 1.0, lam)
    launch, by_gradient = launch_weights(schedule, START_TIME, H)
    landing = land_weights(schedule, START_TIME - H, H)[1]
    return Schedule(p, -1.0 / (launch * landing + by_gradient), lam)


SCHEDULE = _unit_schedule(2.0, 3.0)


class CycleStep(NamedTuple):
    end: Evaluation
    start_slope: float  # the cost's slope along the step, at its start
    end_slope: float  # and at its end
    exact: bool


def cycle(problem: BundleProblem, metric: KineticMetric, here: Evaluation) -> Iterator[CycleStep]:
    """The steps from rest, which here means that the step before the first did not move."""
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
        del move  # the caller may need the memory
        yield CycleStep(here, start_slope, end_slope, exact)


@compiled
def _update_momentum(weights: tuple[float, float], momentum: Array, gradient: Array) -> None:
    for i in range(len(momentum)):
        momentum[i] = weights[0] * momentum[i] + weights[1] * gradient[i]


def _dot(covector: Array, vector: Array) -> float:
    return float(np.einsum("i,i", covector, vector))  # `dot` would start BLAS's own threads


class Descent(NamedTuple):
    scene: SceneState
    converged: bool
    restarts: int
    fallbacks: int


class _Outcome(NamedTuple):
    """What a leg achieved, and how well the metric foretold its first step."""

    gained: float
    expected: float  # of the first step, if the metric were the Hessian
    share: float  # of that, which came true
    misfit: float
    far: bool  # whether it ended too far from its start for the metric to fit

    @property
    def gain(self) -> float:
        return max(self.gained, self.expected)


class Integrator:
    """One descent. ``report`` is told the least cost at the start and after each step."""

    def __init__(
        self,
        problem: BundleProblem,
        max_steps: int,
        tolerance: float,
        report: Callable[[float], None],
    ) -> None:
        self._problem, self._max_steps, self._tolerance = problem, max_steps, tolerance
        self._metric, self._depths = KineticMetric(problem), InverseDepths(problem)
        self._here = self._best = self._metric.linearise(problem.take_start())
        self._costs, self._report = [self._best.cost], report
        self._damping, self._climbs, self._fallbacks = _LEAST_DAMPING, _CLIMBS, 0
        self._full = False
        report(self._best.cost)

    def descend(self) -> Descent:
        cycles, renew, last_gain, settled = 0, True, math.inf, False
        while len(self._costs) <= self._max_steps and not settled:
            # The full metric takes over once the light one has spent what its factor would cost.
            full = self._metric.can_afford_full(_CHEAP_FACTOR + len(self._costs))
            if fresh := renew or full != self._full:
                self._renew(full)
            record, from_best = self._best.cost, self._here is self._best
            outcome = self._run_cycle(fresh)
            rate = outcome.gain / last_gain
            settled = self._has_stalled() and (full or outcome.expected <= self._negligible())
            settled |= from_best and self._leaves_little(outcome, rate)
            if self._best.cost < record or outcome.expected <= self._negligible():
                tired = full and not fresh and rate > _STILL_GAINS
                renew = self._after_success(outcome) or tired
            else:
                self._after_failure(fresh)
                renew = True
            cycles, last_gain = cycles + 1, outcome.gain
        return Descent(self._best.scene, settled, max(cycles - 1, 0), self._fallbacks)

    def _renew(self, full: bool) -> None:
        if self._here.scene is not self._metric.scene:
            self._metric.linearise(self._here.scene)
        extra_diagonal = self._depths.extra_diagonal(self._here, self._metric.information)
        self._metric.factor(full, self._damping, extra_diagonal)
        self._full = full

    def _run_cycle(self, fresh: bool) -> _Outcome:
        may_climb = fresh and self._full and self._climbs > 0
        start, costs = self._here.cost, self._costs
        longest = (_LONGEST_FULL_LEG if fresh else 1) if self._full else 10 + len(costs)
        for count, step in enumerate(cycle(self._problem, self._metric, self._here), 1):
            end = self._depths.tidied(self._here, step.end)
            fell, ceiling = self._here.cost - end.cost, _HIGHEST_CLIMB * self._best.cost
            if count == 1:
                expected = max(-0.5 * step.start_slope, 1e-300)
                share = fell / expected
                misfit = max(abs(share - 1.0), abs(0.5 * step.end_slope / expected))
                if self._full and 0.2 * expected < step.end_slope and expected < _FAR * start:
                    self._depths.heed_overshoot(self._here, end, expected)
            if fell > 0 or (count == 1 and may_climb and end.cost < ceiling):
                self._here = end
            self._best = self._here if self._here.cost < self._best.cost else self._best
            self._fallbacks += not step.exact
            costs.append(self._best.cost)
            self._report(self._best.cost)

            unaltered, far = step.exact and end is step.end, self._here.cost < _FAR * start
            carries = step.end_slope < (_CARRIED * step.start_slope if self._full else 0.0)
            spent = count == longest or len(costs) > self._max_steps or self._has_stalled()
            worthwhile = fell > (0.1 * self._negligible() if self._full else 0.0)
            if far or spent or not (unaltered and carries and worthwhile):
                break
        return _Outcome(
            start - self._here.cost, expected, share, misfit, far or end is not step.end
        )

    def _after_success(self, outcome: _Outcome) -> bool:
        """Soften a stiffened metric, and say whether the metric is due for renewal."""
        self._here, self._climbs = self._best, _CLIMBS
        as_expected = outcome.share > 0.5 or outcome.expected <= self._negligible()
        if as_expected and self._damping > _LEAST_DAMPING:
            self._damping = max(0.1 * self._damping, _LEAST_DAMPING)
            return True
        if self._full:
            return outcome.far or not outcome.misfit <= _STILL_FITS
        return not outcome.gained <= _LIGHT_STILL_FITS * self._best.cost

    def _after_failure(self, fresh: bool) -> None:
        """Go on from a climb, or else go back; and stiffen if the metric's age was not to blame."""
        if fresh and self._here is not self._best and self._climbs > 0:
            self._climbs -= 1
            return
        self._here = self._best
        if fresh:
            first = _FIRST_DAMPING if self._full else _FIRST_LIGHT_DAMPING
            self._climbs, self._damping = 0, max(30.0 * self._damping, first)

    def _negligible(self) -> float:
        return self._tolerance * self._best.cost + self._problem.rounding_cost

    def _leaves_little(self, outcome: _Outcome, rate: float) -> bool:
        """Whether the full metric's gains, falling at this rate, add up to nothing that counts."""
        rate = min(max(rate, outcome.misfit, 0.1), 0.95)
        left = outcome.gain * rate / (1.0 - rate)
        return self._full and self._damping <= _HIDES_NOTHING and left <= self._negligible()

    def _has_stalled(self) -> bool:
        """Whether the last steps gained nothing that counts.

        The light metric cannot tell what is left, but that falls as a power of the steps or faster,
        so the last third of them is a measure of it.
        """
        steps = len(self._costs) - 1
        window = _STALL if self._full else max(steps // 3, 4)
        return steps >= window and self._costs[-window - 1] - self._best.cost <= self._negligible()
