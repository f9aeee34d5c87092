"""Depth from a lidar scan: a small plane through the returns around each pixel."""

import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import inside

_REACH_PX = 7  # KITTI's scan lines lie about 5 px apart, so this takes in two or three
_NEAREST_M = 2.0
_MIN_RETURNS = 6
_MAX_ROUGHNESS = 0.01  # RMS distance from the plane as a share of depth: more is a depth edge
_RANGE_NOISE = 0.005  # as a share of depth


def lidar_landmarks(
    scan: Array, pixels: Array, camera: Camera, shape: tuple[int, ...]
) -> Landmarks:
    """Those (N, 2) pixels that returns of the (M, 3) scan surround, on one smooth surface."""
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(_inverse_depth_image(scan, camera, shape), _REACH_PX), (2 * _REACH_PX + 1,) * 2
    )
    centres = np.rint(pixels).astype(np.intp)
    around = windows[centres[:, 1], centres[:, 0]]
    hit = around > 0
    sides = hit[:, :_REACH_PX], hit[:, -_REACH_PX:], hit[:, :, :_REACH_PX], hit[:, :, -_REACH_PX:]
    surrounded = np.all([side.any(axis=(1, 2)) for side in sides], axis=0)
    feature = np.flatnonzero(surrounded & (hit.sum(axis=(1, 2)) >= _MIN_RETURNS))
    planes, roughness = _fit_planes(around[feature])
    slope = planes[:, 1:]
    inverse_depth = planes[:, 0] + np.sum(slope * (pixels - centres)[feature], axis=1)
    variance = roughness**2 + (_RANGE_NOISE * inverse_depth) ** 2
    found = Landmarks(
        feature, pixels[feature], inverse_depth, slope, variance, np.zeros(len(slope))
    )
    return found[roughness < _MAX_ROUGHNESS * inverse_depth]


def _inverse_depth_image(scan: Array, camera: Camera, shape: tuple[int, ...]) -> Array:
    """Zero where there is no return. Of two returns in one pixel, the camera sees the nearer."""
    ahead = scan[scan[:, 2] > _NEAREST_M]
    pixels = np.rint(camera.project(ahead))
    seen = inside(pixels, shape, 0)
    image, (x, y) = np.zeros(shape), pixels[seen].astype(np.intp).T
    np.maximum.at(image, (y, x), 1 / ahead[seen, 2])
    return image


def _fit_planes(windows: Array) -> tuple[Array, Array]:
    """For each window, ``(a, b, c)`` with inverse depth ``a + b x + c y``, and the RMS residual."""
    y, x = np.mgrid[-_REACH_PX : _REACH_PX + 1, -_REACH_PX : _REACH_PX + 1].reshape(2, -1)
    basis = np.column_stack([np.ones(len(x)), x, y])
    values = windows.reshape(-1, len(x))
    hit = values > 0
    normal = np.einsum("nk,kij->nij", hit, basis[:, :, None] * basis[:, None]) + 1e-9 * np.eye(3)
    planes = np.linalg.solve(normal, (values @ basis)[:, :, None])[:, :, 0]
    residuals = (values - planes @ basis.T) * hit
    return planes, np.sqrt(np.sum(residuals**2, axis=1) / (hit.sum(axis=1) - 3))
