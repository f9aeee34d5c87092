"""The verdict on a solution. It is ``ok`` only if three questions all have the right answer.

1. Could this fit be chance?
2. Is there a second solution?
3. Is the covariance small and believable?

Each question returns OK, which is 0, or a reason from `posevi.pnp.status`. No test depends on the
unit of the pixels.
"""

import math
from typing import NamedTuple

from posevi.estimation.constraint import holds_without_high_leverage, is_well_constrained
from posevi.estimation.correspondences import Objective, Workspace, count_within, select
from posevi.estimation.method import CONVERGED, DIVERGED, Method
from posevi.estimation.noise import CLOSE, LOOSE, least_plausible_variance
from posevi.estimation.objective import errors_at
from posevi.estimation.pattern import has_pattern
from posevi.estimation.problem import Model, write_model
from posevi.estimation.shape import Shape, is_collinear, measure_shape, pixel_area, pixel_spread
from posevi.estimation.significance import MANY_INLIERS, count_independent, log_false_alarms
from posevi.geometry import Array
from posevi.geometry.vectors import Matrix
from posevi.pnp import status
from posevi.pnp.all_points import GROSS_OUTLIERS, NO_OUTLIERS, Solution
from posevi.pnp.consensus import find_second_consensus
from posevi.pnp.minima import FEW_POINTS
from posevi.pnp.residuals import Residuals
from posevi.pnp.settings import AUTO, Options
from posevi.pnp.starts import COST, MAX_STARTS, reflect_world
from posevi.runtime.compiling import jitable

# Limits on the number of false alarms. A handful of points cannot make that number small, so the
# limit is mild if all points fit. Wrong matches are often near misses, so a selection of points
# that fits only loosely needs far stronger evidence.
_SIGNIFICANT = math.log(1e-5)
_SIGNIFICANT_IF_ALL_FIT, _SIGNIFICANT_IF_LOOSE = math.log(0.2), math.log(1e-12)

_CLUSTER_RADIUS = 0.3  # Inliers that are nearer than this share of their spread form a cluster.
_MAX_CLUSTER = 5  # On average, no more than this many inliers count as one.
_MAX_ERROR = 1.0 / 3.0  # As a share of the pixels' spread, a larger error explains nothing.
_SECOND_CONSENSUS = 0.9  # Outliers that agree are a second solution from this share of the inliers.

# The inliers as a share of the points whose errors look like noise.
_TOO_TIGHT, _FAR_TOO_TIGHT = 0.75, 1.0 / 3.0


class _Evidence(NamedTuple):
    """What the three questions are asked about."""

    objective: Objective  # All the points.
    solution: Solution
    residuals: Residuals
    inliers: Objective
    shape: Shape  # That of the inliers.
    rms: float  # The weighted RMS error of the inliers.
    distinct_points: int
    log_false_alarms: float
    clustered: bool  # Whether under half of the distinct inliers are independent.


@jitable
def judge(
    objective: Objective,
    shape: Shape,
    solution: Solution,
    residuals: Residuals,
    hessian: Matrix,
    method: Method,
    options: Options,
    work: Workspace,
) -> int:
    """OK, or the first reason not to trust the solution. ``shape`` is that of all the points.

    If there is a second consensus, its model is left as the first minimum in the workspace.
    """
    evidence = _gather(objective, shape, solution, residuals, work)
    reason = (
        _is_unsolved(evidence, options)
        or _could_be_chance(evidence, options)
        or (status.OK if solution.fit.outcome == CONVERGED else status.NO_CONVERGENCE)
        or _has_second_solution(evidence, method, options, work)
        or _has_doubtful_covariance(evidence, hessian, options, work)
    )
    degenerate = reason != status.OK and objective.size >= 3 and is_collinear(shape)
    return status.DEGENERATE if degenerate else reason


