"""Which observations a descent can use, and which views and points they leave undetermined."""

import math
from typing import NamedTuple

import numpy as np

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
    weak_points: Mask  # free points seen at most once and without depth; they keep their distance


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
    another view sees it too, if its depth is measured, or if it is fixed.
    """
    used, measured = errors < np.inf, bundle.measured
    if len(measured.weights):
        used &= measured.weights > 0
    has_depth = measured.disparities == measured.disparities
    support = np.empty(len(bundle.poses), np.uint32)
    constraints = np.empty(len(bundle.points), np.uint32)
    rows = as_index(bundle.view), as_index(bundle.point), has_depth
    _drop_weak_views(*rows, bundle.fixed_views, bundle.fixed_points, support, constraints, used)
    return Selection(used, (support < _MIN_POINTS) & ~bundle.fixed_views, constraints < 2)


@compiled
def _drop_weak_views(
    view: Index,
    point: Index,
    has_depth: Mask,
    fixed_views: Mask,
    fixed_points: Mask,
    support: Index,
    constraints: Index,
    used: Mask,
) -> None:
    """Drop the observations of weak views. Repeat, since that can make further views weak.

    A point is constrained if its entry of ``constraints`` is at least 2. ``support`` counts each
    view's constrained points.
    """
    dropped = True
    while dropped:
        for i in range(len(constraints)):
            constraints[i] = 2 * fixed_points[i]
        for i in range(len(support)):
            support[i] = 0
        for row in range(len(used)):
            constraints[point[row]] += used[row] * (2 if len(has_depth) and has_depth[row] else 1)
        for row in range(len(used)):
            support[view[row]] += used[row] and constraints[point[row]] >= 2
        dropped = False
        for row in range(len(used)):
            if used[row] and support[view[row]] < _MIN_POINTS and not fixed_views[view[row]]:
                used[row], dropped = False, True
