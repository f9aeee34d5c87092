"""The motions that change no pixel: moving, turning or scaling a whole piece of the scene.

The metric makes these infinitely heavy. Then a piece's views keep their mean position and their
mean attitude, and a metric that was measured a few steps ago cannot fling the scene along them.
"""

from typing import Any, NamedTuple

import numpy as np

from posevi.bundle.scene import Index, SceneState, Sections, add_to, as_index, pose_of
from posevi.geometry import Array, Mask
from posevi.geometry.small import Vec3, add, combine, cross, dot, scale, subtract, vec3
from posevi.runtime.compiling import compiled, inlined

# What is summed over a piece.
_ROTATION, _TRANSLATION, _SCALE, _SCALE_WEIGHT, _SUMS = 0, 3, 6, 7, 8


class Components(NamedTuple):
    """The groups of views that free points tie together."""

    label: Index  # of each view
    moving: Mask  # whether a piece has a view that is not held
    free_pose: Mask  # whether nothing holds it in place
    free_scale: Mask  # whether nothing gives it a size
    weights: Array  # of each view in its piece's pivot: its fixed view, or else the mean

    @property
    def independent_count(self) -> int:
        """How many can move against each other. All that are held in place count as one."""
        return max(int(self.free_pose.sum() + (self.moving & ~self.free_pose).any()), 1)


class Gauge(NamedTuple):
    """The free motions of the scene at which a metric was measured."""

    components: Components
    pivots: Array  # flat
    sections: Sections
    scene: SceneState
    information: Any  # each free point's weight in its piece's size


def find_components(roots: Index, moving: Mask, on_fixed: Index, with_depth: Index) -> Components:
    """``on_fixed`` and ``with_depth`` list the views that see a fixed point or measure a depth."""
    label = as_index((np.cumsum(roots == np.arange(len(roots))) - 1)[roots])
    free, constant = (np.bincount(label, members) for members in (moving, ~moving))
    floating, free_scale = free > 0, (free > 0) & (constant <= 1)
    floating[label[on_fixed]] = free_scale[label[on_fixed]] = free_scale[label[with_depth]] = False
    weights = np.where(constant[label] > 0, ~moving, 1.0 / (free + constant)[label])
    return Components(label, free > 0, floating & (constant == 0), free_scale, weights)


def pivots_of(components: Components, centres: Array) -> Array:
    """(pieces, 3): the point about which each piece turns and grows."""
    return np.column_stack(
        [np.bincount(components.label, components.weights * c) for c in centres.T]
    )


def project_impulse(gauge: Gauge, covector: Array) -> None:
    """Take out what pushes along a free motion. A covector may end before its points."""
    _project_impulse(gauge, covector, np.zeros(_SUMS * len(gauge.components.moving)))


def project_move(gauge: Gauge, vector: Array) -> None:
    """The transpose of `project_impulse`: take the free motions out of a move."""
    _project_move(gauge, vector, np.zeros(_SUMS * len(gauge.components.moving)))


@inlined
def _from_pivot(gauge: Gauge, view: int) -> Vec3:
    return subtract(
        pose_of(gauge.scene, view)[1], vec3(gauge.pivots, 3 * gauge.components.label[view])
    )


@inlined
def _inverse_depth(gauge: Gauge, point: int) -> tuple[int, int, float]:
    """A point's piece, where its ``w`` lies, and that ``w``."""
    at = gauge.sections.points_at + 3 * point + 2
    return gauge.components.label[gauge.sections.anchors[point]], at, gauge.scene.coordinates[at]


@inlined
def _scale_change(gauge: Gauge, sums: Array, component: int) -> float:
    total_weight = sums[_SUMS * component + _SCALE_WEIGHT]
    return (
        sums[_SUMS * component + _SCALE] / total_weight
        if gauge.components.free_scale[component] and total_weight
        else 0
    )


@compiled
def _project_impulse(gauge: Gauge, a: Array, sums: Array) -> None:
    components, points = (
        gauge.components,
        len(gauge.sections.anchors) if len(a) > gauge.sections.points_at else 0,
    )
    for view in range(len(components.label)):
        at, offset, linear = (
            _SUMS * components.label[view],
            _from_pivot(gauge, view),
            vec3(a, 6 * view + 3),
        )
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
    components, points = (
        gauge.components,
        len(gauge.sections.anchors) if len(x) > gauge.sections.points_at else 0,
    )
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
        rotation, translation = (
            vec3(sums, _SUMS * component + _ROTATION),
            vec3(sums, _SUMS * component + _TRANSLATION),
        )
        rigid = add(translation, cross(rotation, offset))
        add_to(x, 6 * view, rotation)
        add_to(
            x, 6 * view + 3, combine(-1.0, rigid, -_scale_change(gauge, sums, component), offset)
        )
    for point in range(points):
        component, at, w = _inverse_depth(gauge, point)
        x[at] += _scale_change(gauge, sums, component) * w
