"""The group on which the integrator moves: SO(3)×R³ for each view, R³ for each point and lens.

A view is its rotation ``R`` and its centre ``c``. A step gives ``R F`` and ``c + delta``.

A free point has anchored inverse-depth coordinates ``(x, y, w)``. Its anchor is the nearest view
that sees it, and in that view's frame it lies at ``(x, y, 1 − (x² + y²)/4) / w``. This is a
stereographic projection, which covers every direction except straight back. So a point can reach
infinity, where ``w = 0``, and it moves with its anchor when a long chain of views bends.

A lens has three coordinates: the relative change of its focal length, and the changes of ``k1``
and ``k2``.

A vector over the unknowns has six entries for each view (rotation, translation), then three for
each lens, then three for each point.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.geometry.small import (
    Mat3,
    Vec3,
    add,
    apply,
    apply_transposed,
    combine,
    cross,
    dot,
    mat3,
    multiply,
    pose_jacobian,
    scale,
    subtract,
    vec3,
)
from posevi.optim.moves import turn_of_chord
from posevi.runtime.compiling import compiled, inlined

# These indices take half the memory of NumPy's default, and Numba does not test their sign.
Index = NDArray[np.uint32]


class Sections(NamedTuple):
    """The layout of a vector over the unknowns. Each section is padded to a multiple of six.

    The free points come before the fixed ones, whose coordinates are plain X, Y and Z.
    """

    lenses_at: int
    points_at: int
    size: int
    anchors: Any  # the anchor view of each free point


class SceneState(NamedTuple):
    rotations: Array  # nine entries for each view
    coordinates: Array  # a vector over the unknowns, with zeros in place of the rotations


class Anchored(NamedTuple):
    """A free point, and its anchor's pose."""

    anchor: int
    rotation: Mat3
    centre: Vec3
    x: float
    y: float
    w: float
    ray: Vec3  # in the world's axes; the point lies at  centre + ray / w


def as_index(values: Any) -> Index:
    return np.array(values, np.uint32)


@inlined
def unsigned(index: int) -> Any:
    """The index as an unsigned integer, so that Numba omits its test for a negative index."""
    return np.uintp(index)


@inlined
def put(vector: Array, at: int, values: Vec3) -> None:
    vector[unsigned(at)], vector[unsigned(at + 1)], vector[unsigned(at + 2)] = values


@inlined
def add_to(vector: Array, at: int, values: Vec3) -> None:
    put(vector, at, add(vec3(vector, at), values))


@inlined
def pose_of(scene: SceneState, view: int) -> tuple[Mat3, Vec3]:
    return mat3(scene.rotations, 9 * view), vec3(scene.coordinates, 6 * view + 3)


@inlined
def anchored(sections: Sections, scene: SceneState, point: int) -> Anchored:
    view = sections.anchors[point]
    rotation, centre = pose_of(scene, view)
    x, y, w = vec3(scene.coordinates, sections.points_at + 3 * point)
    ray = apply_transposed(rotation, (x, y, 1.0 - 0.25 * (x * x + y * y)))
    return Anchored(view, rotation, centre, x, y, w, ray)


@inlined
def homogeneous(sections: Sections, scene: SceneState, point: int) -> tuple[Vec3, float]:
    """A point's homogeneous world coordinates ``(X, w)``; it lies at ``X / w``."""
    if point >= len(sections.anchors):
        return vec3(scene.coordinates, sections.points_at + 3 * point), 1.0
    p = anchored(sections, scene, point)
    return combine(1.0, p.ray, p.w, p.centre), p.w


@inlined
def by_anchored_coordinates(p: Anchored, by_position: Vec3, by_w: float) -> Vec3:
    """Convert a derivative by the homogeneous ``(X, w)`` to ``(x, y, w)``, for a fixed anchor."""
    a, b, c = apply(p.rotation, by_position)
    return a - 0.5 * p.x * c, b - 0.5 * p.y * c, by_w + dot(by_position, p.centre)


@inlined
def anchor_motion(p: Anchored, rotation: Vec3, translation: Vec3) -> Vec3:
    """The change of a point's coordinates if it stays in place while its anchor moves."""
    a, b, c = apply(p.rotation, combine(1.0, cross(rotation, p.ray), -p.w, translation))
    stretch = (c + 0.5 * (p.x * a + p.y * b)) / (1.0 + 0.25 * (p.x * p.x + p.y * p.y))
    return a - stretch * p.x, b - stretch * p.y, -stretch * p.w


