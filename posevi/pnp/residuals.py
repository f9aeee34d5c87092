"""The residuals at a pose, and the noise level that they imply for its covariance."""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import WEIGHT, PointRows, mark
from posevi.estimation.losses import SQUARED, hessian_weight, rho
from posevi.estimation.noise import LOOSE, find_crowd, span, tally, threshold_for
from posevi.estimation.objective import errors_at
from posevi.estimation.shape import Shape, pixel_spread
from posevi.estimation.significance import count_company
from posevi.geometry import Array
from posevi.pnp.finding import Finding
from posevi.pnp.policy import AUTO, Policy
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable


class Residuals(NamedTuple):
    reach: float  # the largest error of an inlier
    inliers: int
    squared_sum: float  # over the inliers, in pixels
    weighted_sum: float  # the same, with their weights
    crowd: int  # the points whose errors are noise, whether or not they are inliers
    noise: float  # the standard deviation of a pixel coordinate, as stated or as found
    noisier: bool  # whether the errors refute a stated noise level
    variance: float  # the factor that turns the inverse curvature into the covariance


@jitable
def summarise(
    problem: PointRows, shape: Shape, found: Finding, policy: Policy, work: Workspace
) -> Residuals:
    """Mark the inliers in the workspace, and sum up their errors."""
    errors, picture = errors_at(problem, found.fit.motion, work.errors), span(problem, shape)
    reach, giving_way = found.threshold, found.threshold == math.inf and problem.loss != SQUARED
    if giving_way:  # every point is fitted, but some hardly count
        reach = LOOSE * picture if policy.max_error == AUTO else policy.max_error
    crowd, noise = tally(errors, reach)[0], math.nan
    if reach < math.inf and (crowd < problem.size or policy.threshold == AUTO):
        group = find_crowd(errors, crowd, picture)
        noise = group.sd
        if giving_way and policy.max_error == AUTO:
            reach = max(reach, threshold_for(group, picture))
        crowd = max(group.size, count_company(errors, reach, 0.5 * pixel_spread(shape)))

    mark(errors, reach, work.inliers)
    inliers, squared_sum = tally(errors, reach)
    weighted_sum = 0.0
    for i in range(problem.size):
        weighted_sum += problem.rows[WEIGHT, i] * errors[i] if work.inliers[i] else 0.0
    spare = 2.0 * inliers - 6.0
    if (found.fitted.size == problem.size and found.fitted.loss == SQUARED) or math.isnan(noise):
        noise = math.sqrt(weighted_sum / spare) if spare > 0.0 else math.inf
    variance, firmness = _sandwich(problem, found, errors, squared_sum)
    noisier = False
    if policy.noise != AUTO:
        # Twice the stated level, and for few points whatever chance gives once in 100,000.
        noisier = spare > 0.0 and noise**2 > (4.0 + 15.0 / spare) * policy.noise**2
        noise, variance = policy.noise, firmness * policy.noise**2
    return Residuals(reach, inliers, squared_sum, weighted_sum, crowd, noise, noisier, variance)


@jitable
def _sandwich(
    problem: PointRows, found: Finding, errors: Array, squared_sum: float
) -> tuple[float, float]:
    """Huber's variance ``E[psi²] / E[psi']²``, which holds for robust losses, and ``E[psi']``."""
    loss, scale, limit = found.fitted.loss, found.fitted.loss_scale, found.threshold**2
    fitted, pulls, stiffnesses = 0, 0.0, 0.0
    for i in range(problem.size):
        used = errors[i] < limit
        s = problem.rows[WEIGHT, i] * errors[i] if used else 0.0
        slope = rho(loss, scale, s)[1] if used else 0.0
        fitted += used
        pulls += slope * slope * s
        stiffnesses += hessian_weight(loss, slope)
    if fitted <= 3:
        return math.inf, 1.0
    felt = stiffnesses
    if limit < math.inf:
        # Points cross the threshold as the pose moves, which makes the cost flatter than it looks.
        crossing = fitted * _edge_density(squared_sum / (fitted * limit))
        felt = max(stiffnesses - crossing * rho(loss, scale, limit)[1], 0.1 * stiffnesses)
    # Six numbers were fitted, and two more allow for the doubt in a level found from few errors.
    return pulls / max(2 * fitted - 8, 1) * fitted * stiffnesses / (
        felt * felt
    ), stiffnesses / fitted


@jitable
def _edge_density(mean: float) -> float:
    """The density at 1 of an exponential variable cut to [0, 1], given its mean.

    Squared Gaussian errors are exponential. With rate ``k`` the density is ``k / (e^k − 1)``, and
    the mean is ``(1 − density) / k``.
    """
    if mean < 0.03:
        return 0.0
    mean = min(mean, 0.48)
    rate = 1.0 / mean
    for _ in range(30):
        rate = (1.0 - rate / math.expm1(rate)) / mean
    return rate / math.expm1(rate)
