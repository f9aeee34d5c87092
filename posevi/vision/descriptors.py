"""ORB and SIFT features, which can be matched without knowing the motion."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.vision.corners import spread
from posevi.vision.pyramid import Grey

PER_CELL = 3

_SIGNATURE_FEATURES = 300
_RATIO = 0.8  # Lowe's test: the best match's distance, as a share of the runner-up's, at most


class Keypoints(NamedTuple):
    pixels: Array  # (N, 2)
    descriptors: NDArray  # (N, 32) bytes for ORB, (N, 128) floats for SIFT


def describe(image: Grey, kind: str) -> Keypoints:
    """Features of ``kind``, "orb" or "sift": detected generously, then thinned cell by cell."""
    if kind == "orb":
        # ORB's own limit would give all its features to the most textured object.
        detector: cv2.Feature2D = cv2.ORB.create(
            image.size, edgeThreshold=19, scoreType=cv2.ORB_FAST_SCORE, fastThreshold=12
        )
    else:
        detector = cv2.SIFT.create(contrastThreshold=0.02)
    found = detector.detect(image, None)
    strength = np.array([keypoint.response for keypoint in found])
    kept = [found[index] for index in spread(_pixels_of(found), strength, image.shape, PER_CELL)]
    if not kept:
        return Keypoints(np.empty((0, 2)), np.empty((0, 0)))
    described, descriptors = detector.compute(image, kept)
    return Keypoints(_pixels_of(described), descriptors)


def signature(image: Grey) -> NDArray:
    """A few coarse ORB descriptors, by which a place is told from others even through blur."""
    detector = cv2.ORB.create(_SIGNATURE_FEATURES, nlevels=4, edgeThreshold=16, fastThreshold=7)
    descriptors = detector.detectAndCompute(cv2.pyrDown(image), None)[1]
    return np.empty((0, 32), np.uint8) if descriptors is None else descriptors


def match(first: NDArray, second: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Indices into both sets of descriptors, of the pairs that are distinctive and one-to-one."""
    pairs = []
    if len(first) and len(second) > 1:
        matcher = cv2.BFMatcher(cv2.NORM_HAMMING if first.dtype == np.uint8 else cv2.NORM_L2)
        pairs = sorted(
            (best.distance, best.queryIdx, best.trainIdx)
            for best, runner_up in matcher.knnMatch(first, second, 2)
            if best.distance < _RATIO * runner_up.distance
        )
    _, in_first, in_second = np.array(pairs, np.intp).reshape(-1, 3).T
    closest = np.unique(in_second, return_index=True)[1]
    return in_first[closest], in_second[closest]


def _pixels_of(keypoints: Sequence[cv2.KeyPoint]) -> Array:
    return np.reshape([keypoint.pt for keypoint in keypoints], (-1, 2)).astype(float)
