"""The residuals at a pose, and the noise level that they imply for its covariance."""

import math
from typing import NamedTuple

from posevi.pnp.consensus.ransac import mark_inliers
from posevi.pnp.descent.losses import rho, stiffness
from posevi.pnp.problem import WEIGHT, Motion, PointRows, focal_length
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable


class Residuals(NamedTuple):
    reach: float  # the largest error of an inlier
    inliers: int
    squared_sum: float  # over the inliers, in pixels
    weighted_sum: float  # the same, with their weights
    variance: float  # the factor that turns the inverse curvature into the covariance


@jitable
def summarise(
    problem: PointRows, motion: Motion, threshold: float, reach: float, work: Workspace
) -> Residuals:
    """Mark the points within ``reach`` as inliers, and sum up their errors.

    Those beyond ``threshold`` took no part in the fit. The variance is Huber's sandwich,
    ``E[psi²] / E[psi']²``, so it holds for the robust losses.
    """
    mark_inliers(problem, motion, reach, work)
    errors, marks, rows = work.errors, work.inliers, problem.rows
    loss, scale, limit = problem.loss, problem.loss_scale, threshold * threshold
    inliers = fitted = 0
    squared_sum = weighted_sum = pulls = stiffnesses = 0.0
    for i in range(problem.size):
        inliers += marks[i]
        squared_sum += errors[i] if marks[i] else 0.0
        weighted_sum += rows[WEIGHT, i] * errors[i] if marks[i] else 0.0
        used = errors[i] < limit
        s = rows[WEIGHT, i] * errors[i] if used else 0.0
        slope = rho(loss, scale, s)[1] if used else 0.0
        fitted += used
        pulls += slope * slope * s
        stiffnesses += stiffness(loss, slope)
    if fitted <= 3:
        return Residuals(reach, inliers, squared_sum, weighted_sum, math.inf)
    felt = stiffnesses
    if limit < math.inf:
        # Points cross the threshold as the pose moves, which makes the cost flatter than it looks.
        crossing = fitted * _edge_density(squared_sum / (fitted * limit))
        felt = max(stiffnesses - crossing * rho(loss, scale, limit)[1], 0.1 * stiffnesses)
    variance = pulls / (2 * fitted - 6) * fitted * stiffnesses / (felt * felt)
    return Residuals(reach, inliers, squared_sum, weighted_sum, variance)


@jitable
def plausible_variance(problem: PointRows, observed: float) -> float:
    """The pixel noise to reckon with, since a few residuals can be tiny by luck.

    It is a good corner detector's, unless the data is evidently exact.
    """
    focal = focal_length(problem)
    return min(0.25, 1e-3 * focal) ** 2 if observed > min(1e-3, 1e-6 * focal) ** 2 else 0.0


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
