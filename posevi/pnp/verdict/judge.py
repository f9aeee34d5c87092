"""The tests that a pose must pass to be called ``ok``."""

import math

from posevi.geometry.small import dot, trace
from posevi.pnp import status
from posevi.pnp.consensus.best_fit import Policy
from posevi.pnp.consensus.noise import Residuals, plausible_variance
from posevi.pnp.consensus.other_minima import FEW_POINTS
from posevi.pnp.consensus.ransac import LEAST_SHARE
from posevi.pnp.consensus.starts import left_handed
from posevi.pnp.descent.method import CONVERGED, DIVERGED, Fit
from posevi.pnp.descent.metric import curvature_chart
from posevi.pnp.descent.objective import Curvature, measure_curvature
from posevi.pnp.problem import Motion, PointRows, focal_length, select, to_camera
from posevi.pnp.shape import Shape, survey
from posevi.pnp.verdict.evidence import (
    AMPLE,
    chance_of_noise,
    count_repeats,
    is_slice,
    mark_company,
)
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

# The largest chance allowed that noise would fit as well. Wrong data is seldom random, and a small
# part of it fits far more easily than noise does. A handful of points cannot reach a small chance:
# if they all fit, a close fit stands in for it.
_CHANCE, _CHANCE_IF_FEW_FIT, _CHANCE_IF_ALL_FIT, _CLOSE_PX = 1e-5, 1e-8, 0.2, 2.0
_MAX_ERROR = 0.05  # rad; this bounds the error of a camera whose pixels are normalised
_MAX_TURN_SD, _MAX_SHIFT_SD = math.radians(5.0), 0.1  # the shift as a share of the distance


@jitable
def judge_fit(
    problem: PointRows,
    shape: Shape,
    inliers: PointRows,
    fit: Fit,
    residuals: Residuals,
    policy: Policy,
    work: Workspace,
) -> int:
    """The status as far as the fit decides it. ``shape`` is that of all the points."""
    repeats = count_repeats(inliers, work.seeds)
    n, k = problem.size - repeats, inliers.size - repeats
    if n < 4:
        return status.TOO_FEW_POINTS
    if fit.outcome == DIVERGED:
        return status.DIVERGED
    if fit.outcome != CONVERGED and not policy.persistent:
        return status.NO_CONVERGENCE

    inlier_shape, reach = shape if k == n else survey(inliers), residuals.reach
    chance = chance_of_noise(inlier_shape, k, n, residuals.weighted_sum * k / max(inliers.size, 1))
    credible = chance < (
        _CHANCE_IF_ALL_FIT if k == n else _CHANCE if 3 * k >= n else _CHANCE_IF_FEW_FIT
    )
    largest = _MAX_ERROR * focal_length(problem)
    if reach == math.inf:
        largest = min(largest, policy.max_error)
    elif not credible or k < LEAST_SHARE * n:
        return status.NO_CONSENSUS
    elif 3 * k < n:
        # In a mirrored image any coplanar points fit, and the reflected world fits the rest.
        for motion in (fit.motion, left_handed(fit.motion, inlier_shape)):
            if is_slice(problem, shape, motion, inliers.size, reach, work.errors):
                return status.NO_CONSENSUS
    if not credible or residuals.weighted_sum > (inliers.size - 3) * largest**2:
        return status.POOR_FIT if 2 * k > n or reach < math.inf else status.BEHIND_CAMERA
    if k < n and reach == math.inf:
        return status.BEHIND_CAMERA
    if fit.outcome != CONVERGED:
        return status.NO_CONVERGENCE
    proven = chance < _CHANCE or residuals.weighted_sum <= inliers.size * _CLOSE_PX**2
    return status.OK if proven else status.POORLY_CONSTRAINED


@jitable
def holds_without_loners(
    inliers: PointRows, motion: Motion, variance: float, work: Workspace
) -> bool:
    """Whether the pose stays well constrained without inliers that chance may have admitted."""
    if inliers.size < AMPLE or mark_company(inliers, survey(inliers), work.marks) == inliers.size:
        return True
    company = select(inliers, work.marks, work.spare_rows)
    return is_well_constrained(company, motion, measure_curvature(company, motion, True), variance)


@jitable
def is_well_constrained(
    problem: PointRows, motion: Motion, curvature: Curvature, variance: float
) -> bool:
    chart = curvature_chart(curvature, motion, 0.0)
    # Exact data must not make a singular problem look well constrained.
    variance = max(variance, (1e-7 * focal_length(problem)) ** 2)
    if problem.size < FEW_POINTS:
        variance = max(variance, plausible_variance(problem, variance))
    turn = variance * trace(chart.metric.inverse_inertia)
    shift = variance * trace(chart.metric.inverse_mass)
    # The shift's curvature is the sum of (focal length / depth)², twice: hence a typical depth.
    distance2 = 2.0 * problem.size * focal_length(problem) ** 2 / trace(curvature.shift)
    pivot = to_camera(motion, chart.pivot)
    distance2 = max(distance2, dot(pivot, pivot))
    return 0.0 < turn < _MAX_TURN_SD**2 and 0.0 < shift < _MAX_SHIFT_SD**2 * distance2
