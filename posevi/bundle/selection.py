"""Which rows can take part in a descent, and what they leave undetermined."""

import math
from typing import NamedTuple

import numpy as np

from posevi.bundle.inputs import Bundle
from posevi.bundle.scene import Index, as_index
from posevi.geometry import Array, Mask
from posevi.geometry.lenses import project, unpack
from posevi.geometry.small import add, apply, mat3, vec3
from posevi.runtime.compiling import compiled

_MIN_POINTS = 3  # points that it takes to fix a pose


class Selection(NamedTuple):
    used: Mask  # of the rows
    weak_views: Mask  # free, but they see too little; they stay as they are, and their rows are out
    weak_points: Mask  # free, but seen at most once and with no depth; they keep their distance


def pixel_errors(bundle: Bundle) -> Array:
    """Each row's distance in pixels, or infinity if its view does not see the point."""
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
    """Leave out the rows that are unseen or have no weight, and those of views that see too little.

    A view needs three points that something else pins down: another view, a depth, or being fixed.
    """
    used, seen = errors < np.inf, bundle.measured
    if len(seen.weights):
        used &= seen.weights > 0
    has_depth = seen.disparities == seen.disparities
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
    """Drop the rows of views without support, until no more lose theirs by that."""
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
