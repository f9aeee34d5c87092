"""A leg: a trajectory of ELGVI in a fixed metric, by the equations of `posevi.optim.bregman`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posevi.bundle.metric.kinetic import KineticMetric
from posevi.bundle.problem import BundleProblem, Evaluation
from posevi.bundle.scene import SceneState, advance
from posevi.geometry import Array
from posevi.optim.bregman import Schedule, land_weights, launch_weights
from posevi.runtime.compiling import compiled

H, START_TIME = 1.0, 5.0


def _unit_schedule(p: float, lam: float) -> Schedule:
    """The C with which the first step ends at the minimum, if the metric is the Hessian."""
    schedule = Schedule(p, 1.0, lam)
    launch, push = launch_weights(schedule, START_TIME, H)
    kick = land_weights(schedule, START_TIME - H, H)[1]
    return Schedule(p, -1.0 / (launch * kick + push), lam)


SCHEDULE = _unit_schedule(2.0, 3.0)


class LegStep(NamedTuple):
    end: Evaluation
    leaving: float  # the cost's slope along the step, at its start
    arriving: float  # and at its end
    exact: bool


def leg(problem: BundleProblem, metric: KineticMetric, here: Evaluation) -> Iterator[LegStep]:
    """The steps from rest, which here means that the step before the first did not move."""
    t = START_TIME
    momentum = land_weights(SCHEDULE, t - H, H)[1] * here.gradient
    while True:
        _kick(launch_weights(SCHEDULE, t, H), momentum, here.gradient)
        move, exact = metric.move(momentum)
        leaving, end = _pair(here.gradient, move), SceneState(*map(np.empty_like, here.scene))
        advance(here.scene, move, momentum, end)
        here = problem.evaluate(end)
        _kick(land_weights(SCHEDULE, t, H), momentum, here.gradient)
        arriving, t = _pair(here.gradient, move), t + H
        del move  # the caller may need the memory
        yield LegStep(here, leaving, arriving, exact)


@compiled
def _kick(weights: tuple[float, float], momentum: Array, gradient: Array) -> None:
    for i in range(len(momentum)):
        momentum[i] = weights[0] * momentum[i] + weights[1] * gradient[i]


def _pair(covector: Array, vector: Array) -> float:
    return float(np.einsum("i,i", covector, vector))  # `dot` would start BLAS's own threads
