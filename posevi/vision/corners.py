"""Detecting corners that are good to track and evenly distributed over the image."""

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.vision.pyramid import Level

_CELLS = 750
_MIN_STRENGTH = 1.0  # the smallest accepted corner response, a little above that of sensor noise
_MARGIN = 4


def find_corners(pyramid: list[Level]) -> Array:
    """The (N, 2) pixels of the best Shi-Tomasi corner in each cell of a grid.

    Corners are detected at half resolution. That is precise enough, because the tracker follows the
    patch around whichever pixel is chosen.
    """
    strength = cv2.cornerMinEigenVal(pyramid[1], 3)
    peaks = strength == cv2.dilate(strength, np.ones((3, 3), np.uint8))
    peaks = (peaks & (strength > _MIN_STRENGTH))[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    y, x = np.add(np.divmod(np.flatnonzero(peaks), max(peaks.shape[1], 1)), _MARGIN)
    pixels = 2.0 * np.column_stack([x, y])
    return pixels[strongest_per_cell(pixels, strength[y, x], pyramid[0].shape, per_cell=1)]


def strongest_per_cell(
    pixels: Array, strength: NDArray, shape: tuple[int, ...], per_cell: int
) -> NDArray[np.intp]:
    """The indices of the strongest points in each cell of a grid over the image.

    This prevents one highly textured object from supplying most of the matches.
    """
    column, row = (pixels / np.sqrt(shape[0] * shape[1] / _CELLS)).astype(int).T
    cells = row * shape[1] + column
    order = np.lexsort((-strength, cells))
    rank = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return order[rank < per_cell]


def nearest(pixels: Array, sought: Array) -> NDArray[np.intp]:
    """For each of the (M, 2) ``sought`` pixels, the index of the nearest of the (N, 2) pixels."""
    return np.asarray((np.sum(pixels**2, axis=1) - 2 * sought @ pixels.T).argmin(axis=1))
