"""Refining a marker's corners as the intersections of its edges.

``cv2.cornerSubPix`` uses a few pixels around a corner, which blur has rounded, so its result is
biased inward. An edge has many more pixels, and is fitted here along the curve that the lens gives
it. Bright white still bleeds into black, which makes a marker look too small and so too far away.
The bleeding thins the black border equally from inside and outside, so it can be measured and
corrected.
"""

from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets.renditions import Grey, sample

_ALONG = np.linspace(0, 1, 32)
_ACROSS = np.linspace(-1, 1, 21)
# The search distance of each pass, as a fraction of the edge's length.
_REACHES = (0.04, 0.015, 0.015)
_MIN_REACH_PX = 3.0
_MAX_BLEED = 1 / 8  # the largest correction for bleeding, as a fraction of a cell


class _Edges(NamedTuple):
    """A square's four edges, each sampled at `_ALONG`."""

    normals: Array  # unit vectors that point to the white side
    offsets: Array  # the distance along the normal to the edge in the picture, in pixels
    strengths: Array


def refine_square(image: Grey, corners: Array, cells: int, camera: Camera) -> Array:
    """Refine the (4, 2) clockwise corners of a marker that is ``cells`` wide with its border.

    The corners are returned unchanged if no edges are found near them.
    """
    cell_px = heights(corners) / cells
    lengths = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
    from_corner_px = np.minimum(_ALONG, 1 - _ALONG) * lengths[:, None]
    refined = corners
    with np.errstate(all="ignore"):
        for reach in _REACHES:
            reach_px = np.maximum(reach * lengths, _MIN_REACH_PX).clip(max=0.8 * cell_px).clip(1.2)
            outer = _measure(image, camera, camera.rays(refined), reach_px)
            clear = from_corner_px > np.minimum(reach_px, 0.2 * lengths)[:, None]
            ends = _fit_lines(outer.offsets, outer.strengths * clear)
            refined = refined + _corner_moves(outer.normals, ends)
            if not np.abs(refined - corners).max() < max(cell_px.max(), 2.0):
                return corners
        square = square_in_space(camera.rays(refined))
        inset = square + 2 / cells * (square.mean(axis=0) - square)
        inner = _measure(image, camera, inset, -reach_px)
        bleed = _bleed_px(outer, inner, cells, _MAX_BLEED * cell_px.mean())
    return refined + _corner_moves(outer.normals, np.full((4, 2), bleed))


def square_in_space(rays: Array) -> Array:
    """The (4, 3) corners, up to scale, of the parallelogram that is seen along these rays."""
    depths = abs(np.linalg.det(rays[[(1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)], :]))
    return rays * (depths / depths.sum())[:, None]


def _measure(image: Grey, camera: Camera, corners: Array, reach_px: Array) -> _Edges:
    """Find the edges near the lines between (4, 3) corners.

    White is expected outside the square, or inside it if ``reach_px`` is negative.
    """
    between = corners[:, None] + _ALONG[:, None] * (np.roll(corners, -1, axis=0) - corners)[:, None]
    curves = camera.project(between.reshape(-1, 3)).reshape(4, -1, 2)
    normals = _outward(np.asarray(np.gradient(curves, axis=1))) * np.sign(reach_px)[:, None, None]
    steps = abs(reach_px)[:, None, None] * _ACROSS
    profiles = sample(image, curves[:, :, None] + steps[..., None] * normals[:, :, None])
    rises = np.maximum(profiles[..., 2:] - profiles[..., :-2], 0) ** 2
    strengths = rises.sum(axis=-1)
    return _Edges(normals, (rises * steps[..., 1:-1]).sum(axis=-1) / (strengths + 1e-9), strengths)


def _fit_lines(offsets: Array, strengths: Array) -> Array:
    """Fit a line to each edge's offsets, and return the (4, 2) offsets at its two ends.

    The fit is robust, so that an occluded part of an edge has little effect.
    """
    basis = np.column_stack([1 - _ALONG, _ALONG])
    weights = base = np.sqrt(strengths / strengths.max(axis=1, keepdims=True))
    for _ in range(4):
        weighted = weights[:, None] * basis.T
        ends = np.linalg.solve(weighted @ basis + 1e-9 * np.eye(2), weighted @ offsets[..., None])
        misses = np.abs(offsets - (basis @ ends)[..., 0])
        scale = 3 * np.median(misses, axis=1, keepdims=True) + 0.1
        weights = base / (1 + (misses / scale) ** 2)
    return ends[..., 0]


def _corner_moves(normals: Array, ends: Array) -> Array:
    """How far the corners move when the edges' ends move along their normals by ``ends``."""
    ours, previous = normals[:, 0], np.roll(normals[:, -1], 1, axis=0)
    moves = ends[:, :1] * _perpendicular(previous) - np.roll(
        ends[:, 1:], 1, axis=0
    ) * _perpendicular(ours)
    return moves / (ours * _perpendicular(previous)).sum(axis=1, keepdims=True)


def _bleed_px(outer: _Edges, inner: _Edges, cells: int, limit_px: float) -> float:
    """Measure how far white bleeds into black, where white cells touch the inside of the border."""
    seen = inner.strengths > 0.6 * np.median(outer.strengths, axis=1, keepdims=True)
    if seen.sum() < len(_ALONG) / 4:
        return 0.0
    thinning = -np.median(inner.offsets[seen])
    return float(np.clip(thinning / (2 - 2 / cells), -limit_px, limit_px))


def heights(corners: Array) -> Array:
    """For each edge, the distance to the nearer end of the opposite one."""
    normals = _outward(np.roll(corners, -1, axis=0) - corners)
    far = np.stack([np.roll(corners, -2, axis=0), np.roll(corners, -3, axis=0)])
    return np.abs(((corners - far) * normals).sum(axis=-1)).min(axis=0)


def _outward(tangents: Array) -> Array:
    return _perpendicular(tangents) / np.linalg.norm(tangents, axis=-1, keepdims=True)


def _perpendicular(vectors: Array) -> Array:
    return vectors[..., ::-1] * (1, -1)