@inlined
def anchor_motion_transposed(p: Anchored, covector: Vec3) -> tuple[Vec3, Vec3]:
    """The transpose of `anchor_motion`: covectors for the anchor's rotation and its centre."""
    a, b, c = covector
    radial = -(a * p.x + b * p.y + c * p.w) / (1.0 + 0.25 * (p.x * p.x + p.y * p.y))
    local = a + 0.5 * radial * p.x, b + 0.5 * radial * p.y, radial
    by_rotation, by_position = pose_jacobian(p.ray, apply_transposed(p.rotation, local))
    return by_rotation, scale(-p.w, by_position)


@compiled
def transfer_to_anchors(
    sections: Sections, scene: SceneState, span: tuple[int, int], covector: Array, sums: Array
) -> None:
    """Convert a covector from points that move with their anchors to points that do not.

    Only the views' entries change. The change from the points in ``span`` is added to ``sums``.
    """
    for point in range(span[0], min(span[1], len(sections.anchors))):
        p, own = anchored(sections, scene, point), vec3(covector, sections.points_at + 3 * point)
        angular, linear = anchor_motion_transposed(p, own)
        add_to(sums, 6 * p.anchor, angular)
        add_to(sums, 6 * p.anchor + 3, linear)


@compiled
def make_relative_to_anchors(
    sections: Sections, scene: SceneState, span: tuple[int, int], vector: Array
) -> None:
    """Convert the points' moves in the world to moves relative to their anchors."""
    for point in range(span[0], min(span[1], len(sections.anchors))):
        p = anchored(sections, scene, point)
        change = anchor_motion(p, vec3(vector, 6 * p.anchor), vec3(vector, 6 * p.anchor + 3))
        add_to(vector, sections.points_at + 3 * point, change)


@compiled
def advance(scene: SceneState, step: Array, impulse: Array, end: SceneState) -> None:
    """Write ``scene`` moved by ``step`` to ``end``, and replace the impulse by ``Ad*_f a``."""
    for i in range(len(step)):
        end.coordinates[i] = scene.coordinates[i] + step[i]
    for view in range(len(scene.rotations) // 9):
        increment = turn_of_chord(vec3(step, 6 * view))
        rotation = multiply(mat3(scene.rotations, 9 * view), increment)
        for i in range(3):
            put(end.rotations, 9 * view + 3 * i, rotation[i])
        put(end.coordinates, 6 * view, (0.0, 0.0, 0.0))
        put(impulse, 6 * view, apply_transposed(increment, vec3(impulse, 6 * view)))


@inlined
def _find_root(parents: Index, view: int) -> int:
    """The find operation of union-find, with path halving."""
    while parents[view] != view:
        parents[view] = parents[parents[view]]
        view = parents[view]
    return view


@compiled
def anchor_points(
    sections: Sections, scene: SceneState, view: Index, point: Index, nearest: Array, parents: Index
) -> None:
    """Choose each free point's anchor, and convert the point to anchored coordinates.

    ``nearest`` must start at infinity. The same pass finds the connected components by union-find:
    ``parents`` starts as each view's own index, and ends as the lowest index in its component.
    """
    anchors, coordinates = sections.anchors, scene.coordinates
    for row in range(len(view)):
        own = point[row]
        if own < len(anchors):
            if nearest[own] < math.inf:
                a, b = _find_root(parents, anchors[own]), _find_root(parents, view[row])
                parents[max(a, b)] = min(a, b)
            position = vec3(coordinates, sections.points_at + 3 * own)
            offset = subtract(position, pose_of(scene, view[row])[1])
            if dot(offset, offset) < nearest[own]:
                anchors[own], nearest[own] = view[row], dot(offset, offset)
    for i in range(len(parents)):
        parents[i] = parents[parents[i]]
    for i in range(len(anchors)):
        (rotation, centre), at = pose_of(scene, anchors[i]), sections.points_at + 3 * i
        X, Y, Z = apply(rotation, subtract(vec3(coordinates, at), centre))
        w = 2.0 / (math.sqrt(nearest[i]) + Z)
        put(coordinates, at, (X * w, Y * w, w))


@compiled
def write_world_points(
    sections: Sections, scene: SceneState, min_w: float, positions: Array
) -> None:
    """Write the free points' world positions, with each inverse depth at least ``min_w``."""
    for point in range(len(sections.anchors)):
        p = anchored(sections, scene, point)
        put(positions, 3 * point, combine(1.0, p.centre, 1.0 / max(p.w, min_w), p.ray))
