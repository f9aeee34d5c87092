"""The settings of a descent, its result, and the record of its steps."""

import math
from typing import NamedTuple

from posevi.estimation.problem import MODEL_WIDTH, Model, write_model
from posevi.geometry import Array
from posevi.geometry.small import Vec3
from posevi.optim.bregman import Schedule, discrete_energies, force, land_weights, launch_weights
from posevi.optim.stepsize import SEARCHING, begin_search, tell
from posevi.runtime.compiling import jitable

SOLVERS = ("elgvi", "lgvi", "lm")
ELGVI, LGVI, LM = range(3)

CONVERGED, UNFINISHED, DIVERGED = range(3)

# A trace has one row for the start and one for each step. A row is a flat model and then these.
COST, TIME, DAMPING = -3, -2, -1
TRACE_WIDTH = MODEL_WIDTH + 3

START_TIME = 1.0
_P, _H = 3.0, 0.25
_MAX_ITERATIONS, _TOLERANCE = 300, 1e-9


class Method(NamedTuple):
    """A local solver and its parameters."""

    solver: int
    plain: bool  # Use the paper's identity metric, and never restart.
    p: float
    C: float
    h: float
    max_iterations: int
    tolerance: float  # Stop when the cost is predicted to fall by less than this share.
    origin: Vec3 = (0.0, 0.0, 0.0)  # The point about which a plain integrator rotates.


class Fit(NamedTuple):
    """Where a descent ended."""

    model: Model
    cost: float
    outcome: int
    iterations: int
    restarts: int
    fallbacks: int


def default_method(solver: str) -> Method:
    C = _two_step_force(_P, _H, _second_step(_P, _H) if solver == "lgvi" else _H)
    return Method(SOLVERS.index(solver), False, _P, C, _H, _MAX_ITERATIONS, _TOLERANCE)


def _two_step_force(p: float, first: float, second: float) -> float:
    """The C with which two steps from rest end at the minimum, if the metric is the Hessian.

    Let ``a0`` and ``a1`` be the shares of the remaining distance that the force covers in each
    step, and ``b`` the share of the first step that the momentum repeats. The distance that is
    left is then ``(1 − a0)(1 − a1) − b a0``, which is quadratic in C.
    """
    schedule = Schedule(p, 1.0, 1.0)
    a0 = -launch_weights(schedule, START_TIME, first)[1]
    carry, kick = land_weights(schedule, START_TIME, first)
    launch, push = launch_weights(schedule, START_TIME + first, second)
    a1, b = -(launch * kick + push), launch * carry
    middle = a0 + a1 + b * a0
    return 2.0 / (middle + math.sqrt(middle**2 - 4.0 * a0 * a1))


def _second_step(p: float, first: float) -> float:
    """The length of LGVI's second step near a minimum, where the cost is almost constant."""
    schedule, t = Schedule(p, 1.0, 1.0), START_TIME + first
    energy = discrete_energies(schedule, START_TIME, first, 0.0, 1.0, 1.0)[1]
    search = begin_search(first, energy, force(schedule, t))
    while search.outcome == SEARCHING:
        search = tell(search, discrete_energies(schedule, t, search.h, 0.0, 1.0, 1.0)[0])
    return search.h


@jitable
def rough(method: Method) -> Method:
    """The same solver, limited to a few steps, for a model that is not the final one."""
    solver, plain, p, C, h, _, _, origin = method
    return Method(solver, plain, p, C, h, 6, 3e-3, origin)


@jitable
def followed_by(first: Fit, then: Fit) -> Fit:
    """The end of the second descent, with the counts of both."""
    steps, restarts = first.iterations + then.iterations, first.restarts + then.restarts
    fallbacks = first.fallbacks + then.fallbacks
    return Fit(then.model, then.cost, then.outcome, steps, restarts, fallbacks)


@jitable
def record(trace: Array, step: int, model: Model, cost: float, t: float, damping: float) -> None:
    """Record a step, if the trace has room for it. A cost of NaN marks the end of the trace."""
    if step < len(trace):
        write_model(trace[step], model)
        trace[step, COST], trace[step, TIME], trace[step, DAMPING] = cost, t, damping
    if step + 1 < len(trace):
        trace[step + 1, COST] = math.nan
