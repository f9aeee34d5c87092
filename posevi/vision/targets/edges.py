"""Refining a marker's corners as the intersections of its edges.

``cv2.cornerSubPix`` uses a few pixels around a corner, which blur has rounded, so its result is
biased inward. An edge has many more pixels, and is fitted here along the curve that the lens gives
it. Bright white still bleeds into black, which makes a marker look too small and so too far away.
The bleeding thins the black border equally from inside and outside, so it can be measured and
corrected.
"""

import math
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Camera
from posevi.runtime.compiling import compiled, jitable
from posevi.vision.targets.sampling import Grey, grey_at, project_square

_MAX_BLEED = 1 / 8  # the largest correction for bleeding, as a fraction of a cell
# What is measured at each place along an edge: how far out the edge lies in pixels, its strength,
# and the unit normal that points out of the marker.
_OFFSET, _STRENGTH, _NORMAL_X, _NORMAL_Y = range(4)


class Effort(NamedTuple):
    along: int  # places on each edge
    across: int  # samples at each place
    reaches: tuple[float, ...]  # the search distance of each pass, in cells
    min_reach_px: float


ROUGH = Effort(7, 7, (0.8, 0.4), 1.5)  # enough to read a code
FINE = Effort(32, 15, (0.3, 0.12, 0.12), 3.0)


def fit_edges(
    image: Grey,
    camera: Camera,
    quads: Array,
    signs: Array,
    cells: Array,
    effort: Effort,
    borders: Array | None = None,
) -> Array:
    """Refine (N, 4, 2) clockwise corners. They are NaN where no edges are found near them.

    Each marker is ``cells`` wide, and has the sign 1 if its border is dark and -1 if it is light.
    With the ``borders``' widths in cells, the bleeding is corrected too.
    """
    refined = np.array(quads, float, order="C")
    shapes = np.column_stack([signs, cells, 0 * signs if borders is None else borders])
    passes = np.array(effort.reaches), effort.min_reach_px, effort.across
    scratch = np.empty((8, 4, effort.along)), np.empty((4, 2)), np.empty((2, 4 * effort.along))
    _fit_all(image, camera._packed, refined, shapes.astype(float), *passes, *scratch)
    return refined


def heights(quads: Array) -> Array:
    """The least width of each of (..., 4, 2) quadrilaterals: its area over its longest side."""
    first, second = quads[..., 2, :] - quads[..., 0, :], quads[..., 3, :] - quads[..., 1, :]
    areas = abs(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]) / 2
    return areas / np.linalg.norm(quads - quads[..., (1, 2, 3, 0), :], axis=-1).max(axis=-1)


@compiled
def _fit_all(
    image: Grey,
    lens: Array,
    quads: Array,
    shapes: Array,
    reaches: Array,
    min_reach_px: float,
    across: int,
    edges: Array,
    ends: Array,
    curves: Array,
) -> None:
    """``edges`` gets the measurements of the four outer edges, and then of the four inner ones."""
    along, spare = edges.shape[2], curves[0]
    for n in range(len(quads)):
        quad, sign, cells, border = quads[n], shapes[n, 0], shapes[n, 1], shapes[n, 2]
        moved = mean_cell_px = 0.0
        for turn in range(len(reaches) + (border > 0)):
            is_inner, mean_cell_px = turn == len(reaches), 0.0
            _outline(border / cells if is_inner else 0.0, curves)
            project_square(lens, quad, curves, 4 * along)
            for side in range(4):
                length, cell_px = _length(quad, side), _height(quad, side) / cells
                reach = max(reaches[min(turn, len(reaches) - 1)] * cell_px, min_reach_px)
                reach = max(min(reach, 0.8 * cell_px), 1.2)
                edge = edges[side + 4 * is_inner]
                rising = -sign if is_inner else sign
                _measure(image, curves, side * along, rising, reach, across, edge)
                if not is_inner:
                    ends[side, 0], ends[side, 1] = _fit_line(edge, min(reach / length, 0.2), spare)
                mean_cell_px += cell_px / 4
            if is_inner:
                bleed = _thinning(edges, spare) / (2 - 2 * border / cells)
                bleed = max(min(bleed, _MAX_BLEED * mean_cell_px), -_MAX_BLEED * mean_cell_px)
                for side in range(4):
                    ends[side, 0] = ends[side, 1] = bleed
            moved += _move_corners(quad, edges, ends)
        if not moved < 2 * mean_cell_px + 3.0:
            for corner in range(4):
                quad[corner, 0] = quad[corner, 1] = math.nan


@jitable
def _length(quad: Array, side: int) -> float:
    end = (side + 1) % 4
    return math.hypot(quad[end, 0] - quad[side, 0], quad[end, 1] - quad[side, 1])


