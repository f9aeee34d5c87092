"""ORB or SIFT keypoints for the odometry, which can be matched without knowing the motion."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from posevi.geometry import Array
from posevi.vision.corners import strongest_per_cell
from posevi.vision.pyramid import Grey
from posevi.vision.sift import Descriptors, find_features

SMALL_SIFT = "small sift"  # quick to compute, and it recognises a place even in a blurred image

_SMALL_PIXELS, _SMALL_FEATURES = 30_000, 300
_PER_CELL = 3
_NO_ORB_DESCRIPTORS = np.empty((0, 32), np.uint8)


class Keypoints(NamedTuple):
    pixels: Array  # (N, 2)
    descriptors: Descriptors


def describe(image: Grey, kind: str) -> Keypoints:
    """The strongest "orb" or "sift" features in each cell of a grid over the image.

    `SMALL_SIFT` gives the strongest of a much reduced image.
    """
    if kind in ("sift", SMALL_SIFT):
        if kind == SMALL_SIFT:
            side = max(image.shape) * math.sqrt(_SMALL_PIXELS / image.size)
            features = find_features(image, most=_SMALL_FEATURES, longest_side=side)
        else:
            features = find_features(image, per_cell=_PER_CELL)
        return Keypoints(features.pixels, features.descriptors)
    # ORB's own limit on the count would give all the features to the most textured object.
    detector = cv2.ORB.create(
        image.size, edgeThreshold=19, scoreType=cv2.ORB_FAST_SCORE, fastThreshold=12
    )
    found = detector.detect(image, None)
    strength = np.array([keypoint.response for keypoint in found])
    kept = [
        found[index]
        for index in strongest_per_cell(_pixels_of(found), strength, image.shape, _PER_CELL)
    ]
    if not kept:
        return Keypoints(np.empty((0, 2)), _NO_ORB_DESCRIPTORS)
    described, descriptors = detector.compute(image, kept)
    return Keypoints(_pixels_of(described), np.asarray(descriptors, np.uint8))


def _pixels_of(keypoints: Sequence[cv2.KeyPoint]) -> Array:
    return np.reshape([keypoint.pt for keypoint in keypoints], (-1, 2)).astype(float)
