"""A black square's corners as the crossings of its edges.

``cv2.cornerSubPix`` sees a few pixels around a corner, which blur has rounded, and so draws it
inward. An edge has many more pixels, and blur does not move it. Edges are followed as the lens
bends them.
"""

import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets.renditions import Grey, sample

_ALONG = np.linspace(0, 1, 32)
_ACROSS = np.linspace(-1, 1, 21)
_REACHES = (0.04, 0.015, 0.015)  # how far each pass looks from the edge, in lengths of the edge
_LEAST_REACH_PX = 3.0


def refine_square(image: Grey, corners: Array, cells: int, camera: Camera) -> Array:
    """Better (4, 2) clockwise corners of a marker that is ``cells`` wide with its border.

    They come back unchanged if the edges are not where the corners say.
    """
    cell_px = _heights(corners) / cells
    refined = corners
    with np.errstate(all="ignore"):
        for reach in _REACHES:
            refined = _snap(image, refined, cell_px, reach, camera)
            if not np.abs(refined - corners).max() < max(cell_px.max(), 2.0):
                return corners
    return refined


def _heights(corners: Array) -> Array:
    """For each edge, the distance to the nearer end of the opposite one."""
    normals = _outward(np.roll(corners, -1, axis=0) - corners)
    far = np.stack([np.roll(corners, -2, axis=0), np.roll(corners, -3, axis=0)])
    return np.abs(((corners - far) * normals).sum(axis=-1)).min(axis=0)


def _outward(tangents: Array) -> Array:
    return tangents[..., ::-1] * (1, -1) / np.linalg.norm(tangents, axis=-1, keepdims=True)


def _snap(image: Grey, corners: Array, cell_px: Array, reach: float, camera: Camera) -> Array:
    """Move each corner to where its two edges, measured anew, cross."""
    lengths = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
    reach_px = np.minimum(np.maximum(reach * lengths, _LEAST_REACH_PX), 0.8 * cell_px).clip(1.2)
    curves = _edges_between(corners, camera)
    normals = _outward(np.gradient(curves, axis=1))
    steps = reach_px[:, None, None] * _ACROSS
    profiles = sample(image, curves[:, :, None] + steps[..., None] * normals[:, :, None])
    rises = np.maximum(profiles[..., 2:] - profiles[..., :-2], 0) ** 2
    strengths = rises.sum(axis=-1)
    offsets = (rises * steps[..., 1:-1]).sum(axis=-1) / (strengths + 1e-9)
    from_corner_px = np.minimum(_ALONG, 1 - _ALONG) * lengths[:, None]
    strengths *= from_corner_px > np.minimum(reach_px, 0.2 * lengths)[:, None]
    at_start, at_end = _fit_lines(offsets, strengths).T

    ours, previous = normals[:, 0], np.roll(normals[:, -1], 1, axis=0)
    moves = at_start[:, None] * _turned(previous) - np.roll(at_end, 1)[:, None] * _turned(ours)
    return corners + moves / (ours * _turned(previous)).sum(axis=1, keepdims=True)


def _turned(vectors: Array) -> Array:
    return vectors[:, ::-1] * (1, -1)


def _edges_between(corners: Array, camera: Camera) -> Array:
    """(4, samples, 2): the images of straight lines from each corner to the next."""
    rays = camera.rays(corners)
    between = rays[:, None] + _ALONG[:, None] * (np.roll(rays, -1, axis=0) - rays)[:, None]
    return camera.project(between.reshape(-1, 3)).reshape(4, -1, 2)


def _fit_lines(offsets: Array, strengths: Array) -> Array:
    """(4, 2): each edge's offset at its two ends, with little heed to a stretch that is covered."""
    basis = np.column_stack([1 - _ALONG, _ALONG])
    weights = base = np.sqrt(strengths / strengths.max(axis=1, keepdims=True))
    for _ in range(4):
        weighted = weights[:, None] * basis.T
        ends = np.linalg.solve(weighted @ basis + 1e-9 * np.eye(2), weighted @ offsets[..., None])
        misses = np.abs(offsets - (basis @ ends)[..., 0])
        scale = 3 * np.median(misses, axis=1, keepdims=True) + 0.1
        weights = base / (1 + (misses / scale) ** 2)
    return ends[..., 0]