@jitable
def _height(quad: Array, side: int) -> float:
    """The distance from a side to the nearer end of the opposite one."""
    x, y, least = quad[side, 0], quad[side, 1], math.inf
    dx, dy = quad[(side + 1) % 4, 0] - x, quad[(side + 1) % 4, 1] - y
    for far in range(side + 2, side + 4):
        least = min(least, abs((quad[far % 4, 0] - x) * dy - (quad[far % 4, 1] - y) * dx))
    return least / math.hypot(dx, dy)


@jitable
def _outline(inset: float, places: Array) -> None:
    """Spread places evenly along each side of the unit square, moved inwards by ``inset``."""
    along = places.shape[1] // 4
    for k in range(along):
        u, v = inset + (1 - 2 * inset) * k / (along - 1), inset
        for side in range(4):
            places[0, side * along + k], places[1, side * along + k] = u, v
            u, v = 1 - v, u


@jitable
def _measure(
    image: Grey, curves: Array, first: int, rising: float, reach: float, across: int, edge: Array
) -> None:
    """Find an edge near one side's pixels, where the grey times ``rising`` rises outwards."""
    count, step = edge.shape[1], 2 * reach / (across - 1)
    for k in range(count):
        x, y = curves[0, first + k], curves[1, first + k]
        behind, ahead = first + max(k - 1, 0), first + min(k + 1, count - 1)
        nx, ny = curves[1, ahead] - curves[1, behind], curves[0, behind] - curves[0, ahead]
        size = 1 / math.sqrt(nx * nx + ny * ny)
        nx, ny = size * nx, size * ny
        before = last = strength = moment = 0.0
        for j in range(across):
            out = j * step - reach
            grey = rising * grey_at(image, x + out * nx, y + out * ny)
            rise = max(grey - before, 0.0) ** 2 if j > 1 else 0.0
            strength, moment = strength + rise, moment + rise * (out - step)
            before, last = last, grey
        edge[_OFFSET, k], edge[_STRENGTH, k] = moment / (strength + 1e-9), strength
        edge[_NORMAL_X, k], edge[_NORMAL_Y, k] = nx, ny


@jitable
def _fit_line(edge: Array, margin: float, weights: Array) -> tuple[float, float]:
    """The offsets at the two ends of a line through an edge, without a margin at each end.

    The fit is robust, so that an occluded part of an edge has little effect.
    """
    count = edge.shape[1]
    start = slope = 0.0
    scale = math.inf
    for _ in range(3):
        total = t1 = t2 = y1 = ty = 0.0
        for k in range(count):
            t, y = k / (count - 1), edge[_OFFSET, k]
            weight = math.sqrt(edge[_STRENGTH, k]) if margin < t < 1 - margin else 0.0
            weights[k] = weight = weight / (1 + ((y - start - slope * t) / scale) ** 2)
            total, t1, t2 = total + weight, t1 + weight * t, t2 + weight * t * t
            y1, ty = y1 + weight * y, ty + weight * t * y
        slope = (total * ty - t1 * y1) / (total * t2 - t1 * t1)
        start, misses = (y1 - slope * t1) / total, 0.0
        for k in range(count):
            misses += weights[k] * abs(edge[_OFFSET, k] - start - slope * k / (count - 1))
        scale = 2.5 * misses / total + 0.1
    return start, start + slope


@jitable
def _move_corners(quad: Array, edges: Array, ends: Array) -> float:
    """Move the edges' ends along their normals, and return the RMS move of the corners."""
    last, squares = edges.shape[2] - 1, 0.0
    for side in range(4):
        previous = (side + 3) % 4
        ax, ay, a = edges[side, _NORMAL_X, 0], edges[side, _NORMAL_Y, 0], ends[side, 0]
        bx, by = edges[previous, _NORMAL_X, last], edges[previous, _NORMAL_Y, last]
        b, sine = ends[previous, 1], ax * by - ay * bx
        dx, dy = (a * by - b * ay) / sine, (b * ax - a * bx) / sine
        quad[side, 0] += dx
        quad[side, 1] += dy
        squares += dx * dx + dy * dy
    return math.sqrt(squares / 4)


@jitable
def _thinning(edges: Array, spare: Array) -> float:
    """How much too thin the border is, in pixels, where cells of the other colour touch it."""
    along, count = edges.shape[2], 0
    for side in range(4):
        usual = 0.0
        for k in range(along):
            usual += edges[side, _STRENGTH, k] / along
        for k in range(along):
            if edges[side + 4, _STRENGTH, k] > 0.6 * usual:
                at, count = count, count + 1  # insertion sort, for the median
                while at and spare[at - 1] > edges[side + 4, _OFFSET, k]:
                    spare[at], at = spare[at - 1], at - 1
                spare[at] = edges[side + 4, _OFFSET, k]
    return spare[count // 2] if 4 * count >= along else 0.0
