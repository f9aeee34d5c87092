"""The convergence test: a cheap check after every step, and extra evaluations that confirm it."""

import math

from posevi.geometry.arrays import Array
from posevi.optim.group import flatten, norm
from posevi.optim.method import Stalled, State
from posevi.optim.problem import ROUNDING, Problem

_DISTANCE_TOLERANCE = 1e-9
# The next two lengths are multiples of the distance tolerance.
_FAR = 10.0  # a run has not converged if the cost keeps falling over this distance
_PROBE = 1000.0  # a probe is this long, so that the gradient changes by more than its noise
_MAX_PROBES = 20
_COARSE = (
    "The cost still falls here, but it is too coarse for finite differences. "
    "Compute it in float64 and without a large constant, or give a gradient."
)


def looks_stationary(state: State, earlier: tuple[State, ...], tolerance: float | None) -> bool:
    """Whether the gradient is small, judged without any further evaluation.

    Without a tolerance, the secant through each ``earlier`` state must predict that the gradient
    vanishes close to the current point.
    """
    slope = norm(state.gradient)
    if tolerance is not None:
        return slope <= tolerance and tolerance > 0.0
    if not slope:
        return True
    here = flatten(state.x)
    near = _near(here)
    return all(
        slope * norm(here - flatten(old.x)) < near * norm(state.gradient - old.gradient) < math.inf
        for old in earlier
    )


def is_confirmed(problem: Problem, state: State, tolerance: float | None) -> bool:
    """Whether a state that passed `looks_stationary` really is stationary.

    Raises:
        Stalled: if it passed only because finite differences cannot resolve the cost.
    """
    if tolerance is None and _has_far_to_go(problem, state):
        return False
    if problem.unresolved_slope(state.x, state.cost, state.gradient) > (tolerance or 0.0):
        raise Stalled(_COARSE)
    return True


def _near(entries: Array) -> float:
    return _DISTANCE_TOLERANCE + 1e-15 * norm(entries)


def _has_far_to_go(problem: Problem, state: State) -> bool:
    """Whether Hessian-vector products at the point show that the minimum is still far away.

    The secants of the path may come from another region, or from one steep direction that hides
    the others. So this runs conjugate gradients, with one finite difference of the gradient for
    each product. Each iteration removes the steepest remaining direction from the gradient.
    """
    near = _near(flatten(state.x))
    left, direction = state.gradient, -state.gradient
    for _ in range(min(problem.group.dimension, _MAX_PROBES)):
        length = norm(direction)
        if not 0.0 < length < math.inf:
            break
        unit = direction / length
        beside = problem.gradient(problem.group.retract(state.x, _PROBE * near * unit))
        if norm(beside) < 0.5 * norm(state.gradient):
            return True  # the gradient peaks here, as at a pole
        change = (beside - state.gradient) / (_PROBE * near)
        second_derivative = unit.dot(change)
        distance = -left.dot(unit) / second_derivative
        if _falls(problem, state, unit, _FAR * near, abs(distance)):
            return True
        left = left + distance * change
        direction = left.dot(change) / second_derivative * unit - left
    return False


def _falls(problem: Problem, state: State, unit: Array, length: float, distance: float) -> bool:
    """Whether the cost falls as the gradient predicts, at a step from ``length`` to ``distance``.

    Along a valley of minima, the first and second derivatives are both noise. The ``distance``
    that their ratio predicts must therefore be checked against the cost itself.
    """
    slope = state.gradient.dot(unit)
    while length < 1.0 and not length > distance:
        fall = state.cost - problem.cost(problem.group.retract(state.x, length * unit))
        if fall > 0.25 * length * abs(slope) + ROUNDING * abs(state.cost):
            return True
        length *= 10.0
    return False
