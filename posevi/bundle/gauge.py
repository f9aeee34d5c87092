"""The motions that change no pixel: moving, turning or scaling a whole piece of the scene.

The metric makes these infinitely heavy. Then a piece's views keep their mean position and their
mean attitude, and a metric that was measured a few steps ago cannot fling the scene along them.
"""

from typing import Any, NamedTuple

import numpy as np

from posevi.bundle.indexing import Index, as_index
from posevi.bundle.scene import SceneState, Sections, add_to, pose_of
from posevi.geometry import Array, Mask
from posevi.geometry.small import Vec3, add, combine, cross, dot, scale, subtract, vec3
from posevi.runtime.compiling import compiled, inlined

# What is summed over a piece.
_TURN, _SHIFT, _GROWTH, _INERTIA, _SUMS = 0, 3, 6, 7, 8


class Pieces(NamedTuple):
    """The groups of views that free points tie together."""

    label: Index  # of each view
    moving: Mask  # whether a piece has a view that is not held
    adrift: Mask  # whether nothing holds it in place
    elastic: Mask  # whether nothing gives it a size
    weights: Array  # of each view in its piece's pivot: its fixed view, or else the mean

    @property
    def apart(self) -> int:
        """How many can move against each other. All that are held in place count as one."""
        return max(int(self.adrift.sum() + (self.moving & ~self.adrift).any()), 1)


class Gauge(NamedTuple):
    """The free motions of the scene at which a metric was measured."""

    pieces: Pieces
    pivots: Array  # flat
    sections: Sections
    scene: SceneState
    information: Any  # each free point's weight in its piece's size


def find_pieces(leaders: Index, moving: Mask, on_fixed: Index, with_depth: Index) -> Pieces:
    """``on_fixed`` and ``with_depth`` list the views that see a fixed point or measure a depth."""
    label = as_index((np.cumsum(leaders == np.arange(len(leaders))) - 1)[leaders])
    free, held = (np.bincount(label, members) for members in (moving, ~moving))
    floating, elastic = free > 0, (free > 0) & (held <= 1)
    floating[label[on_fixed]] = elastic[label[on_fixed]] = elastic[label[with_depth]] = False
    weights = np.where(held[label] > 0, ~moving, 1.0 / (free + held)[label])
    return Pieces(label, free > 0, floating & (held == 0), elastic, weights)


def pivots_of(pieces: Pieces, centres: Array) -> Array:
    """(pieces, 3): the point about which each piece turns and grows."""
    return np.column_stack([np.bincount(pieces.label, pieces.weights * c) for c in centres.T])


def project_impulse(gauge: Gauge, covector: Array) -> None:
    """Take out what pushes along a free motion. A covector may end before its points."""
    _project_impulse(gauge, covector, np.zeros(_SUMS * len(gauge.pieces.moving)))


def project_move(gauge: Gauge, vector: Array) -> None:
    """The transpose of `project_impulse`: take the free motions out of a move."""
    _project_move(gauge, vector, np.zeros(_SUMS * len(gauge.pieces.moving)))


@inlined
def _arm(gauge: Gauge, view: int) -> Vec3:
    return subtract(pose_of(gauge.scene, view)[1], vec3(gauge.pivots, 3 * gauge.pieces.label[view]))


@inlined
def _depth(gauge: Gauge, point: int) -> tuple[int, int, float]:
    """A point's piece, where its ``w`` lies, and that ``w``."""
    at = gauge.sections.points_at + 3 * point + 2
    return gauge.pieces.label[gauge.sections.anchors[point]], at, gauge.scene.coordinates[at]


@inlined
def _growth(gauge: Gauge, sums: Array, piece: int) -> float:
    inertia = sums[_SUMS * piece + _INERTIA]
    return sums[_SUMS * piece + _GROWTH] / inertia if gauge.pieces.elastic[piece] and inertia else 0


@compiled
def _project_impulse(gauge: Gauge, a: Array, sums: Array) -> None:
    pieces, points = (
        gauge.pieces,
        len(gauge.sections.anchors) if len(a) > gauge.sections.points_at else 0,
    )
    for view in range(len(pieces.label)):
        at, arm, force = _SUMS * pieces.label[view], _arm(gauge, view), vec3(a, 6 * view + 3)
        add_to(sums, at + _TURN, subtract(cross(arm, force), vec3(a, 6 * view)))
        add_to(sums, at + _SHIFT, force)
        sums[at + _GROWTH] += dot(arm, force)
    for point in range(points):
        piece, at, w = _depth(gauge, point)
        sums[_SUMS * piece + _GROWTH] -= w * a[at]
        sums[_SUMS * piece + _INERTIA] += gauge.information[point] * w * w
    for view in range(len(pieces.label)):
        if pieces.adrift[pieces.label[view]]:
            at, share = _SUMS * pieces.label[view], pieces.weights[view]
            add_to(a, 6 * view, scale(share, vec3(sums, at + _TURN)))
            add_to(a, 6 * view + 3, scale(-share, vec3(sums, at + _SHIFT)))
    for point in range(points):
        piece, at, w = _depth(gauge, point)
        a[at] += _growth(gauge, sums, piece) * gauge.information[point] * w


@compiled
def _project_move(gauge: Gauge, x: Array, sums: Array) -> None:
    pieces, points = (
        gauge.pieces,
        len(gauge.sections.anchors) if len(x) > gauge.sections.points_at else 0,
    )
    for view in range(len(pieces.label)):
        if pieces.adrift[pieces.label[view]]:
            at, share = _SUMS * pieces.label[view], pieces.weights[view]
            add_to(sums, at + _TURN, scale(-share, vec3(x, 6 * view)))
            add_to(sums, at + _SHIFT, scale(share, vec3(x, 6 * view + 3)))
    for point in range(points):
        piece, at, w = _depth(gauge, point)
        sums[_SUMS * piece + _GROWTH] -= gauge.information[point] * w * x[at]
        sums[_SUMS * piece + _INERTIA] += gauge.information[point] * w * w
    for view in range(len(pieces.label)):
        piece, arm = pieces.label[view], _arm(gauge, view)
        turn, shift = vec3(sums, _SUMS * piece + _TURN), vec3(sums, _SUMS * piece + _SHIFT)
        rigid = add(shift, cross(turn, arm))
        add_to(x, 6 * view, turn)
        add_to(x, 6 * view + 3, combine(-1.0, rigid, -_growth(gauge, sums, piece), arm))
    for point in range(points):
        piece, at, w = _depth(gauge, point)
        x[at] += _growth(gauge, sums, piece) * w
