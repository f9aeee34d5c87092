"""A ChArUco board's corners, found from the grid of its markers.

Places are those of `marker_grids`: a marker's square has its centre at whole numbers.
"""

import numpy as np

from posevi.geometry import Array
from posevi.vision.targets.marker_grids import MarkerGrid
from posevi.vision.targets.saddles import refine_saddles, saddle_contrast, step_heights
from posevi.vision.targets.sampling import Grey, is_inside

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
