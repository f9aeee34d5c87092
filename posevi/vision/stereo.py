"""Depth from a rectified pair: a search along the row, then sub-pixel alignment."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from posevi.geometry import Array, RectifiedRig
from posevi.runtime.compiling import compiled
from posevi.vision.landmarks import Landmarks
from posevi.vision.patches import ALONG_ROWS, align
from posevi.vision.pyramid import Level

# The search runs at half resolution, where it also tolerates a match that is a pixel off its row.
_SEARCH_RADIUS = 4
_SIDE = 2 * _SEARCH_RADIUS + 1
_CANDIDATES = 96  # the disparities tried; a wide search tries enough for half the image's width
_BEYOND_INFINITY = 2  # candidates of negative disparity, which a misaligned rig gives
# The change in disparity per image row on a ground plane, which is the baseline divided by the
# camera's height. A patch without shear still matches at half this value, so the search with shear
# matters only for wide rigs near the ground.
_FLOOR_SHEAR = 1 / 3
_UNIQUENESS = 0.7  # the best candidate's cost must be below this fraction of the second best's

_MAX_VERTICAL_PX = 3.0
_CENTRE_SD_PX, _CORNER_SD_PX = 0.1, 1.0


def stereo_landmarks(
    left: list[Level], right: list[Level], pixels: Array, rig: RectifiedRig, widely: bool = False
) -> Landmarks:
    """Landmarks at those (N, 2) pixels of the left image that have a unique match in the right."""
    candidates = max(_CANDIDATES, left[1].shape[1] // 2 * widely)
    disparity, shear, clear = _search(left[1], right[1], pixels / 2, candidates)
    feature = np.flatnonzero(clear)
    pixels, warps = pixels[feature], np.tile(np.eye(2), (len(feature), 1, 1))
    warps[:, 0, 1] = -shear[feature]
    guesses = pixels - np.outer(2 * disparity[feature], (1, 0))
    found = align(left[0], right[0], pixels, guesses, warps, ALONG_ROWS)
    inverse_depth, vertical_px = triangulate(pixels, found.pixels, rig)
    slope = ((1, 0) - found.warps[:, 0]) / disparity_at_1_m(rig)
    variance = (found.variance + _calibration_variance(pixels, rig)) / disparity_at_1_m(rig) ** 2
    good = (
        found.is_valid(right[0].shape)
        & (np.abs(vertical_px) < _MAX_VERTICAL_PX)
        & (np.abs(found.pixels[:, 0] - guesses[:, 0]) < 3)
    )
    return Landmarks(feature, pixels, inverse_depth, slope, variance, vertical_px)[good]


def disparity_at_1_m(rig: RectifiedRig) -> float:
    return float(rig.camera.K[0, 0] * rig.baseline_m)


def triangulate(left: Array, right: Array, rig: RectifiedRig) -> tuple[Array, Array]:
    """The inverse depth of matched pixels, and how far the right one is below its epipolar line.

    The right camera may be offset along all three axes.
    """
    shift_x, shift_y, shift_z = rig.camera.K @ rig.right_from_left.translation
    inverse_depth = (left[:, 0] - right[:, 0]) / (right[:, 0] * shift_z - shift_x)
    row = (left[:, 1] + inverse_depth * shift_y) / (1 + inverse_depth * shift_z)
    return inverse_depth, right[:, 1] - row


def _calibration_variance(pixels: Array, rig: RectifiedRig) -> Array:
    """The variance of the disparity, in px², that errors of the calibration cause.

    It grows towards the corners of the image, where the lens distortion is largest.
    """
    centre = rig.camera.K[:2, 2]
    outwards = np.sum((pixels - centre) ** 2, axis=1) / (centre @ centre)
    return _CENTRE_SD_PX**2 + (_CORNER_SD_PX * outwards) ** 2


def _search(
    left: Level, right: Level, pixels: Array, candidates: int
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """For each pixel: its integer disparity, its patch's shear, and whether the match is unique."""
    margin = candidates + _SIDE
    left, right = _padded(left, margin), _padded(right, margin)
    centres = np.rint(pixels).astype(np.int64) + np.array([margin, _SIDE])
    upright = _correlations(left, right, centres, 0.0, candidates)
    scores, each, low = upright.copy(), np.arange(len(pixels)), centres[:, 1] > len(left) / 2
    floor = _correlations(left, right, centres[low], _FLOOR_SHEAR, candidates)
    scores[low] = np.maximum(upright[low], floor)
    best = scores.argmax(axis=1)
    peak = scores[each, best]
    scores[each[:, None], np.clip(best[:, None] + np.arange(-2, 3), 0, candidates - 1)] = -1
    clear = (peak > 0.6) & (1 - peak < _UNIQUENESS * (1 - scores.max(axis=1)))
    shear = np.where(peak > upright[each, best], _FLOOR_SHEAR, 0.0)
    return candidates - 1.0 - _BEYOND_INFINITY - best, shear, clear


def _padded(image: Level, left: int) -> Level:
    """Pad the image, and subtract mid-grey to reduce float32's rounding in sums of squares."""
    margins = _SIDE, _SIDE, left, 2 * _SIDE
    return np.asarray(cv2.copyMakeBorder(image - 128, *margins, cv2.BORDER_REPLICATE))


def _correlations(
    left: Level, right: Level, centres: NDArray[np.int64], shear: float, candidates: int
) -> Level:
    """The (N, candidates) normalised cross-correlations, in order of falling disparity."""
    rows = np.arange(-_SEARCH_RADIUS, _SEARCH_RADIUS + 1)
    starts = _BEYOND_INFINITY + 1 - candidates - np.rint(shear * rows).astype(np.int64)
    corners = centres - _SEARCH_RADIUS
    patches = sliding_window_view(left, (_SIDE, _SIDE))[corners[:, 1], corners[:, 0]]
    patches -= patches.mean(axis=(1, 2), keepdims=True)
    patches /= np.sqrt(np.einsum("nij,nij->n", patches, patches) + 1)[:, None, None]
    firsts = (corners[:, 1:] + np.arange(_SIDE)) * right.shape[1] + corners[:, :1] + starts
    products, sums, squares = np.zeros((3, len(centres), candidates), np.float32)
    _slide(patches, right.ravel(), firsts, products, sums, squares)
    return products / np.sqrt(np.abs(squares - sums * sums / _SIDE**2) + 1)


@compiled
def _slide(
    patches: Level,
    image: Level,
    firsts: NDArray[np.int64],
    products: Level,
    sums: Level,
    squares: Level,
) -> None:
    """Accumulate the sums of the correlation as each patch slides along the flattened image.

    Row ``i`` of patch ``n`` starts at index ``firsts[n, i]``.
    """
    for n in range(len(patches)):
        for i in range(_SIDE):
            first = firsts[n, i]
            for k in range(products.shape[1]):
                product = total = square = np.float32(0)
                for j in range(_SIDE):
                    grey = image[np.uintp(first + j + k)]
                    product += patches[n, i, j] * grey
                    total += grey
                    square += grey * grey
                products[n, k] += product
                sums[n, k] += total
                squares[n, k] += square
