"""Depth from a lidar scan or a depth image, by fitting a small plane around each pixel."""

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import inside

_REACH_PX = 7  # the window's radius, which covers two or three scan lines of a 64-beam lidar
_EVERY_PIXEL = np.arange(-_REACH_PX, _REACH_PX + 1)
_SOME_PIXELS = np.arange(-4, 5, 2)
# Lidar returns nearer than this fraction of the median depth come from the vehicle itself.
_NEAREST_FRACTION = 0.15
_MIN_RANGES = 6
_RANGE_NOISE = 0.015  # the standard deviation of a range, as a fraction of the depth
# A window contains a depth edge if its RMS distance from the plane exceeds this fraction of the
# depth. The limit is stricter for a lidar, which is mounted apart from the camera and so sees
# behind edges.
_SCAN_ROUGHNESS, _IMAGE_ROUGHNESS = 0.01, 0.05


def lidar_landmarks(
    scan: Array, pixels: Array, camera: Camera, shape: tuple[int, ...]
) -> Landmarks:
    """Landmarks at those (N, 2) pixels that are surrounded by points of the (M, 3) scan.

    The points must lie on one smooth surface.
    """
    around = _windows(_depth_image(scan, camera, shape), pixels, _EVERY_PIXEL)
    hit = around > 0
    sides = hit[:, :_REACH_PX], hit[:, -_REACH_PX:], hit[:, :, :_REACH_PX], hit[:, :, -_REACH_PX:]
    around[~np.all([side.any(axis=(1, 2)) for side in sides], axis=0)] = 0
    return _on_planes(pixels, around, _EVERY_PIXEL, _SCAN_ROUGHNESS)


def depth_landmarks(depth: NDArray, pixels: Array) -> Landmarks:
    """Landmarks at those (N, 2) pixels that are not on a depth edge. 0 and NaN mean no depth."""
    return _on_planes(pixels, _windows(depth, pixels, _SOME_PIXELS), _SOME_PIXELS, _IMAGE_ROUGHNESS)


def _depth_image(scan: Array, camera: Camera, shape: tuple[int, ...]) -> Array:
    """Project the scan to a depth image. Each pixel gets its nearest point, or infinity."""
    pixels, image = np.rint(camera.project(scan)), np.full(shape, np.inf)
    seen = inside(pixels, shape, 0)
    if seen.any():
        seen &= scan[:, 2] > _NEAREST_FRACTION * np.median(scan[seen, 2])
    x, y = pixels[seen].astype(np.intp).T
    np.minimum.at(image, (y, x), scan[seen, 2])
    return image


def _windows(depth: NDArray, pixels: Array, offsets: NDArray) -> Array:
    """The (N, side, side) inverse depths around the pixels, with zero where there is no depth."""
    x, y = np.rint(pixels).astype(np.intp).T[:, :, None] + offsets
    columns, rows = np.clip(x, 0, depth.shape[1] - 1), np.clip(y, 0, depth.shape[0] - 1)
    around = depth[rows[:, :, None], columns[:, None]].astype(float)
    known = (around > 0) & (rows == y)[:, :, None] & (columns == x)[:, None]
    return np.divide(1, around, out=np.zeros_like(around), where=known)


def _on_planes(pixels: Array, windows: Array, offsets: NDArray, max_roughness: float) -> Landmarks:
    """Fit an inverse depth of ``a + b x + c y`` to each window."""
    x, y = (grid.ravel() for grid in np.meshgrid(offsets, offsets))
    basis, values = np.column_stack([np.ones(len(x)), x, y]), windows.reshape(-1, len(x))
    feature = np.flatnonzero(np.count_nonzero(values, axis=1) >= _MIN_RANGES)
    pixels, values = pixels[feature], values[feature]
    hit = values > 0
    normal = (hit @ (basis[:, :, None] * basis[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
    planes = np.linalg.solve(normal + 1e-9 * np.eye(3), (values @ basis)[:, :, None])[:, :, 0]
    residuals = (values - planes @ basis.T) * hit
    roughness, slope = np.sqrt(np.sum(residuals**2, axis=1) / (hit.sum(axis=1) - 3)), planes[:, 1:]
    inverse_depth = planes[:, 0] + np.sum(slope * (pixels - np.rint(pixels)), axis=1)
    variance = roughness**2 + (_RANGE_NOISE * inverse_depth) ** 2
    found = Landmarks(feature, pixels, inverse_depth, slope, variance, np.zeros(len(slope)))
    return found[roughness < max_roughness * inverse_depth]
