"""A ChArUco board's squares and corners, found from the grid of its markers.

Places are those of `marker_grids`: a marker's square has its centre at whole numbers.
"""

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.vision.targets.marker_grids import SIDES, MarkerGrid
from posevi.vision.targets.saddles import refine_saddles, saddle_contrast, step_heights
from posevi.vision.targets.sampling import Grey, is_inside, sample

_NEARBY = 2.0  # a corner is sought within this many squares of a marker


def find_corners(image: Grey, grid: MarkerGrid, places: Array, sign: float) -> Array:
    """The pixels of the corners at (N, 2) places, or NaN for those that are not clearly visible.

    ``sign`` is -1 if the board is printed white on black.
    """
    margin = max(1 - grid.marker_side, 0.05) / 2  # the white between a corner and a marker
    distances = abs((places @ (1, 1j))[:, None] - grid.cells @ (1, 1j)).min(axis=1)
    predicted = grid.plane.predict(places[:, None] + margin * np.array([(0, 0), (1, 0), (0, 1)]))
    steps, pixels = predicted[:, 1:] - predicted[:, :1], predicted[:, 0]
    pixels[distances > (_NEARBY if len(grid.cells) > 1 else 1.0)] = np.nan
    pixels[~np.isfinite(steps).all(axis=(1, 2))] = np.nan
    pixels = refine_saddles(image, pixels, 0.8 * step_heights(steps))
    signs = sign * (1 - 2 * (np.rint(places.sum(axis=1)) % 2))
    contrasts = np.where(
        is_inside(image, pixels), signs * saddle_contrast(image, pixels, steps / 2), 0
    )
    if (contrasts > 0).any():
        return np.where(
            (contrasts > np.median(contrasts[contrasts > 0]) / 4)[:, None], pixels, np.nan
        )
    return np.full_like(pixels, np.nan)


def find_margin(image: Grey, grid: MarkerGrid, sign: float) -> NDArray[np.intp]:
    """The (N, 2) cells beside the markers that show white paper in place of a black square."""
    sides = np.tile(SIDES, (len(grid.cells), 1))
    cells = grid.cells.repeat(4, axis=0)
    # Read the marker's border, the white around it, and the neighbour's nearest part.
    outward = np.array([0.44 * grid.marker_side, (1 + grid.marker_side) / 4, 0.62, 0.75])
    pixels = grid.plane.predict(cells[:, None] + outward[:, None] * sides[:, None])
    black, white, near, far = sign * sample(image, pixels).T
    is_white = np.minimum(near, far) > white - (white - black) / 4
    return (cells + sides)[is_white & (white > black) & is_inside(image, pixels).all(axis=1)]
