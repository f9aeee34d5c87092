"""A chessboard's inner corners in a picture."""

from collections.abc import Iterator

import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets.grids import SeenGrid, places_of, plane_of
from posevi.vision.targets.lattices import as_grid, find_lattices, straightened, trimmed
from posevi.vision.targets.saddles import (
    find_saddles,
    refine_saddles,
    saddle_contrast,
    step_heights,
)
from posevi.vision.targets.sampling import Grey, Region, is_inside, pyramid

_MAX_SHADE = 4.0  # the largest ratio between the contrasts of two corners
_MIN_ROW = 0.55  # an outer row needs over this share of corners; a board's rim can mimic half
_STEPS = np.array([(0, 0), (0.25, 0), (0, 0.25)])


def find_chessboards(
    image: Grey, camera: Camera, least: int, region: Region | None = None
) -> Iterator[SeenGrid]:
    """The boards of which at least so many corners are found, with the cheapest search first."""
    for level in reversed(list(pyramid(image, region))):
        pixels, harmonics = find_saddles(level)
        for lattice in find_lattices(pixels, harmonics, True, _MAX_SHADE, least):
            steps = straightened(lattice.steps, staggered=False)
            grid = trimmed(as_grid(steps, pixels[lattice.members]), _MIN_ROW, least)
            if grid is not None and (board := _completed(image, grid, camera, least)):
                yield board


def _completed(image: Grey, grid: Array, camera: Camera, least: int) -> SeenGrid | None:
    """Test and refine each corner in the photograph itself, and add rows while there are more.

    A reduced picture may miss a board's far rows, and so pass it off as a smaller board.
    """
    while True:
        wider = np.full((len(grid) + 2, grid.shape[1] + 2, 2), np.nan)
        wider[1:-1, 1:-1] = grid
        places, found = places_of(wider.shape).reshape(-1, 1, 2), wider.reshape(-1, 2)
        predicted = plane_of(wider, camera).predict(places + _STEPS)
        is_known, steps = np.isfinite(found[:, 0]), predicted[:, 1:] - predicted[:, :1]
        guesses = np.where(is_known[:, None], found, predicted[:, 0])
        parities = places.sum(axis=2)[:, 0] % 2
        contrasts = saddle_contrast(image, guesses, steps) * (1 - 2 * parities)
        usual = np.median(contrasts[is_known])
        if not abs(usual) > 0:
            return None
        clear = (contrasts / usual > 1 / _MAX_SHADE) & is_inside(image, guesses)
        refined = refine_saddles(image, guesses[clear], 1.2 * step_heights(steps[clear]))
        found[~clear] = np.nan
        found[clear] = np.where(np.isfinite(refined), refined, found[clear])
        with_parity = np.dstack([wider, parities.reshape(wider.shape[:2])])
        if (kept := trimmed(with_parity, _MIN_ROW, least)) is None:
            return None
        if kept[..., 0].size <= grid[..., 0].size:
            return SeenGrid(kept[..., :2], bool(usual > 0) ^ bool(kept[0, 0, 2]))
        grid = kept[..., :2]
