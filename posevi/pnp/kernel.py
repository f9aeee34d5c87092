"""The entry to compiled code: a kernel for each problem, and the Python that calls it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.estimation.correspondences import Objective, Workspace, find_centre, load
from posevi.estimation.method import TRACE_WIDTH
from posevi.estimation.pattern import REGRESSION_SHAPE
from posevi.estimation.problem import MAX_SOLUTIONS, MODEL_WIDTH, Problem, initial_model
from posevi.estimation.sampling import BLOCK_SIZE
from posevi.estimation.screening import SUBSET_SHAPE
from posevi.geometry import Array, Mask, Pose
from posevi.geometry.small import IDENTITY, ZERO
from posevi.pnp.inputs import check_points, check_values, check_weights, flat_pose
from posevi.pnp.minima import MAX_MINIMA
from posevi.pnp.settings import unpack_settings
from posevi.pnp.solve import REPORT, solve
from posevi.pnp.starts import COST, MAX_STARTS
from posevi.runtime.compiling import compiled

Kernel = Callable[..., bool]

# These stand for absent arguments. None would be another type, and would be compiled separately.
NO_START, NO_ROWS, NO_TRACE = np.empty(0), np.empty((0, 0)), np.empty((0, TRACE_WIDTH))
_ONE_PROBLEM = np.array([np.iinfo(np.int64).max])


def kernel_for(make_problem: Callable[[Array], Problem]) -> Kernel:
    """The compiled solver of a problem, which ``make_problem`` builds from an array of numbers.

    Python passes arrays to a kernel much faster than it passes tuples.
    """

    def solve_each(
        parameters: Array,
        points3d: Array,
        points2d: Array,
        more_rows: Array,
        ends: NDArray[np.int64],
        start: Array,
        settings: Array,
        trace: Array,
        inliers: Mask,
        reports: NDArray[np.void],
    ) -> bool:
        """Solve the sets of points that end at ``ends``. Return False if one is not finite.

        The results are written to ``trace``, ``inliers`` and ``reports``.
        """
        problem, first, most = make_problem(parameters), 0, 0
        for end in ends:
            most, first = max(most, min(end, len(points3d)) - first), end
        size = problem.row_count(), most
        rows, inlier_rows, spare_rows = np.empty(size), np.empty(size), np.empty(size)
        subset, block = np.empty(SUBSET_SHAPE, np.float32), np.empty((1, BLOCK_SIZE), np.float32)[0]
        per_point, marks = np.empty((2, most)), np.empty((1, most), np.bool_)[0]
        hypotheses, regression = np.empty((MAX_SOLUTIONS, MODEL_WIDTH)), np.empty(REGRESSION_SHAPE)
        starts, minima = np.empty((MAX_STARTS, COST + 1)), np.empty((MAX_MINIMA, COST + 1))
        focal, first = problem.focal_length(initial_model(problem, IDENTITY, ZERO)), 0

        for index, end in enumerate(ends):
            xyz = points3d[first:end]
            centre = find_centre(xyz)
            if not load(rows, xyz, points2d[first:end], more_rows, centre):
                return False
            method, options, loss, loss_scale = unpack_settings(settings, centre)
            objective = Objective(problem, rows, len(xyz), focal, loss, loss_scale)
            work = Workspace(
                inlier_rows,
                spare_rows,
                subset,
                block,
                per_point[0][: len(xyz)],
                per_point[1],
                inliers[first:end],
                marks,
                hypotheses,
                starts,
                minima,
                regression,
                trace,
            )
            solve(objective, centre, start, method, options, work, reports[index])
            first = end
        return True

    solve_each.__name__ = solve_each.__qualname__ = f"solve_{make_problem.__name__}"
    return compiled(solve_each)


def run_kernel(
    kernel: Kernel,
    parameters: Array,
    points3d: ArrayLike,
    points2d: ArrayLike,
    weights: ArrayLike | None,
    settings: Array,
    guess: Pose | None,
    record: bool,
    seen_by: NDArray[Any] | None = None,
) -> tuple[NDArray[np.void], Mask, Array]:
    """Check and solve one set of points. Return the report, the inliers and the trace.

    The kernel gets only the points that have a weight, sorted by the camera that sees them.
    """
    start = NO_START if guess is None else flat_pose(guess, "guess")
    all_xyz, all_uv = xyz, uv = check_points(points3d, points2d)
    more_rows, used = NO_ROWS, None
    if weights is not None or seen_by is not None:
        more_rows = np.empty((1 if seen_by is None else 2, len(xyz)))
        more_rows[0] = 1.0 if weights is None else check_weights(weights, len(xyz))
        if seen_by is not None:
            more_rows[1], used = seen_by, seen_by.argsort(kind="stable")
        if weights is not None and not more_rows[0].all():
            used = np.flatnonzero(more_rows[0]) if used is None else used[more_rows[0, used] > 0]
        if used is not None:
            xyz, uv, more_rows = xyz.take(used, 0), uv.take(used, 0), more_rows.take(used, 1)
    trace = NO_TRACE
    if record:
        steps = unpack_settings(settings, ZERO)[0].max_iterations
        trace = np.full((steps + 2, TRACE_WIDTH), np.nan)

    inliers, report = np.zeros(len(xyz), np.bool_), np.empty(1, REPORT)
    if not kernel(
        parameters, xyz, uv, more_rows, _ONE_PROBLEM, start, settings, trace, inliers, report
    ):
        check_values(all_xyz, all_uv)
    if used is not None:
        found, inliers = inliers, np.zeros(len(all_xyz), np.bool_)
        inliers[used] = found
    return report, inliers, trace
