"""Marquardt's rule for the damping of a Gauss-Newton Hessian, which every solver here follows."""

from posevi.runtime.compiling import jitable

MAX_DAMPING = 1e8  # If steps still fail with this much damping, the descent gives up.


@jitable
def update_damping(damping: float, gain_ratio: float) -> float:
    """The next damping, given the actual fall of the cost divided by the predicted one."""
    if gain_ratio > 0.75:
        return 0.1 * damping if damping > 1e-9 else 0.0
    if gain_ratio > 0.25:
        return damping
    return max(10.0 * damping, 1e-4)  # A ratio of NaN also ends here.
