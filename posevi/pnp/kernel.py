"""The one door into compiled code: it allocates, then solves a list of problems."""

import numpy as np
from numpy.typing import NDArray

from posevi.estimation.correspondences import PointRows, find_centre, load
from posevi.estimation.method import COST, TRACE_WIDTH
from posevi.geometry import Array, Mask
from posevi.pnp.settings import unpack_settings
from posevi.pnp.solve import solve
from posevi.pnp.workspace import MAX_MINIMA, MAX_TRIPLES, PROBE_SIZE, TABLE_SHAPE, Workspace
from posevi.runtime.compiling import compiled

# Stand-ins for absent arguments. None would be another type, and be compiled for separately.
NOTHING, NO_TRACE = np.empty(0), np.empty((0, TRACE_WIDTH))
ONE_PROBLEM = np.array([np.iinfo(np.int64).max])


@compiled
def solve_each(
    points3d: Array,
    points2d: Array,
    weights: Array,
    ends: NDArray[np.int64],
    lens: Array,
    curved: bool | None,
    start: Array,
    settings: Array,
    trace: Array,
    inliers: Mask,
    reports: NDArray[np.void],
) -> bool:
    """Solve the problems that end at ``ends``; False as soon as one holds NaN or infinity.

    ``settings`` comes from `pack_settings`. The results go into ``trace``, ``inliers`` and
    ``reports``.
    """
    method, policy, loss, loss_scale = unpack_settings(settings)
    first = most = 0
    for end in ends:
        most, first = max(most, min(end, len(points3d)) - first), end
    rows, inlier_rows, spare_rows = np.empty((6, most)), np.empty((6, most)), np.empty((6, most))
    errors, marks = np.empty((1, most))[0], np.empty((1, most), np.bool_)[0]
    probe, hypotheses = np.empty((6, min(most, PROBE_SIZE))), np.empty((4, 12))
    seeds, minima = np.empty((4 * MAX_TRIPLES + 1, COST + 1)), np.empty((MAX_MINIMA, COST + 1))
    table = np.empty(TABLE_SHAPE)

    first = 0
    for index, end in enumerate(ends):
        xyz, own_inliers = points3d[first:end], inliers[first:end]
        centre = find_centre(xyz)
        if not load(rows, xyz, points2d[first:end], weights[first:end], centre):
            return False
        problem = PointRows(rows, len(xyz), centre, lens, curved, loss, loss_scale)
        work = Workspace(
            inlier_rows,
            spare_rows,
            probe,
            errors[: len(xyz)],
            own_inliers,
            marks,
            hypotheses,
            seeds,
            minima,
            table,
            trace,
        )
        solve(problem, start, method, policy, work, reports[index])
        first = end
    return True
