"""What the local solvers share: their settings, their result, and when they stop."""

import math
from typing import NamedTuple

from posevi.estimation.chart import Chart, Tangent, pair, raise_index
from posevi.estimation.correspondences import Motion, PointRows, focal_length, write_motion
from posevi.geometry import Array
from posevi.runtime.compiling import jitable

SOLVERS = ("elgvi", "lgvi", "lm")
ELGVI, LGVI, LM = range(3)

CONVERGED, UNFINISHED, DIVERGED = range(3)

# A trace has a row for the start and one for each step: the pose, then these.
COST, TIME, STIFFENING = 12, 13, 14
TRACE_WIDTH = 15

MAX_STIFFENING = 1e8


class Method(NamedTuple):
    """A local solver and its parameters."""

    solver: int
    plain: bool  # the paper's identity metric, with no restarts
    p: float
    C: float
    h: float
    max_iterations: int
    tolerance: float  # the share of the cost that may be left to gain


class Fit(NamedTuple):
    """Where a local solver ended."""

    motion: Motion
    cost: float
    outcome: int
    iterations: int
    restarts: int
    fallbacks: int


@jitable
def rough(method: Method) -> Method:
    """The same solver, for a few steps towards a pose that is not the final one."""
    return Method(method.solver, method.plain, method.p, method.C, method.h, 6, 3e-3)


@jitable
def followed_by(first: Fit, then: Fit) -> Fit:
    """The end of the second descent, with the counts of both."""
    steps, restarts = first.iterations + then.iterations, first.restarts + then.restarts
    return Fit(
        then.motion, then.cost, then.outcome, steps, restarts, first.fallbacks + then.fallbacks
    )


@jitable
def expected_gain(chart: Chart, gradient: Tangent) -> float:
    """How far the cost would fall if the metric were its Hessian."""
    return 0.5 * abs(pair(gradient, raise_index(chart.metric, gradient)))


@jitable
def negligible_gain(problem: PointRows, method: Method, cost: float) -> float:
    """The gain at which to stop. Exact data stops at rays 1e-10 rad off, clear of rounding."""
    return method.tolerance * cost + problem.size * (1e-10 * focal_length(problem)) ** 2


@jitable
def is_near(gain: float, cost: float) -> bool:
    """Whether the residuals are mostly noise by now."""
    return gain < 0.02 * cost


@jitable
def stiffer(stiffening: float) -> float:
    """The response to a step that raised the cost."""
    return max(10.0 * stiffening, 1e-4)


@jitable
def softer(stiffening: float) -> float:
    """The response to a step that went as predicted."""
    return 0.1 * stiffening if stiffening > 1e-9 else 0.0


@jitable
def note(trace: Array, step: int, motion: Motion, cost: float, t: float, stiffening: float) -> None:
    """Record a step, if the trace has room for it."""
    if step < len(trace):
        write_motion(trace[step], motion)
        trace[step, COST], trace[step, TIME], trace[step, STIFFENING] = cost, t, stiffening
    if step + 1 < len(trace):
        trace[step + 1, COST] = math.nan  # marks the end
