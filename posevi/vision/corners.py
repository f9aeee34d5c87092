"""Detecting corners that are good to track and evenly distributed over the image."""

import math

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.runtime.compiling import compiled
from posevi.vision.pyramid import Grey

_CELLS = 500
_MIN_STRENGTH = 1.0  # the smallest accepted corner response, a little above that of sensor noise
_MARGIN = 4


def find_corners(pyramid: list[Grey], density: float = 1.0) -> Array:
    """The (N, 2) pixels of the best Shi-Tomasi corner in each cell of a grid.

    Corners are detected at half resolution. That is precise enough, because the tracker follows the
    patch around whichever pixel is chosen. ``density`` multiplies the number of cells.
    """
    image, side = pyramid[1], _cell_side(pyramid[0].shape) / 2 / math.sqrt(density)
    best = np.zeros((math.ceil(len(image) / side), math.ceil(image.shape[1] / side), 3))
    _find_best(image, 1 / side, np.zeros((9, image.shape[1]), np.float32), best)
    return 2 * best[best[:, :, 2] > _MIN_STRENGTH, :2]


@compiled
def _find_best(image: Grey, cells_per_px: float, rows: NDArray[np.float32], best: Array) -> None:
    """Write the x, y and strength of the strongest local maximum in each cell.

    The strength is that of ``cv2.cornerMinEigenVal``, which is slower. ``rows`` holds the last
    three rows of the two Sobel derivatives and of the strength.
    """
    height, width = image.shape
    for y in range(1, height - 1):
        now, last = np.uintp(y % 3), np.uintp((y - 1) % 3)
        for k in range(width - 2):
            above, below = np.uintp(y - 1), np.uintp(y + 1)
            left, x, right = np.uintp(k), np.uintp(k + 1), np.uintp(k + 2)
            falling = np.float32(image[below, right]) - np.float32(image[above, left])
            rising = np.float32(image[above, right]) - np.float32(image[below, left])
            across = np.float32(image[np.uintp(y), right]) - np.float32(image[np.uintp(y), left])
            down = np.float32(image[below, x]) - np.float32(image[above, x])
            rows[now, x] = across + across + falling + rising
            rows[np.uintp(3) + now, x] = down + down + falling - rising
        for k in range(width - 2):  # This is the strength of row y - 1.
            xx = xy = yy = np.float32(0)
            for i in range(3):
                for j in range(3):
                    across, down = rows[i, np.uintp(k + j)], rows[3 + i, np.uintp(k + j)]
                    xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
            root = np.sqrt((xx - yy) * (xx - yy) + np.float32(4) * xy * xy)
            rows[np.uintp(6) + last, np.uintp(k + 1)] = (xx + yy - root) * np.float32(0.5 / 144)
        if _MARGIN <= y - 2 < height - _MARGIN:
            cell_row, middle = np.uintp((y - 2) * cells_per_px), np.uintp(6 + (y - 2) % 3)
            for k in range(_MARGIN, width - _MARGIN):
                strength, cell = rows[middle, np.uintp(k)], np.uintp(k * cells_per_px)
                if strength > best[cell_row, cell, 2]:
                    is_peak = True
                    for i in range(3):
                        for j in range(3):
                            is_peak &= strength >= rows[6 + i, np.uintp(k - 1 + j)]
                    if is_peak:
                        best[cell_row, cell, 0], best[cell_row, cell, 1] = k, y - 2
                        best[cell_row, cell, 2] = strength


def strongest_per_cell(
    pixels: Array, strength: NDArray, shape: tuple[int, ...], per_cell: int
) -> NDArray[np.intp]:
    """The indices of the strongest points in each cell of a grid over the image.

    This prevents one highly textured object from supplying most of the matches.
    """
    cells = cell_of(pixels, shape)
    order = np.lexsort((-strength, cells))
    rank = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return order[rank < per_cell]


def cell_of(pixels: Array, shape: tuple[int, ...]) -> NDArray[np.intp]:
    """A number for the cell of the grid that each of the (N, 2) pixels lies in."""
    column, row = (pixels / _cell_side(shape)).astype(np.intp).T
    return np.asarray(row * shape[1] + column)


def _cell_side(shape: tuple[int, ...]) -> float:
    return math.sqrt(shape[0] * shape[1] / _CELLS)


def nearest(pixels: Array, sought: Array) -> NDArray[np.intp]:
    """For each of the (M, 2) ``sought`` pixels, the index of the nearest of the (N, 2) pixels."""
    return np.asarray((np.sum(pixels**2, axis=1) - 2 * sought @ pixels.T).argmin(axis=1))
