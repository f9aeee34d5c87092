"""Image pyramids, and two small tests on images."""

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array

Grey = NDArray[np.uint8]

_NOISE_FADING = 0.3  # over two levels of the pyramid
_ROUNDING, _FAINT = 1.5, 8.0  # the Laplacian of rounding errors, and of the strongest noise


def pyramid_of(image: Grey, levels: int, finest: int = 0) -> list[Grey]:
    """The image, then copies that each have half the size of the one before.

    Pixel ``p`` of level ``k`` lies at ``p * 2**k`` in level 0. ``image`` is the level ``finest``,
    and the levels before it are empty. Level 0 is smoothed, because bilinear sampling of a sharp
    image pulls matches towards whole pixels.
    """
    first = image if finest else cv2.GaussianBlur(image, (3, 3), 0)
    pyramid: list = [*[image[:0]] * finest, first, cv2.pyrDown(image)]
    while len(pyramid) < levels:
        pyramid.append(cv2.pyrDown(pyramid[-1]))
    return pyramid


def inside(pixels: Array, shape: tuple[int, ...], margin: float) -> NDArray[np.bool_]:
    """Select the (N, 2) pixels that lie at least ``margin`` inside the image and are not NaN."""
    x, y = pixels.T
    return (x >= margin) & (y >= margin) & (x < shape[1] - 1 - margin) & (y < shape[0] - 1 - margin)


def is_only_noise(pyramid: list[Grey]) -> bool:
    """Whether an image shows nothing but sensor noise, as with a lens cap.

    Noise fades from each level of the pyramid to the next, and a scene's contrast does not.
    """
    fine, coarse = (float(cv2.Laplacian(pyramid[level], cv2.CV_32F).std()) for level in (1, 3))
    return coarse < min(_ROUNDING + _NOISE_FADING * fine, _FAINT)
