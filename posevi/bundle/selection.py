"""Which observations a descent can use, and which views and points they leave undetermined."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.bundle.inputs import Bundle
from posevi.bundle.scene import Index, as_index
from posevi.geometry import Array, Mask
from posevi.geometry.lenses import project, unpack
from posevi.geometry.small import add, apply, mat3, vec3
from posevi.runtime.compiling import compiled

_MIN_POINTS = 3  # the number of points that determine a pose


class Selection(NamedTuple):
    used: Mask  # for each observation, whether it is used
    weak_views: Mask  # free views with too few points; they are held, and their observations unused
    weak_points: Mask  # free points with under two views and no depth; they keep their distance


class _Support(NamedTuple):
    """What determines each point and each view."""

    constrained: Mask  # for each point
    first_view: NDArray[np.int64]  # for each point, one view that sees it, or −1
    counts: Index  # for each view, its distinct constrained points, counted up to `_MIN_POINTS`
    rows: NDArray[np.int64]  # for each view, the observations that were counted


def pixel_errors(bundle: Bundle) -> Array:
    """Each observation's reprojection error, or infinity if its view cannot see the point."""
    errors, lenses = np.empty(len(bundle.view)), np.array([c._packed for c in bundle.cameras])
    if len(errors):
        rows = as_index(bundle.view), as_index(bundle.point), bundle.measured.pixels
        _fill_errors(bundle.poses, bundle.points.ravel(), lenses, bundle.camera, *rows, errors)
    return errors


@compiled
def _fill_errors(
    poses: Array,
    points: Array,
    lenses: Array,
    camera: Index,
    view: Index,
    point: Index,
    pixels: Array,
    errors: Array,
) -> None:
    for row in range(len(errors)):
        pose, lens = poses[view[row]], unpack(lenses[camera[view[row]]])
        X, Y, Z = add(apply(mat3(pose, 0), vec3(points, 3 * point[row])), vec3(pose, 9))
        seen, u, v, _, _ = project(lens, lens.kind, X, Y, Z)
        u, v = u - pixels[2 * row], v - pixels[2 * row + 1]
        errors[row] = math.sqrt(u * u + v * v) if seen else math.inf


def select_observations(bundle: Bundle, errors: Array) -> Selection:
    """Leave out observations that are not visible, have no weight, or belong to a weak view.

    A free view is weak if it sees fewer than three constrained points. A point is constrained if
    another view sees it too, if its depth is measured, or if it is fixed. Repeating a point or a
    pixel in one view adds no constraint.
    """
    used, measured = errors < np.inf, bundle.measured
    if len(measured.weights):
        used &= measured.weights > 0
    has_depth = measured.disparities == measured.disparities
    views, points = len(bundle.poses), len(bundle.points)
    support = _Support(
        np.empty(points, np.bool_),
        np.empty(points, np.int64),
        np.empty(views, np.uint32),
        np.empty(_MIN_POINTS * views, np.int64),
    )
    rows = as_index(bundle.view), as_index(bundle.point), measured.pixels, has_depth
    _drop_weak_views(*rows, bundle.fixed_views, bundle.fixed_points, support, used)
    weak_views = (support.counts < _MIN_POINTS) & ~bundle.fixed_views
    return Selection(used, weak_views, ~support.constrained)


@compiled
def _drop_weak_views(
    view: Index,
    point: Index,
    pixels: Array,
    has_depth: Mask,
    fixed_views: Mask,
    fixed_points: Mask,
    support: _Support,
    used: Mask,
) -> None:
    """Drop the observations of weak views. Repeat, since that can make further views weak."""
    constrained, first_view, counts, counted = support
    dropped = True
    while dropped:
        for i in range(len(constrained)):
            constrained[i], first_view[i] = fixed_points[i], -1
        for i in range(len(counts)):
            counts[i] = 0
        for row in range(len(used)):
            if used[row]:
                v, p = view[row], point[row]
                if first_view[p] < 0:
                    first_view[p] = v
                constrained[p] |= first_view[p] != v or (len(has_depth) > 0 and has_depth[row])
        for row in range(len(used)):
            v = view[row]
            if counts[v] < _MIN_POINTS and used[row] and constrained[point[row]]:
                start, is_new = _MIN_POINTS * v, True
                for slot in range(start, start + counts[v]):
                    other = counted[slot]
                    same_x = pixels[2 * other] == pixels[2 * row]
                    same_pixel = same_x and pixels[2 * other + 1] == pixels[2 * row + 1]
                    is_new &= point[other] != point[row] and not same_pixel
                counted[start + counts[v]] = row
                counts[v] += is_new
        dropped = False
        for row in range(len(used)):
            if used[row] and counts[view[row]] < _MIN_POINTS and not fixed_views[view[row]]:
                used[row], dropped = False, True
