"""An image at several sizes."""

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array

Grey = NDArray[np.uint8]
Level = NDArray[np.float32]

_SMOOTHING_PX = 0.7  # without it, bilinear sampling pulls matches towards whole pixels


def pyramid_of(image: Grey, levels: int) -> list[Level]:
    """The image, then each half the last. Pixel ``p`` of level ``k`` lies at ``p * 2**k``."""
    sharp = image.astype(np.float32)
    pyramid: list = [cv2.GaussianBlur(sharp, (5, 5), _SMOOTHING_PX), cv2.pyrDown(sharp)]
    while len(pyramid) < levels:
        pyramid.append(cv2.pyrDown(pyramid[-1]))
    return pyramid


def inside(pixels: Array, shape: tuple[int, ...], margin: float) -> NDArray[np.bool_]:
    """Which (N, 2) pixels lie at least ``margin`` from every edge. NaN lies nowhere."""
    x, y = pixels.T
    return (x >= margin) & (y >= margin) & (x < shape[1] - 1 - margin) & (y < shape[0] - 1 - margin)


def detail_of(image: Grey) -> float:
    """The contrast of small features, as a share of the whole image's. Blur lowers it."""
    half = cv2.pyrDown(image)
    return float(cv2.Laplacian(half, cv2.CV_32F).std() / max(half.std(), 1))
