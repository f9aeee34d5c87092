"""The factor that turns the inverse Gauss-Newton Hessian into the covariance of a model."""

import math

from posevi.estimation.correspondences import WEIGHT, Objective
from posevi.estimation.losses import hessian_weight, rho
from posevi.geometry import Array
from posevi.runtime.compiling import jitable


@jitable
def covariance_factor(
    objective: Objective, errors: Array, threshold: float, squared_sum: float, noise: float
) -> float:
    """The variance of the noise, corrected for a robust loss and for an inlier threshold.

    This is Huber's sandwich estimate ``E[psi²] / E[psi']²``, times the ``E[psi']`` that the Hessian
    already holds. ``errors`` are the squared errors of all points, and ``squared_sum`` is the sum
    of those within ``threshold``. If ``noise`` is positive, it replaces the estimate.
    """
    loss, scale, limit = objective.loss, objective.loss_scale, threshold * threshold
    fitted, influence, weight_sum = 0, 0.0, 0.0
    for i in range(objective.size):
        used = errors[i] < limit
        s = objective.rows[WEIGHT, i] * errors[i] if used else 0.0
        slope = rho(loss, scale, s)[1] if used else 0.0
        fitted += used
        influence += slope * slope * s
        weight_sum += hessian_weight(loss, slope)
    freedom = 2 * fitted - objective.problem.unknowns()
    if noise > 0.0:
        return noise * noise * (weight_sum / fitted if freedom > 0 else 1.0)
    if freedom <= 0:
        return math.inf
    effective = weight_sum
    if limit < math.inf:
        # Points cross the threshold as the model moves, so the cost is flatter than its Hessian.
        crossing = fitted * _density_at_threshold(squared_sum / (fitted * limit))
        effective = max(weight_sum - crossing * rho(loss, scale, limit)[1], 0.1 * weight_sum)
    # Two degrees of freedom fewer give the variance of Student's t, as the level is an estimate.
    return influence / max(freedom - 2, 1) * fitted * weight_sum / (effective * effective)


@jitable
def _density_at_threshold(mean: float) -> float:
    """The density at 1 of an exponential distribution truncated to [0, 1], given its mean.

    Squared Gaussian errors in 2D are exponential. With the rate ``k``, that density is
    ``k / (e^k − 1)``, and the mean is ``(1 − density) / k``.
    """
    if mean < 0.03:
        return 0.0
    mean = min(mean, 0.48)
    rate = 1.0 / mean
    for _ in range(30):
        rate = (1.0 - rate / math.expm1(rate)) / mean
    return rate / math.expm1(rate)
