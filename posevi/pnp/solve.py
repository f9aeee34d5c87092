"""One whole solve, compiled: fit, judge, report."""

import math
from typing import Any

import numpy as np

from posevi.geometry import Array
from posevi.geometry.small import IDENTITY, Vec3, apply, combine, subtract, trace
from posevi.pnp import status
from posevi.pnp.consensus.best_fit import (
    Finding,
    Policy,
    find_second_consensus,
    fit_all,
    fit_consensus,
)
from posevi.pnp.consensus.noise import summarise
from posevi.pnp.consensus.starts import take_cheapest
from posevi.pnp.descent.losses import SQUARED
from posevi.pnp.descent.method import UNFINISHED, Fit, Method
from posevi.pnp.descent.objective import measure_curvature
from posevi.pnp.problem import Motion, PointRows, read_motion, select, to_camera, write_motion
from posevi.pnp.shape import Shape, is_collinear, survey
from posevi.pnp.verdict.judge import holds_without_loners, is_well_constrained, judge_fit
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

_MAX_ALTERNATIVES = 3

REPORT = np.dtype(
    [
        ("pose", "f8", 12),
        ("alternatives", "f8", (_MAX_ALTERNATIVES, 12)),
        ("curvature", "f8", (3, 3, 3)),
        *((name, "f8") for name in ("rms", "variance")),
        *((name, "i8") for name in ("status", "rivals", "reseeded", "fitted")),
        *((name, "i8") for name in ("iterations", "restarts", "fallbacks")),
    ],
    align=True,
)


@jitable
def solve(
    problem: PointRows, start: Array, method: Method, policy: Policy, work: Workspace, report: Any
) -> None:
    """Fill the `REPORT` record and the workspace's inliers. ``start`` is a flat pose, or empty."""
    shape = survey(problem)
    motion = _distant_view(shape)
    if len(start):
        motion = read_motion(start)
        motion = motion[0], to_camera(motion, problem.centre)

    if problem.size < 3:
        found = Finding(Fit(motion, 0.0, UNFINISHED, 0, 0, 0), problem.size, 0, 0.0, False)
    elif policy.threshold < math.inf:
        found = fit_consensus(problem, shape, motion, method, policy, work)
    else:
        found = fit_all(problem, shape, motion, method, policy, work)

    fit = found.fit
    _write_uncentred(report.pose, fit.motion, problem.centre)
    report.iterations, report.restarts = fit.iterations, fit.restarts
    report.fallbacks, report.fitted, report.reseeded = fit.fallbacks, found.fitted, found.reseeded
    report.rivals = _list_rivals(found, problem.centre, work.minima, report.alternatives)
    report.status = _assess(problem, shape, found, policy, work, report)
    if report.status == status.OK and policy.threshold < math.inf:
        rival, exists = find_second_consensus(problem, fit.motion, method, policy, work)
        if exists:
            _write_uncentred(report.alternatives[0], rival, problem.centre)
            report.status, report.rivals = status.AMBIGUOUS, 1
    if report.status != status.OK and problem.size >= 3 and is_collinear(shape):
        report.status, report.rivals, report.variance = status.DEGENERATE, 0, math.inf


@jitable
def _distant_view(shape: Shape) -> Motion:
    """A pose with the points in front, for want of a better one."""
    distance = 10.0 * math.sqrt(trace(shape.scatter))
    return IDENTITY, combine(-1.0, shape.mean, distance if distance > 0.0 else 1.0, IDENTITY[2])


@jitable
def _write_uncentred(flat: Array, motion: Motion, centre: Vec3) -> None:
    write_motion(flat, (motion[0], subtract(motion[1], apply(motion[0], centre))))


@jitable
def _list_rivals(found: Finding, centre: Vec3, minima: Array, alternatives: Array) -> int:
    for count in range(_MAX_ALTERNATIVES):
        rival, cost = take_cheapest(minima, found.minima)
        if not cost < found.rival_cost:
            return count
        _write_uncentred(alternatives[count], rival, centre)
    return _MAX_ALTERNATIVES


@jitable
def _assess(
    problem: PointRows, shape: Shape, found: Finding, policy: Policy, work: Workspace, report: Any
) -> int:
    """Report the inliers, their error and the pose's uncertainty; return the status."""
    motion, reach = found.fit.motion, policy.threshold
    if reach == math.inf and problem.loss != SQUARED:
        reach = policy.max_error
    residuals = summarise(problem, motion, policy.threshold, reach, work)
    count, variance = residuals.inliers, residuals.variance
    report.rms = math.sqrt(residuals.squared_sum / count) if count else math.inf
    report.variance = variance

    inliers = problem if count == problem.size else select(problem, work.inliers, work.inlier_rows)
    fitted = problem if policy.threshold == math.inf else inliers
    curvature = measure_curvature(fitted, motion, True)
    for block in range(3):
        for i in range(3):
            for j in range(3):
                report.curvature[block, i, j] = curvature[block][i][j]

    verdict = judge_fit(problem, shape, inliers, found.fit, residuals, policy, work)
    if report.rivals and verdict in (status.OK, status.POORLY_CONSTRAINED):
        return status.AMBIGUOUS
    if verdict != status.OK:
        return verdict
    sound = is_well_constrained(fitted, motion, curvature, variance)
    if sound and count < problem.size:
        sound = holds_without_loners(inliers, motion, variance, work)
    return status.OK if sound else status.POORLY_CONSTRAINED
