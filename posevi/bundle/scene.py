"""The group on which the integrator moves: SO(3)×R³ for each view, R³ for each point and lens.

A view is its rotation ``R`` and its centre ``c``; a step turns it to ``R F`` and shifts the centre.
A point is held in the frame of its anchor, the nearest view that sees it, as ``(x, y, w)``. It lies
at ``(x, y, 1 − (x² + y²)/4) / w``, which covers every direction but straight back. So a point can
reach infinity, where ``w = 0``, and it travels with its view when a long chain bends.
A lens is the relative change of its focal length, and the changes of ``k1`` and ``k2``.

A vector has six entries for each view (turn, shift), then three for each lens and for each point.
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
    scale,
    subtract,
    vec3,
)
from posevi.optim.moves import turn_of_chord
from posevi.runtime.compiling import compiled, inlined

Index = NDArray[np.uint32]  # half the size of NumPy's own, and never tested for being negative


class Sections(NamedTuple):
    """Where things lie in a vector. Each section is padded to a multiple of six entries."""

    lenses_at: int
    points_at: int
    size: int
    anchors: Any  # of the free points, which come first; a fixed point is plain X, Y, Z


class SceneState(NamedTuple):
    rotations: Array  # flat, nine entries a view
    coordinates: Array  # a vector, with zeros for the turns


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
    """Spares Numba its test for a negative index."""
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
    """``(X, w)``, where the point lies at ``X / w``."""
    if point >= len(sections.anchors):
        return vec3(scene.coordinates, sections.points_at + 3 * point), 1.0
    p = anchored(sections, scene, point)
    return combine(1.0, p.ray, p.w, p.centre), p.w


@inlined
def by_anchored_coordinates(p: Anchored, by_position: Vec3, by_w: float) -> Vec3:
    """A derivative by the homogeneous ``(X, w)`` as one by ``(x, y, w)``, the anchor held still."""
    a, b, c = apply(p.rotation, by_position)
    return a - 0.5 * p.x * c, b - 0.5 * p.y * c, by_w + dot(by_position, p.centre)


@inlined
def anchor_motion(p: Anchored, turn: Vec3, translation: Vec3) -> Vec3:
    """How the coordinates of a point that stays where it is change as its anchor moves."""
    a, b, c = apply(p.rotation, combine(1.0, cross(turn, p.ray), -p.w, translation))
    stretch = (c + 0.5 * (p.x * a + p.y * b)) / (1.0 + 0.25 * (p.x * p.x + p.y * p.y))
    return a - stretch * p.x, b - stretch * p.y, -stretch * p.w


@inlined
def anchor_motion_transposed(p: Anchored, covector: Vec3) -> tuple[Vec3, Vec3]:
    """The transpose of `anchor_motion`: a torque and a force on the anchor."""
    a, b, c = covector
    radial = -(a * p.x + b * p.y + c * p.w) / (1.0 + 0.25 * (p.x * p.x + p.y * p.y))
    local = a + 0.5 * radial * p.x, b + 0.5 * radial * p.y, radial
    linear = apply_transposed(p.rotation, local)
    return cross(p.ray, linear), scale(-p.w, linear)


@compiled
def transfer_to_anchors(
    sections: Sections, scene: SceneState, span: tuple[int, int], covector: Array, sums: Array
) -> None:
    """Add to the views' ``sums`` what turns a covector into one for points that stay in place."""
    for point in range(span[0], min(span[1], len(sections.anchors))):
        p = anchored(sections, scene, point)
        angular, linear = anchor_motion_transposed(
            p, vec3(covector, sections.points_at + 3 * point)
        )
        add_to(sums, 6 * p.anchor, angular)
        add_to(sums, 6 * p.anchor + 3, linear)


@compiled
def make_relative_to_anchors(
    sections: Sections, scene: SceneState, span: tuple[int, int], vector: Array
) -> None:
    """Turn the points' moves in the world into moves relative to their anchors."""
    for point in range(span[0], min(span[1], len(sections.anchors))):
        p = anchored(sections, scene, point)
        change = anchor_motion(p, vec3(vector, 6 * p.anchor), vec3(vector, 6 * p.anchor + 3))
        add_to(vector, sections.points_at + 3 * point, change)


@compiled
def advance(scene: SceneState, step: Array, impulse: Array, end: SceneState) -> None:
    """Write the group product to ``end``, and carry the impulse there: ``Ad*_f a``, in place."""
    for i in range(len(step)):
        end.coordinates[i] = scene.coordinates[i] + step[i]
    for view in range(len(scene.rotations) // 9):
        turn = turn_of_chord(vec3(step, 6 * view))
        rotation = multiply(mat3(scene.rotations, 9 * view), turn)
        for i in range(3):
            put(end.rotations, 9 * view + 3 * i, rotation[i])
        put(end.coordinates, 6 * view, (0.0, 0.0, 0.0))
        put(impulse, 6 * view, apply_transposed(turn, vec3(impulse, 6 * view)))


@inlined
def _find_root(parents: Index, view: int) -> int:
    while parents[view] != view:
        parents[view] = parents[parents[view]]
        view = parents[view]
    return view


@compiled
def anchor_points(
    sections: Sections, scene: SceneState, view: Index, point: Index, nearest: Array, parents: Index
) -> None:
    """Choose each free point's anchor, and give the point its coordinates there.

    ``nearest`` starts at infinity. ``parents`` starts as each view's number, and ends as the lowest
    number among the views to which free points tie it.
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
    """Write where the free points lie in the world, none farther than ``min_w`` allows."""
    for point in range(len(sections.anchors)):
        p = anchored(sections, scene, point)
        put(positions, 3 * point, combine(1.0, p.centre, 1.0 / max(p.w, min_w), p.ray))
