"""A user's cost and gradient: checked, counted, and differentiated numerically if need be."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from posevi.errors import InputError
from posevi.geometry.arrays import Array
from posevi.optim.group import Element, Group, flatten, norm

Cost = Callable[[Any], Any]
Gradient = Callable[[Any], Any]

ROUNDING = 1e-14  # the relative rounding error of a cost

# A finite-difference step is multiplied by 4 up to this many times. It is then about as large as
# the coordinate itself.
_WIDENINGS = 9
_DIFFERENCE_STEP = 6e-6  # the cube root of machine epsilon, which is best for central differences


class Problem:
    """A cost on a group, with the evaluation counts of one run."""

    def __init__(self, cost: Cost, gradient: Gradient | None, group: Group) -> None:
        if not callable(cost) or not (gradient is None or callable(gradient)):
            raise InputError("cost and gradient must be functions of a point of the group.")
        self.group = _checked_group(group)
        self._cost, self._gradient = cost, gradient or self.finite_differences
        self.cost_evaluations = self.gradient_evaluations = self.restarts = self.fallbacks = 0
        self._latest_x: Element = None
        self.latest_gradient = np.zeros(group.dimension)

    def cost(self, x: Element) -> float:
        self.cost_evaluations += 1
        try:
            value = self._cost(x)
        except OverflowError:
            return math.inf
        if isinstance(value, float):
            return float(value)
        array = np.asarray(value)
        if array.size != 1 or array.dtype.kind not in "fiu":
            raise InputError(f"The cost must return one real number, not {value!r}.")
        return float(array.item())

    def gradient(self, x: Element) -> Array:
        """The left-trivialised gradient. The result for the latest point is cached."""
        if x is not self._latest_x:
            self.gradient_evaluations += 1
            self._latest_x, self.latest_gradient = x, flatten(self._gradient(x)).copy()
            if self.latest_gradient.size != self.group.dimension:
                raise InputError(
                    f"The gradient must be left-trivialised, with {self.group.dimension} entries, "
                    f"not {self.latest_gradient.size}. left_trivialised converts a Euclidean one."
                )
        return self.latest_gradient

    def finite_differences(self, x: Element) -> Array:
        """Central differences along ``x exp(s e_i)``."""
        slopes = np.empty(self.group.dimension)
        for i, step in enumerate(self._difference_steps(x)):
            ahead, behind = self._costs_beside(x, i, step)
            slopes[i] = (ahead - behind) / (2.0 * step)
        return slopes

    def unresolved_slope(self, x: Element, cost: float, gradient: Array) -> float:
        """The steepest slope that wider steps find where finite differences gave exactly 0."""
        if self._gradient != self.finite_differences:
            return 0.0
        steps = self._difference_steps(x)
        level = np.flatnonzero(gradient == 0.0).tolist()
        return max((self._wider_slope(x, cost, i, steps[i]) for i in level), default=0.0)

    def _wider_slope(self, x: Element, cost: float, axis: int, step: float) -> float:
        """The slope along ``axis``, or 0 if the cost is constant or has an extremum there."""
        rounding = ROUNDING * abs(cost)
        for _ in range(_WIDENINGS):
            step *= 4.0
            low, high = sorted(side - cost for side in self._costs_beside(x, axis, step))
            if low < -rounding and high > 0.0:
                return (high - low) / (2.0 * step)
            if low > rounding or high < -rounding:
                break
        return 0.0

    def _difference_steps(self, x: Element) -> Array:
        # Trivialising x itself gives the size of its coordinates in Rⁿ, and 0 for a rotation.
        return _DIFFERENCE_STEP * np.maximum(1.0, np.abs(self.group.trivialise(x, x)))

    def _costs_beside(self, x: Element, axis: int, step: float) -> tuple[float, float]:
        xi = np.zeros(self.group.dimension)
        xi[axis] = step
        return self.cost(self.group.retract(x, xi)), self.cost(self.group.retract(x, -xi))


def left_trivialised(euclidean_gradient: Gradient, group: Group) -> Gradient:
    """Turn a function that gives the derivatives by the entries of ``x`` into a ``gradient``."""
    _checked_group(group)

    def gradient(x: Element) -> Array:
        derivative = euclidean_gradient(x)
        if _shape(derivative, x) != _shape(x, x):
            raise InputError(f"The Euclidean gradient must be shaped as the point, {_shape(x, x)}.")
        return group.trivialise(x, derivative)

    return gradient


class GradientCheck(NamedTuple):
    """A comparison of a gradient with finite differences. Its truth value is ``ok``."""

    ok: bool
    error: float  # the norm of the difference, divided by the larger of the two norms
    given: Array
    numerical: Array

    def __bool__(self) -> bool:
        return self.ok


def check_gradient(
    cost: Cost, x: Element, *, gradient: Gradient, group: Group, tolerance: float = 1e-5
) -> GradientCheck:
    """Compare ``gradient`` with finite differences at ``x``, which should not be stationary."""
    problem = Problem(cost, gradient, group)
    x = group.element(x)
    given, numerical = problem.gradient(x), problem.finite_differences(x)
    size = max(norm(given), norm(numerical))
    error = norm(given - numerical) / size if size else norm(given - numerical)
    return GradientCheck(error <= tolerance, error, given, numerical)


def _checked_group(group: Group) -> Group:
    if not isinstance(group, Group):
        raise InputError(f"group must be an instance of a group, such as SO3(), not {group!r}.")
    return group


def _shape(value: Any, like: Element) -> tuple:
    if not isinstance(like, tuple):
        return np.shape(value)
    if not isinstance(value, tuple | list) or len(value) != len(like):
        return ()
    return tuple(map(_shape, value, like))
