"""Refining a small marker's corners by fitting a blurred model of its whole pattern.

If a cell is only a few pixels wide, blur from the inner cells shifts the border's outer edge, by an
amount that depends on the marker's code. That bias favours the same one of the marker's two poses
in every frame. The code is known, so fitting the whole pattern removes the bias.
"""

import math

import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets.edges import square_in_space
from posevi.vision.targets.renditions import Grey, sample

_PER_CELL, _MARGIN = 3, 0.5  # the samples along a cell, and the white margin used, in cells
_ROUNDS = 5
_FIRST_BLUR_PX = 0.9
# The fit must explain this fraction of the variance of the grey levels. If it explains less, the
# marker is shaded or occluded.
_MIN_EXPLAINED = 0.9

_erf = np.vectorize(math.erf)


def refine_pattern(image: Grey, corners: Array, pattern: Grey, camera: Camera) -> Array:
    """Refine the (4, 2) corners of a marker. ``pattern`` has its cells and border; 0 is black.

    The corners are returned unchanged if the pattern does not fit the picture.
    """
    cells, black = len(pattern), (pattern == 0).astype(float)
    places = np.arange(0.5 / _PER_CELL - _MARGIN, cells + _MARGIN, 1 / _PER_CELL)
    y, x = np.meshgrid(places / cells, places / cells, indexing="ij")
    weights = np.stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y], axis=-1).reshape(-1, 4)
    cell_px = np.linalg.norm(corners[[1, 3]] - corners[0], axis=1) / cells
    square, blur = square_in_space(camera.rays(corners)), _FIRST_BLUR_PX / cell_px
    for _ in range(_ROUNDS):
        pixels = camera.project(weights @ square)
        if not np.isfinite(pixels).all():
            return corners
        seen = sample(image, pixels[None])[0]
        terms = _terms(black, places, blur, weights)
        fitted, *_ = np.linalg.lstsq(terms, seen, rcond=None)
        if not (
            fitted[0] < 0 and (seen - terms @ fitted).var() < (1 - _MIN_EXPLAINED) * seen.var()
        ):
            return corners
        shifts, widening = -fitted[1:9].reshape(2, 4).T / fitted[0], fitted[9:11] / fitted[0]
        axes = (square[[1, 3]] - square[0]) / cells
        square = square_in_space(square + shifts.clip(-0.5, 0.5) @ axes)
        blur = np.sqrt(np.clip(blur**2 + 2 * widening, blur**2 / 2, 2 * blur**2))
    refined = camera.project(square)
    return refined if abs(refined - corners).max() < cell_px.max() else corners


def _terms(black: Array, places: Array, blur: Array, weights: Array) -> Array:
    """The design matrix: the blurred pattern at each sample, and its derivatives.

    The unknowns are the corners' x and y; the blur along x, along y and diagonally; the lighting;
    and the bleeding of white into black.
    """
    across, down = (_blurred_cells(len(black), places, width) for width in blur)

    def derivative(along_x: int, along_y: int) -> Array:
        return (down[along_y] @ black @ across[along_x].T).reshape(-1, 1)

    ink = derivative(0, 0)
    moves = derivative(1, 0) * weights, derivative(0, 1) * weights
    blurs = derivative(2, 0), derivative(0, 2), derivative(1, 1)
    bleed = ink * (1 - ink)
    return np.hstack([ink, *moves, *blurs, weights, bleed - bleed.mean()])


def _blurred_cells(cells: int, places: Array, blur: float) -> Array:
    """(3, places, cells): each cell under a Gaussian blur, and the first two derivatives."""
    z = (places[:, None] - np.arange(cells + 1)) / blur
    bell = np.exp(-z * z / 2) / (blur * math.sqrt(2 * math.pi))
    return -np.diff([_erf(z / math.sqrt(2)) / 2, bell, -z * bell / blur], axis=-1)