@jitable
def _gather(
    objective: Objective, shape: Shape, solution: Solution, residuals: Residuals, work: Workspace
) -> _Evidence:
    """Count the false alarms among the inliers that are independent of each other.

    A duplicated match adds no evidence. If the inliers were selected from four times as many wrong
    matches, a cluster adds little: wrong matches to a repeated structure, such as a similar window,
    agree on a wrong pose in clusters.
    """
    inliers, outliers = objective, objective.size - residuals.inliers
    if outliers:
        inliers = select(objective, work.inliers, work.inlier_rows)
        shape = measure_shape(inliers, solution.fit.model)
    is_minority = outliers >= 4 * inliers.size
    distinct = count_independent(
        inliers, 0.0, MANY_INLIERS if is_minority else FEW_POINTS, work.starts
    )
    independent = distinct
    if is_minority and distinct < _MAX_CLUSTER * MANY_INLIERS:
        radius = _CLUSTER_RADIUS * pixel_spread(shape)
        clusters = count_independent(inliers, radius, MAX_STARTS, work.starts)
        independent = max(clusters, distinct // _MAX_CLUSTER)
    variance = residuals.weighted_sum / inliers.size
    area, squared_sum = pixel_area(shape, 0.5 * variance), independent * variance
    alarms = log_false_alarms(
        area, independent, independent + outliers, squared_sum, residuals.scales
    )
    rms, clustered = math.sqrt(variance), 2 * independent < distinct
    return _Evidence(
        objective, solution, residuals, inliers, shape, rms, distinct + outliers, alarms, clustered
    )


@jitable
def _is_unsolved(evidence: _Evidence, options: Options) -> int:
    """The questions need enough points, and a descent that was not cut short."""
    outcome = evidence.solution.fit.outcome
    if evidence.distinct_points <= evidence.residuals.scales.exact_points:
        return status.TOO_FEW_POINTS
    if outcome == DIVERGED:
        return status.DIVERGED
    return status.OK if outcome == CONVERGED or options.persistent else status.NO_CONVERGENCE


@jitable
def _could_be_chance(evidence: _Evidence, options: Options) -> int:
    """Whether wrong matches would fit as well, or the inliers are only the luckiest of many."""
    objective, _, residuals, inliers, shape, rms, _, alarms, clustered = evidence
    significant = alarms < (
        _SIGNIFICANT_IF_ALL_FIT if inliers.size == objective.size else _SIGNIFICANT
    )
    explained = significant and rms < _MAX_ERROR * pixel_spread(shape)
    if residuals.threshold == math.inf:
        return _trusted_points_misfit(evidence, explained, options)
    if not explained:
        is_close = rms <= CLOSE * residuals.scales.image_px
        return status.CLUSTERED if clustered and is_close else status.NO_CONSENSUS
    if inliers.size < _TOO_TIGHT * residuals.population:
        is_far = inliers.size < _FAR_TOO_TIGHT * residuals.population
        return status.THRESHOLD_FAR_TOO_TIGHT if is_far else status.THRESHOLD_TOO_TIGHT
    return _has_outliers(evidence)


@jitable
def _trusted_points_misfit(evidence: _Evidence, explained: bool, options: Options) -> int:
    """If the user trusts every point, every point must fit."""
    points, inliers, residuals = evidence.objective.size, evidence.inliers.size, evidence.residuals
    if not explained and 2 * inliers > points:
        return status.POOR_FIT
    limit = (inliers - residuals.scales.exact_points) * options.max_error * options.max_error
    if options.max_error != AUTO and residuals.weighted_sum > limit:
        return status.OVER_THE_LIMIT
    if inliers < points:
        return status.BEHIND_CAMERA
    return _has_outliers(evidence) if options.max_error == AUTO else status.OK


@jitable
def _has_outliers(evidence: _Evidence) -> int:
    """Whether all points were fitted, and the fit is loose because of outliers among them."""
    outliers, loose = evidence.solution.outliers, LOOSE * evidence.residuals.scales.image_px
    if outliers == NO_OUTLIERS or evidence.rms <= loose:
        return status.OK
    return status.GROSS_OUTLIERS if outliers == GROSS_OUTLIERS else status.MILD_OUTLIERS


@jitable
def _has_second_solution(
    evidence: _Evidence, method: Method, options: Options, work: Workspace
) -> int:
    """Whether a mirror image, a second minimum or a consensus of the outliers fits as well."""
    objective, solution = evidence.objective, evidence.solution
    if _is_mirrored(evidence, work.errors):
        return status.MIRRORED
    for row in range(solution.others.listed):
        if work.minima[row, COST] < solution.others.cost_limit:
            return status.SECOND_MINIMUM
    least = max(int(_SECOND_CONSENSUS * solution.fitted.size) + 1, 4)
    # If nearly all inliers are in one camera of a rig, a small consensus in the others matters.
    own = _most_in_one_camera(evidence.inliers, solution.fit.model)
    is_alone = own > _SECOND_CONSENSUS * evidence.inliers.size
    elsewhere = objective.size - _most_in_one_camera(objective, solution.fit.model)
    if is_alone and elsewhere >= FEW_POINTS:
        least = min(least, max(FEW_POINTS, elsewhere // 10))
    second = find_second_consensus(objective, solution, least, method, options.seed, work)
    if second.inliers < least:
        return status.OK
    write_model(work.minima[0], second.model)
    work.minima[0, COST] = -math.inf
    return status.CAMERAS_DISAGREE if is_alone and elsewhere else status.SECOND_CONSENSUS


@jitable
def _most_in_one_camera(objective: Objective, model: Model) -> int:
    first = most = 0
    while first < objective.size:
        end = objective.problem.camera(objective.rows, first, objective.size, model)[1]
        first, most = end, max(most, end - first)
    return most


@jitable
def _has_doubtful_covariance(
    evidence: _Evidence, hessian: Matrix, options: Options, work: Workspace
) -> int:
    """Whether the errors are not the noise that the covariance assumes, or it is too large."""
    objective, solution, residuals, inliers, shape, rms, _, alarms, _ = evidence
    model, scales, all_fit = solution.fit.model, residuals.scales, inliers.size == objective.size
    close = rms <= CLOSE * scales.image_px
    if not close and has_pattern(inliers, shape, model, work.regression):
        return status.PATTERN
    # Allow twice the stated level, and for few points also what chance gives once in 100,000.
    allowance = 4.0 + 7.5 / (inliers.size - scales.exact_points)
    if options.noise != AUTO and residuals.noise**2 > allowance * options.noise**2:
        return status.NOISIER_THAN_STATED
    if not (close or alarms < (_SIGNIFICANT if all_fit else _SIGNIFICANT_IF_LOOSE)):
        return status.TOO_FEW_TO_CHECK
    # Exact data must not make a singular problem look well constrained.
    variance = max(residuals.variance, (1e-7 * objective.focal) ** 2)
    if inliers.size < FEW_POINTS and options.noise == AUTO:
        variance = max(variance, least_plausible_variance(variance, scales))
    # In a rig, one wrong match in another camera can be made to fit, and then no outlier shows.
    one_camera = _most_in_one_camera(objective, model) == objective.size
    no_outliers = all_fit and (one_camera or residuals.threshold == math.inf)
    small = is_well_constrained(solution.fitted, model, hessian, variance) and (
        no_outliers or holds_without_high_leverage(solution.fitted, model, hessian, variance, work)
    )
    return status.OK if small else status.POORLY_CONSTRAINED


@jitable
def _is_mirrored(evidence: _Evidence, errors: Array) -> bool:
    """Whether the world, reflected in the plane of the inliers, fits far more points.

    The points of any one plane fit a mirrored image. ``errors`` must be those of the solution.
    """
    objective, inliers, shape = evidence.objective, evidence.inliers.size, evidence.shape
    if inliers == objective.size or evidence.residuals.threshold == math.inf:
        return False
    radius = min(10.0 * evidence.residuals.threshold, 0.2 * pixel_spread(shape))
    as_given = count_within(errors, radius)[0]
    if objective.size - as_given < 0.5 * inliers:
        return False
    reflected = reflect_world(evidence.solution.fit.model, shape)
    gained = count_within(errors_at(objective, reflected, errors), radius)[0] - as_given
    return gained >= max(0.5 * inliers, 0.25 * (objective.size - as_given))
