"""The tests that a pose must pass to be called ``ok``. None depends on the unit of the pixels."""

import math

from posevi.estimation.correspondences import Motion, PointRows, select
from posevi.estimation.method import CONVERGED, DIVERGED
from posevi.estimation.noise import CLOSE, LOOSE, plausible_variance, span, tally
from posevi.estimation.objective import Curvature, errors_at
from posevi.estimation.pattern import has_pattern
from posevi.estimation.shape import Shape, pixel_area, pixel_spread, survey
from posevi.estimation.significance import count_repeats, log_chance
from posevi.geometry import Array
from posevi.pnp import status
from posevi.pnp.constraint import holds_without_loners, is_well_constrained
from posevi.pnp.finding import GROSS_OUTLIERS, NO_OUTLIERS, Finding
from posevi.pnp.minima import FEW_POINTS
from posevi.pnp.policy import AUTO, Policy
from posevi.pnp.residuals import Residuals
from posevi.pnp.starts import reflect
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

# The chance that random pixels fit as well. A handful of points cannot make it small: if they all
# fit, a close fit stands in for that.
_PROVEN, _POSSIBLE = math.log(1e-5), math.log(0.2)
_PROVEN_IF_LOOSE = math.log(1e-12)  # for chosen points: wrong matches are often near misses
# Wrong matches are seldom random. Among n of them, a row of like windows makes up to about the root
# of n agree on a wrong pose, though hardly ever this many.
_LARGEST_ECHO = 36
_UNEXPLAINED = 1.0 / 3.0  # the largest error, as a share of the pixels' spread
_WHOLE, _SLIVER = 0.75, 1.0 / 3.0  # inliers, as a share of the crowd that they belong to


@jitable
def judge(
    problem: PointRows,
    shape: Shape,
    found: Finding,
    residuals: Residuals,
    curvature: Curvature,
    rivals: int,
    policy: Policy,
    work: Workspace,
) -> int:
    """The first reason found not to trust the pose, or OK. ``shape`` is that of all the points."""
    fit, inliers, picture = found.fit, problem, span(problem, shape)
    if residuals.inliers < problem.size:
        inliers = select(problem, work.inliers, work.inlier_rows)
        shape = survey(inliers)
    echo = min(int(math.sqrt(problem.size)), _LARGEST_ECHO)
    repeats = count_repeats(inliers, max(echo + 1, FEW_POINTS), work.seeds)
    n, k = problem.size - repeats, inliers.size - repeats
    rms = math.sqrt(residuals.weighted_sum / inliers.size)
    if n < 4:
        return status.TOO_FEW_POINTS
    if fit.outcome == DIVERGED:
        return status.DIVERGED
    if fit.outcome != CONVERGED and not policy.persistent:
        return status.NO_CONVERGENCE

    # Does the pose explain the points?
    trusted = residuals.reach == math.inf
    if (
        3 < k < n
        and not trusted
        and _is_mirrored(problem, shape, fit.motion, residuals, work.errors)
    ):
        return status.MIRRORED
    chance = log_chance(pixel_area(shape, 0.5 * rms * rms), k, n, k * rms * rms)
    stands_out = chance < _POSSIBLE if k == n else chance < _PROVEN and k > min(echo, n // 2)
    if not (stands_out and rms < _UNEXPLAINED * pixel_spread(shape)):
        if not trusted:
            return status.NO_CONSENSUS
        return status.POOR_FIT if 2 * k > n else status.BEHIND_CAMERA
    if inliers.size < _SLIVER * residuals.crowd:
        return status.SLIVER
    limited = trusted and policy.max_error != AUTO
    spoilt = found.outliers != NO_OUTLIERS and rms > LOOSE * picture and not limited
    if limited and residuals.weighted_sum > (inliers.size - 3) * policy.max_error**2:
        return status.OVER_THE_LIMIT
    if trusted and k < n:
        return status.BEHIND_CAMERA
    if spoilt and found.outliers == GROSS_OUTLIERS:
        return status.SPOILT
    if fit.outcome != CONVERGED:
        return status.NO_CONVERGENCE

    # Are its errors what the covariance takes them for?
    close = rms <= CLOSE * picture
    if spoilt:
        return status.SWAYED
    if inliers.size < _WHOLE * residuals.crowd:
        return status.SLICE
    if not close and has_pattern(inliers, shape, fit.motion, work.table):
        return status.PATTERN
    if residuals.noisier:
        return status.NOISIER

    # Is it the only such pose?
    if rivals:
        return status.AMBIGUOUS
    if not (close or chance < (_PROVEN if k == n else _PROVEN_IF_LOOSE)):
        return status.UNPROVEN
    variance = residuals.variance
    if inliers.size < FEW_POINTS and policy.noise == AUTO:
        variance = max(variance, plausible_variance(variance, picture))
    sound = is_well_constrained(found.fitted, fit.motion, curvature, variance)
    if sound and k < n:
        sound = holds_without_loners(inliers, shape, fit.motion, variance, work)
    return status.OK if sound else status.POORLY_CONSTRAINED


@jitable
def _is_mirrored(
    problem: PointRows, inliers: Shape, motion: Motion, residuals: Residuals, errors: Array
) -> bool:
    """Whether the world, reflected in the inliers' plane, fits far more points.

    Any points of one plane fit a mirrored image. ``errors`` come as those at ``motion``.
    """
    ring = min(10.0 * residuals.reach, 0.2 * pixel_spread(inliers))
    as_given = tally(errors, ring)[0]
    if problem.size - as_given < 0.5 * residuals.inliers:
        return False
    reflected = tally(errors_at(problem, reflect(motion, inliers), errors), ring)[0]
    return reflected - as_given >= max(0.5 * residuals.inliers, 0.25 * (problem.size - as_given))
