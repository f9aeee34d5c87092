"""Image pyramids, and two small tests on images."""

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array

Grey = NDArray[np.uint8]
Level = NDArray[np.float32]

_SMOOTHING_PX = 0.7  # without it, bilinear sampling pulls matches towards whole pixels


def pyramid_of(image: Grey, levels: int) -> list[Level]:
    """The image, then copies that each have half the size of the one before.

    Pixel ``p`` of level ``k`` lies at ``p * 2**k`` in the image.
    """
    sharp = image.astype(np.float32)
    pyramid: list = [cv2.GaussianBlur(sharp, (5, 5), _SMOOTHING_PX), cv2.pyrDown(sharp)]
    while len(pyramid) < levels:
        pyramid.append(cv2.pyrDown(pyramid[-1]))
    return pyramid


def inside(pixels: Array, shape: tuple[int, ...], margin: float) -> NDArray[np.bool_]:
    """Select the (N, 2) pixels that lie at least ``margin`` inside the image and are not NaN."""
    x, y = pixels.T
    return (x >= margin) & (y >= margin) & (x < shape[1] - 1 - margin) & (y < shape[0] - 1 - margin)


def detail_of(image: Grey) -> float:
    """A measure of sharpness: the contrast of fine detail relative to that of the whole image."""
    half = cv2.pyrDown(image)
    return float(cv2.Laplacian(half, cv2.CV_32F).std() / max(half.std(), 1))
