"""SIFT features of an image, with RootSIFT descriptors."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.vision.corners import strongest_per_cell
from posevi.vision.pyramid import Grey

Descriptors = NDArray[np.uint8]  # (N, 128) for SIFT, or (N, 32) for ORB
Indices = NDArray[np.intp]

LONGEST_SIDE = 1600  # a larger image is scaled down to this size before features are detected
DESCRIPTOR_NORM = 512  # the Euclidean length of a RootSIFT descriptor that is stored as bytes

_CONTRAST = 0.02  # as low as COLMAP's threshold, so that the keypoints of its models are found


class SiftFeatures(NamedTuple):
    """Features in order of falling scale. One pixel may have several orientations."""

    pixels: Array  # (N, 2), in the image as it was given
    sizes: Array  # (N,), diameters in pixels
    descriptors: Descriptors
    reduction: float  # the factor by which the image was scaled down for detection


def reduced(image: Grey, longest_side: float = LONGEST_SIDE) -> Grey:
    """The image, scaled down if necessary to the size at which features are detected."""
    share = min(longest_side / max(image.shape), 1.0)
    size = np.maximum(np.rint(share * np.array(image.shape[::-1])), 1).astype(int)
    return np.asarray(cv2.resize(image, size.tolist(), interpolation=cv2.INTER_AREA), np.uint8)


def rescaled(pixels: Array, factors: Array) -> Array:
    """Pixel coordinates after the image is resized by ``factors`` in x and y."""
    return (pixels + 0.5) * factors - 0.5


def find_features(
    image: Grey,
    *,
    most: int = 0,
    per_cell: int = 0,
    mask: Grey | None = None,
    longest_side: float = LONGEST_SIDE,
) -> SiftFeatures:
    """Detect and describe features.

    Args:
        most: If not 0, keep only this many of the strongest features.
        per_cell: If not 0, keep only this many in each cell of a grid over the image.
        mask: Where to detect features. It has the shape of the `reduced` image.
        longest_side: A larger image is scaled down to this size first.
    """
    small = reduced(image, longest_side)
    # Without the precise upscaling, OpenCV's keypoints lie a quarter of a pixel off.
    sift = cv2.SIFT.create(most, contrastThreshold=_CONTRAST, enable_precise_upscale=True)
    keypoints, histograms = sift.detectAndCompute(small, mask)
    if not keypoints:
        return SiftFeatures(np.empty((0, 2)), np.empty(0), np.empty((0, 128), np.uint8), 1.0)
    x, y, sizes, angles, strength = np.array(
        [(*k.pt, k.size, k.angle, k.response) for k in keypoints]
    ).T
    pixels, order = np.column_stack([x, y]), np.lexsort((angles, x, y, -sizes))
    if per_cell:
        order = order[
            np.sort(strongest_per_cell(pixels[order], strength[order], small.shape, per_cell))
        ]
    roots = np.sqrt(histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1))
    factors = np.divide(image.shape, small.shape)[::-1]
    return SiftFeatures(
        rescaled(pixels, factors)[order],
        factors.max() * sizes[order],
        np.minimum(np.rint(DESCRIPTOR_NORM * roots), 255).astype(np.uint8)[order],
        float(factors.max()),
    )
