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

# The search runs at half size, where it also forgives a match that is a pixel off its row.
_SEARCH_RADIUS = 4
_SIDE = 2 * _SEARCH_RADIUS + 1
_CANDIDATES = 96  # or, in a wide search, enough for half the image
_BEYOND_INFINITY = 2  # candidates of negative disparity, which a misaligned rig gives
# The disparity that a floor gains per row, a baseline over the camera's height. Half as much
# still matches upright, so this is a second try for wide rigs near the ground.
_FLOOR_SHEAR = 1 / 3
_UNIQUENESS = 0.7  # the best candidate's mismatch, as a share of the runner-up's, at most

_MAX_VERTICAL_PX = 3.0
_CENTRE_SD_PX, _CORNER_SD_PX = 0.1, 1.0


def stereo_landmarks(
    left: list[Level], right: list[Level], pixels: Array, rig: RectifiedRig, widely: bool = False
) -> Landmarks:
    """Those of the left pyramid's (N, 2) pixels that have one clear match in the right."""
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
    """Of disparity, in px². Two lens models agree least where they bend the rays most."""
    centre = rig.camera.K[:2, 2]
    outwards = np.sum((pixels - centre) ** 2, axis=1) / (centre @ centre)
    return _CENTRE_SD_PX**2 + (_CORNER_SD_PX * outwards) ** 2


def _search(
    left: Level, right: Level, pixels: Array, candidates: int
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Each pixel's whole disparity, its shear (upright or floor), and whether it stands out."""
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
    """With mid-grey at zero, which spares float32's digits in sums of squares."""
    margins = _SIDE, _SIDE, left, 2 * _SIDE
    return np.asarray(cv2.copyMakeBorder(image - 128, *margins, cv2.BORDER_REPLICATE))


def _correlations(
    left: Level, right: Level, centres: NDArray[np.int64], shear: float, candidates: int
) -> Level:
    """(N, candidates) normalised correlations, from the largest disparity to the least."""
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
    """Slide patch ``n`` along the flattened image, its row ``i`` from ``firsts[n, i]`` on."""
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
