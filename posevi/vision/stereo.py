"""Depth from a rectified pair: a search along the row, then sub-pixel alignment."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, RectifiedRig
from posevi.runtime.compiling import compiled, jitable
from posevi.vision.landmarks import Landmarks
from posevi.vision.patches import ALONG_ROWS, Singles, align
from posevi.vision.pyramid import Grey

# The search runs at half resolution, where it also tolerates a match that is a pixel off its row.
_SEARCH_RADIUS = 4
_SIDE = 2 * _SEARCH_RADIUS + 1
_CANDIDATES = 96  # the disparities tried; a wide search tries enough for half the image's width
_BEYOND_INFINITY = 2  # candidates of negative disparity, which a misaligned rig gives
# The change in disparity per image row on a ground plane, which is the baseline divided by the
# camera's height. A patch without shear still matches at half this value, so the search with shear
# matters only for wide rigs near the ground.
_FLOOR_SHEAR = 1 / 3
_MIN_CORRELATION = 0.6
_UNIQUENESS = 0.7  # the best candidate's cost must be below this fraction of the second best's
_STRIP, _PRODUCTS, _SUMS, _SQUARES, _BEST, _SCRATCH_ROWS = range(6)  # the kernel's scratch array

_MAX_VERTICAL_PX, _MAX_DISPARITY_SD_PX = 3.0, 1.0
_CENTRE_SD_PX, _CORNER_SD_PX = 0.1, 1.0


class StereoSearch(NamedTuple):
    """Where the right image is searched."""

    vertical_px: float = 0.0  # how far below its row a match is expected
    is_wide: bool = False  # up to half the image's width, for a scene that is close


USUAL_SEARCH = StereoSearch()


def stereo_landmarks(
    left: list[Grey],
    right: list[Grey],
    pixels: Array,
    rig: RectifiedRig,
    search: StereoSearch = USUAL_SEARCH,
) -> Landmarks:
    """Landmarks at those (N, 2) pixels of the left image that have a unique match in the right."""
    candidates = max(_CANDIDATES, left[1].shape[1] // 2 * search.is_wide)
    rows_lower = round(search.vertical_px / 2)
    disparity, shear, clear = _search(left[1], right[1], pixels / 2, candidates, rows_lower)
    feature = np.flatnonzero(clear)
    pixels, warps = pixels[feature], np.tile(np.eye(2), (len(feature), 1, 1))
    warps[:, 0, 1] = -shear[feature]
    guesses = pixels - np.outer(2 * disparity[feature], (1, 0)) + (0, search.vertical_px)
    found = align(left[0], right[0], pixels, guesses, warps, ALONG_ROWS)
    inverse_depth, vertical_px = triangulate(pixels, found.pixels, rig)
    slope = ((1, 0) - found.warps[:, 0]) / disparity_at_1_m(rig)
    variance = (found.covariance[:, 0] + _calibration_variance(pixels, rig)) / disparity_at_1_m(
        rig
    ) ** 2
    good = (
        found.is_valid
        & (found.covariance[:, 0] < _MAX_DISPARITY_SD_PX**2)
        & (np.abs(vertical_px - search.vertical_px) < _MAX_VERTICAL_PX)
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
    left: Grey, right: Grey, pixels: Array, candidates: int, rows_lower: int
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """For each pixel: its integer disparity, its patch's shear, and whether the match is unique."""
    pixels = np.clip(pixels, 0, left.shape[::-1])
    margin, found = candidates + 2 * _SIDE, np.empty((len(pixels), 4))
    padding = 2 * _SIDE, 2 * _SIDE, margin, 2 * _SIDE, cv2.BORDER_REPLICATE
    left, right = (np.asarray(cv2.copyMakeBorder(one, *padding), np.uint8) for one in (left, right))
    corners = np.rint(pixels).astype(np.int64) + np.array([margin, 2 * _SIDE]) - _SEARCH_RADIUS
    scratch = np.empty((_SCRATCH_ROWS, candidates + _SIDE), np.float32)
    _search_all(left, right, corners, max(-_SIDE, min(rows_lower, _SIDE)), scratch, found)
    best, shear, peak, second = found.T
    is_unique = (peak > _MIN_CORRELATION) & (1 - peak < _UNIQUENESS * (1 - second))
    return candidates - 1 - _BEYOND_INFINITY - best, shear, is_unique


@compiled
def _search_all(
    left: Grey, right: Grey, corners: NDArray[np.int64], lower: int, scratch: Singles, found: Array
) -> None:
    """Write each patch's best candidate, its shear, its correlation and the next best's."""
    candidates = scratch.shape[1] - _SIDE
    for n in range(len(corners)):
        x, y, best, peak, shear = corners[n, 0], corners[n, 1], 0, np.float32(-1), 0.0
        for k in range(candidates):
            scratch[_BEST, k] = -1.0
        for attempt in range(2 if 2 * y > len(left) else 1):  # A floor is in the lower half.
            _correlate(left, right, x, y, lower, attempt * _FLOOR_SHEAR, scratch)
            for k in range(candidates):
                score = scratch[_PRODUCTS, k]
                if score > peak:
                    best, peak, shear = k, score, attempt * _FLOOR_SHEAR
                scratch[_BEST, k] = score if score > scratch[_BEST, k] else scratch[_BEST, k]
        second = np.float32(-1)
        for k in range(candidates):
            if scratch[_BEST, k] > second and abs(k - best) > 2:
                second = scratch[_BEST, k]
        found[n, 0], found[n, 1], found[n, 2], found[n, 3] = best, shear, peak, second


@jitable
def _correlate(
    left: Grey, right: Grey, x: int, y: int, lower: int, shear: float, scratch: Singles
) -> None:
    """The normalised cross-correlations of one patch, in order of falling disparity."""
    candidates, total, squares = scratch.shape[1] - _SIDE, 0.0, 0.0
    for i in range(_SIDE):
        for j in range(_SIDE):
            grey = float(left[np.uintp(y + i), np.uintp(x + j)])
            total, squares = total + grey, squares + grey * grey
    mean, energy = np.float32(total / _SIDE**2), np.float32(squares - total * total / _SIDE**2 + 1)
    for k in range(scratch.shape[1]):
        scratch[_PRODUCTS, k] = scratch[_SUMS, k] = scratch[_SQUARES, k] = 0.0
    for i in range(_SIDE):
        first = x + _BEYOND_INFINITY + 1 - candidates - int(np.rint(shear * (i - _SEARCH_RADIUS)))
        for k in range(scratch.shape[1]):  # The mean is subtracted to reduce rounding errors.
            value = np.float32(right[np.uintp(y + i + lower), np.uintp(first + k)]) - mean
            scratch[_STRIP, k] = value
            scratch[_SUMS, k] += value
            scratch[_SQUARES, k] += value * value
        for k in range(candidates):
            product = np.float32(0)
            for j in range(_SIDE):
                own = np.float32(left[np.uintp(y + i), np.uintp(x + j)]) - mean
                product += own * scratch[_STRIP, np.uintp(k + j)]
            scratch[_PRODUCTS, k] += product
    for k in range(candidates):
        window = window_squares = np.float32(0)
        for j in range(_SIDE):
            window += scratch[_SUMS, np.uintp(k + j)]
            window_squares += scratch[_SQUARES, np.uintp(k + j)]
        variance = abs(window_squares - window * window / np.float32(_SIDE**2)) + np.float32(1)
        scratch[_PRODUCTS, k] /= np.sqrt(energy * variance)
