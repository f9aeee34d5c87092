"""The gauge freedoms: translating, rotating or scaling a connected component changes no pixel.

These directions are projected out of every impulse and every move. So a component's views keep
their mean position and mean orientation, and a metric that was computed a few steps ago cannot
cause a large step along a direction in which the cost is flat.
"""

from typing import Any, NamedTuple

import numpy as np

from posevi.bundle.scene import Index, SceneState, Sections, add_to, as_index, pose_of
from posevi.geometry import Array, Mask
from posevi.geometry.small import Vec3, add, combine, cross, dot, scale, subtract, vec3
from posevi.runtime.compiling import compiled, inlined

# The offsets of the sums that are kept for each component, and the number of those sums.
_ROTATION, _TRANSLATION, _SCALE, _SCALE_WEIGHT, _SUMS = 0, 3, 6, 7, 8


class Components(NamedTuple):
    """The connected components: groups of views that share free points."""

    label: Index  # for each view, the index of its component
    moving: Mask  # whether a component has a view that is not constant
    free_pose: Mask  # whether a component can translate and rotate as a whole
    free_scale: Mask  # whether no measurement or fixed element determines a component's scale
    weights: Array  # each view's weight in its component's pivot; see `pivots_of`

    @property
    def independent_count(self) -> int:
        """How many components can move against each other. Those fixed in place count as one."""
        return max(int(self.free_pose.sum() + (self.moving & ~self.free_pose).any()), 1)


class Gauge(NamedTuple):
    """The gauge freedoms of the scene at which the metric was computed."""

    components: Components
    pivots: Array  # three coordinates for each component
    sections: Sections
    scene: SceneState
    information: Any  # each free point's weight in its component's scale


def find_components(roots: Index, moving: Mask, on_fixed: Index, with_depth: Index) -> Components:
    """Find the gauge freedoms of each component.

    ``roots`` has, for each view, the lowest view of its component. ``on_fixed`` lists the views
    that see a fixed point, and ``with_depth`` those that measure a depth.
    """
    label = as_index((np.cumsum(roots == np.arange(len(roots))) - 1)[roots])
    free, constant = (np.bincount(label, members) for members in (moving, ~moving))
    floating, free_scale = free > 0, (free > 0) & (constant <= 1)
    floating[label[on_fixed]] = free_scale[label[on_fixed]] = free_scale[label[with_depth]] = False
    weights = np.where(constant[label] > 0, ~moving, 1.0 / (free + constant)[label])
    return Components(label, free > 0, floating & (constant == 0), free_scale, weights)


def pivots_of(components: Components, centres: Array) -> Array:
    """(components, 3): the point about which each component is rotated and scaled.

    It is the centre of the component's fixed view, or the mean of its centres if none is fixed.
    """
    label, weights = components.label, components.weights
    return np.column_stack([np.bincount(label, weights * axis) for axis in centres.T])


def project_impulse(gauge: Gauge, covector: Array) -> None:
    """Remove the gauge directions from an impulse, in place. Its points may be left off."""
    _project_impulse(gauge, covector, np.zeros(_SUMS * len(gauge.components.moving)))


def project_move(gauge: Gauge, vector: Array) -> None:
    """Remove the gauge directions from a move, in place. The transpose of `project_impulse`."""
    _project_move(gauge, vector, np.zeros(_SUMS * len(gauge.components.moving)))


@inlined
def _from_pivot(gauge: Gauge, view: int) -> Vec3:
    pivot = vec3(gauge.pivots, 3 * gauge.components.label[view])
    return subtract(pose_of(gauge.scene, view)[1], pivot)


@inlined
def _inverse_depth(gauge: Gauge, point: int) -> tuple[int, int, float]:
    """A point's component, the index of its inverse depth in a vector, and that inverse depth."""
    at = gauge.sections.points_at + 3 * point + 2
    return gauge.components.label[gauge.sections.anchors[point]], at, gauge.scene.coordinates[at]


@inlined
def _scale_change(gauge: Gauge, sums: Array, component: int) -> float:
    total_weight = sums[_SUMS * component + _SCALE_WEIGHT]
    is_free = gauge.components.free_scale[component] and total_weight
    return sums[_SUMS * component + _SCALE] / total_weight if is_free else 0


@compiled
def _project_impulse(gauge: Gauge, a: Array, sums: Array) -> None:
    components = gauge.components
    points = len(gauge.sections.anchors) if len(a) > gauge.sections.points_at else 0
    for view in range(len(components.label)):
        at = _SUMS * components.label[view]
        offset, linear = _from_pivot(gauge, view), vec3(a, 6 * view + 3)
        add_to(sums, at + _ROTATION, subtract(cross(offset, linear), vec3(a, 6 * view)))
        add_to(sums, at + _TRANSLATION, linear)
        sums[at + _SCALE] += dot(offset, linear)
    for point in range(points):
        component, at, w = _inverse_depth(gauge, point)
        sums[_SUMS * component + _SCALE] -= w * a[at]
        sums[_SUMS * component + _SCALE_WEIGHT] += gauge.information[point] * w * w
    for view in range(len(components.label)):
        if components.free_pose[components.label[view]]:
            at, weight = _SUMS * components.label[view], components.weights[view]
            add_to(a, 6 * view, scale(weight, vec3(sums, at + _ROTATION)))
            add_to(a, 6 * view + 3, scale(-weight, vec3(sums, at + _TRANSLATION)))
    for point in range(points):
        component, at, w = _inverse_depth(gauge, point)
        a[at] += _scale_change(gauge, sums, component) * gauge.information[point] * w


@compiled
def _project_move(gauge: Gauge, x: Array, sums: Array) -> None:
    components = gauge.components
    points = len(gauge.sections.anchors) if len(x) > gauge.sections.points_at else 0
    for view in range(len(components.label)):
        if components.free_pose[components.label[view]]:
            at, weight = _SUMS * components.label[view], components.weights[view]
            add_to(sums, at + _ROTATION, scale(-weight, vec3(x, 6 * view)))
            add_to(sums, at + _TRANSLATION, scale(weight, vec3(x, 6 * view + 3)))
    for point in range(points):
        component, at, w = _inverse_depth(gauge, point)
        sums[_SUMS * component + _SCALE] -= gauge.information[point] * w * x[at]
        sums[_SUMS * component + _SCALE_WEIGHT] += gauge.information[point] * w * w
    for view in range(len(components.label)):
        component, offset = components.label[view], _from_pivot(gauge, view)
        rotation = vec3(sums, _SUMS * component + _ROTATION)
        rigid = add(vec3(sums, _SUMS * component + _TRANSLATION), cross(rotation, offset))
        scale_change = _scale_change(gauge, sums, component)
        add_to(x, 6 * view, rotation)
        add_to(x, 6 * view + 3, combine(-1.0, rigid, -scale_change, offset))
    for point in range(points):
        component, at, w = _inverse_depth(gauge, point)
        x[at] += _scale_change(gauge, sums, component) * w
