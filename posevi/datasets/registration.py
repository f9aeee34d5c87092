"""Registering a depth image: redrawing it as the colour camera would have seen it."""

from dataclasses import dataclass

import cv2
import numpy as np

from posevi.datasets.depth_images import Depth
from posevi.formats.cameras import CalibratedCamera
from posevi.geometry import Camera, Pose

_CELL = 1.1  # the z-buffer's cells, in depth pixels. Smaller ones would leave cracks


@dataclass(frozen=True)
class DepthCamera:
    """A depth camera whose view is not that of the colour camera."""

    calibration: CalibratedCamera
    colour_from_depth: Pose


class Registration:
    """Moves depth images of one (H, W) shape into the colour camera's images of another."""

    def __init__(
        self,
        depth: Camera,
        depth_shape: tuple[int, ...],
        colour: Camera,
        colour_shape: tuple[int, ...],
        colour_from_depth: Pose,
    ) -> None:
        pixels = np.indices(depth_shape)[::-1].reshape(2, -1).T
        self._rays = depth.unproject(pixels) @ colour_from_depth.rotation.T
        self._translation, self._colour = colour_from_depth.translation, colour
        self.depth_shape, self._size = depth_shape, np.array(colour_shape[::-1])
        scale = min(1.0, depth.focal_px / colour.focal_px / _CELL)
        self._cells = np.ceil(scale * self._size).astype(int)

    def __call__(self, metres: Depth) -> Depth:
        """The depth along the colour camera's axis; NaN where the depth camera saw nothing."""
        known = np.isfinite(metres.ravel()) & np.isfinite(self._rays[:, 2])
        points = self._rays[known] * metres.ravel()[known, None] + self._translation
        x, y = np.floor((self._colour.project(points) + 0.5) * (self._cells / self._size)).T
        width, height = self._cells
        seen = (x >= 0) & (x < width) & (y >= 0) & (y < height) & (points[:, 2] > 0)
        nearest = np.full(height * width, np.inf, np.float32)
        cells = (y[seen] * width + x[seen]).astype(np.intp)
        np.minimum.at(nearest, cells, points[seen, 2].astype(np.float32))
        nearest[np.isinf(nearest)] = np.nan
        grid, size = nearest.reshape(height, width), self._size.tolist()
        return np.asarray(cv2.resize(grid, size, interpolation=cv2.INTER_NEAREST_EXACT), np.float32)
