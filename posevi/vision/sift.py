"""SIFT features of a whole photograph, and matching them with or without knowing where to look."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.vision.pyramid import Grey

Descriptors = NDArray[np.uint8]  # (N, 128), RootSIFT of length `_LENGTH`
Indices = NDArray[np.intp]

LONGEST_SIDE = 1600  # a larger picture is searched at this size

_LENGTH = 512
_CONTRAST = 0.02  # as low as COLMAP's, so that its keypoints are found again
_RATIO = 0.85  # the best match's distance, as a share of the runner-up's, at most
_FARTHEST = 0.55  # between descriptors of unit length that may show the same thing
_NEIGHBOURS = 6
_BLOCK = 1024  # descriptors compared at once


class SiftFeatures(NamedTuple):
    """The coarsest come first. One place may have several, with different orientations."""

    pixels: Array  # (N, 2)
    sizes: Array  # (N,), diameters in pixels
    descriptors: Descriptors
    reduction: float  # how many of the picture's pixels made one of those that were searched


class Matches(NamedTuple):
    """Pairs of indices into two sets of descriptors, and their distances at unit length."""

    first: Indices
    second: Indices
    distances: NDArray[np.floating]


def reduced(image: Grey) -> Grey:
    """The picture at the size at which features are sought."""
    share = min(LONGEST_SIDE / max(image.shape), 1.0)
    size = np.maximum(np.rint(share * np.array(image.shape[::-1])), 1).astype(int)
    return np.asarray(cv2.resize(image, size.tolist(), interpolation=cv2.INTER_AREA), np.uint8)


def rescaled(pixels: Array, factors: Array) -> Array:
    """Pixels after a resize by ``factors`` in x and y, which holds the picture's corner still."""
    return (pixels + 0.5) * factors - 0.5


def find_features(image: Grey, *, most: int = 0, mask: Grey | None = None) -> SiftFeatures:
    """The ``most`` strongest features, or all. ``mask`` has the shape of the reduced picture."""
    small = reduced(image)
    # Without the precise upscaling, OpenCV's keypoints lie a quarter of a pixel off.
    sift = cv2.SIFT.create(most, contrastThreshold=_CONTRAST, enable_precise_upscale=True)
    keypoints, histograms = sift.detectAndCompute(small, mask)
    if not keypoints:
        return SiftFeatures(np.empty((0, 2)), np.empty(0), np.empty((0, 128), np.uint8), 1.0)
    x, y, sizes, angles = np.array([(*k.pt, k.size, k.angle) for k in keypoints]).T
    order = np.lexsort((angles, x, y, -sizes))
    roots = np.sqrt(histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1))
    factors = np.divide(image.shape, small.shape)[::-1]
    return SiftFeatures(
        rescaled(np.column_stack([x, y]), factors)[order],
        factors.max() * sizes[order],
        np.minimum(np.rint(_LENGTH * roots), 255).astype(np.uint8)[order],
        float(factors.max()),
    )


def match_anywhere(first: Descriptors, second: Descriptors) -> Matches:
    """For each of ``first``, the nearest of ``second`` if no other comes close (Lowe's test).

    As a matrix product, this is several times as fast as OpenCV's brute-force matcher.
    """
    nearest, cosines = np.zeros(len(first), np.intp), np.zeros((2, len(first)), np.float32)
    candidates = _unit(second).T
    for start in range(0, len(first) if len(second) else 0, _BLOCK):
        block = slice(start, start + _BLOCK)
        similarity = _unit(first[block]) @ candidates
        nearest[block] = similarity.argmax(axis=1)
        best = np.arange(len(similarity)), nearest[block]
        cosines[0, block], similarity[best] = similarity[best], 0
        cosines[1, block] = similarity.max(axis=1)
    distances, runners_up = _distances(cosines)
    kept = np.flatnonzero(distances < np.minimum(_RATIO * runners_up, _FARTHEST))
    return Matches(kept, nearest[kept], distances[kept])


def match_nearby(
    first: Descriptors, expected: Array, second: SiftFeatures, radius_px: float
) -> Matches:
    """For each of ``first``, the features like it near its ``expected`` pixel, which may be NaN."""
    from scipy.spatial import KDTree

    shown = np.flatnonzero(np.isfinite(expected).all(axis=1))
    gaps, near = KDTree(second.pixels).query(
        expected[shown], _NEIGHBOURS, distance_upper_bound=radius_px
    )
    found = np.isfinite(gaps)
    rows, columns = shown[np.nonzero(found)[0]], near[found]
    products = np.einsum("ij,ij->i", first[rows], second.descriptors[columns], dtype=np.int32)
    distances = _distances(products / _LENGTH**2)
    kept = distances < _FARTHEST
    return Matches(rows[kept], columns[kept], distances[kept])


def _unit(descriptors: Descriptors) -> NDArray[np.float32]:
    floats = descriptors.astype(np.float32)
    return floats / np.maximum(np.linalg.norm(floats, axis=1, keepdims=True), 1)


def _distances(cosines: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.sqrt(np.maximum(2 - 2 * cosines, 0))
