"""Between points in the world and points held by their anchors, as `scene` describes."""

import math

from posevi.bundle.indexing import Index
from posevi.bundle.scene import SceneState, Sections, anchored, pose_of, put
from posevi.geometry import Array
from posevi.geometry.small import apply, combine, dot, subtract, vec3
from posevi.runtime.compiling import compiled, inlined


@inlined
def _leader(pieces: Index, view: int) -> int:
    while pieces[view] != view:
        pieces[view] = pieces[pieces[view]]
        view = pieces[view]
    return view


@compiled
def anchor_points(
    sections: Sections, scene: SceneState, view: Index, point: Index, nearest: Array, pieces: Index
) -> None:
    """Choose each free point's anchor, and give the point its coordinates there.

    ``nearest`` starts at infinity. ``pieces`` starts as each view's number, and ends as the lowest
    number among the views to which free points tie it.
    """
    anchors, coordinates = sections.anchors, scene.coordinates
    for row in range(len(view)):
        own = point[row]
        if own < len(anchors):
            if nearest[own] < math.inf:
                a, b = _leader(pieces, anchors[own]), _leader(pieces, view[row])
                pieces[max(a, b)] = min(a, b)
            position = vec3(coordinates, sections.points_at + 3 * own)
            offset = subtract(position, pose_of(scene, view[row])[1])
            if dot(offset, offset) < nearest[own]:
                anchors[own], nearest[own] = view[row], dot(offset, offset)
    for i in range(len(pieces)):
        pieces[i] = pieces[pieces[i]]
    for i in range(len(anchors)):
        (rotation, centre), at = pose_of(scene, anchors[i]), sections.points_at + 3 * i
        X, Y, Z = apply(rotation, subtract(vec3(coordinates, at), centre))
        w = 2.0 / (math.sqrt(nearest[i]) + Z)
        put(coordinates, at, (X * w, Y * w, w))


@compiled
def release_points(sections: Sections, scene: SceneState, least_w: float, positions: Array) -> None:
    """Write where the free points lie in the world, none farther than ``least_w`` allows."""
    for point in range(len(sections.anchors)):
        p = anchored(sections, scene, point)
        put(positions, 3 * point, combine(1.0, p.centre, 1.0 / max(p.w, least_w), p.ray))
