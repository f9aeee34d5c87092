"""Whether the points pin the pose down."""

import math

from posevi.estimation.chart import curvature_chart
from posevi.estimation.correspondences import (
    Motion,
    PointRows,
    focal_length,
    point,
    select,
    to_camera,
)
from posevi.estimation.objective import Curvature, measure_curvature
from posevi.estimation.shape import Shape
from posevi.geometry.small import IDENTITY, apply, blend, dot, inverse, subtract, trace
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable

_MAX_TURN_SD, _MAX_SHIFT_SD = math.radians(5.0), 0.1  # the shift as a share of the distance
_ENOUGH_FOR_LONERS = 16


@jitable
def is_well_constrained(
    problem: PointRows, motion: Motion, curvature: Curvature, variance: float
) -> bool:
    chart = curvature_chart(curvature, motion, 0.0)
    # Exact data must not make a singular problem look well constrained.
    variance = max(variance, (1e-7 * focal_length(problem)) ** 2)
    turn = variance * trace(chart.metric.inverse_inertia)
    shift = variance * trace(chart.metric.inverse_mass)
    # The shift's curvature is the sum of (focal length / depth)², twice: hence a typical depth.
    distance2 = 2.0 * problem.size * focal_length(problem) ** 2 / trace(curvature.shift)
    pivot = to_camera(motion, chart.pivot)
    distance2 = max(distance2, dot(pivot, pivot))
    return 0.0 < turn < _MAX_TURN_SD**2 and 0.0 < shift < _MAX_SHIFT_SD**2 * distance2


@jitable
def holds_without_loners(
    inliers: PointRows, shape: Shape, motion: Motion, variance: float, work: Workspace
) -> bool:
    """Whether the pose stays well constrained without inliers that chance may have admitted.

    A loner holds over a quarter of the scatter in some direction. If the rest lie on a line or in
    one spot, it alone decides the pose, and any outlier could have played that part.
    """
    metric = inverse(blend(1.0, shape.scatter, 1e-9 * trace(shape.scatter), IDENTITY))
    count, limit = 0, 1.0 + 0.25 * inliers.size
    for i in range(inliers.size):
        offset = subtract(point(inliers, i), shape.mean)
        work.marks[i] = dot(offset, apply(metric, offset)) < limit
        count += work.marks[i]
    if count == inliers.size or inliers.size < _ENOUGH_FOR_LONERS:
        return True
    company = select(inliers, work.marks, work.spare_rows)
    return is_well_constrained(company, motion, measure_curvature(company, motion, True), variance)
