"""One whole solve, compiled: fit, judge, report."""

import math
from typing import Any

import numpy as np

from posevi.estimation.correspondences import (
    Motion,
    PointRows,
    read_motion,
    to_camera,
    write_motion,
)
from posevi.estimation.method import UNFINISHED, Fit, Method
from posevi.estimation.objective import measure_curvature
from posevi.estimation.shape import Shape, is_collinear, survey
from posevi.geometry import Array
from posevi.geometry.small import IDENTITY, Vec3, apply, combine, subtract, trace
from posevi.pnp import status
from posevi.pnp.best_fit import find_best_fit
from posevi.pnp.consensus import find_second_consensus
from posevi.pnp.finding import NO_OUTLIERS, Finding
from posevi.pnp.policy import Policy
from posevi.pnp.residuals import summarise
from posevi.pnp.starts import take_cheapest
from posevi.pnp.verdict import judge
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

_MAX_ALTERNATIVES = 3

REPORT = np.dtype(
    [
        ("pose", "f8", 12),
        ("alternatives", "f8", (_MAX_ALTERNATIVES, 12)),
        ("curvature", "f8", (3, 3, 3)),
        *((name, "f8") for name in ("rms", "variance", "noise", "threshold", "loss_scale")),
        *((name, "i8") for name in ("status", "rivals", "reseeded", "fitted", "loss", "crowd")),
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

    found = Finding(
        Fit(motion, 0.0, UNFINISHED, 0, 0, 0), problem, math.inf, 0, 0.0, False, NO_OUTLIERS
    )
    if problem.size >= 3:
        found = find_best_fit(problem, shape, motion, method, policy, work)
    fit, fitted = found.fit, found.fitted
    _write_uncentred(report.pose, fit.motion, problem.centre)
    report.iterations, report.restarts = fit.iterations, fit.restarts
    report.fallbacks, report.reseeded = fit.fallbacks, found.reseeded
    report.fitted, report.loss, report.loss_scale = fitted.size, fitted.loss, fitted.loss_scale
    report.rivals = _list_rivals(found, problem.centre, work.minima, report.alternatives)

    residuals = summarise(problem, shape, found, policy, work)
    count = residuals.inliers
    report.rms = math.sqrt(residuals.squared_sum / count) if count else math.inf
    report.threshold, report.crowd = residuals.reach, residuals.crowd
    report.noise, report.variance = residuals.noise, residuals.variance
    curvature = measure_curvature(fitted, fit.motion, True)
    for block in range(3):
        for i in range(3):
            for j in range(3):
                report.curvature[block, i, j] = curvature[block][i][j]

    report.status = judge(problem, shape, found, residuals, curvature, report.rivals, policy, work)
    if report.status == status.OK:
        rival, exists = find_second_consensus(problem, found, method, policy, work)
        if exists:
            _write_uncentred(report.alternatives[0], rival, problem.centre)
            report.status, report.rivals = status.SECOND_CONSENSUS, 1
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
