"""Whether two images are a stereo pair, and which of them is the left one."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import cv2
import numpy as np

from posevi.datasets.recording import Pair
from posevi.datasets.streams import SAMPLED_FRACTIONS
from posevi.errors import InputError
from posevi.formats.cameras import fit_rig
from posevi.formats.images import Pixels, to_grey
from posevi.geometry import Array, Rig

_WIDTH, _FEATURES, _RATIO = 640, 400, 0.75  # for ORB
_ENOUGH_FEATURES, _ENOUGH_MATCHES = 100, 15
_SAME_ROW = 0.02  # of the image's height. It allows for cameras that are not rectified
_EPIPOLAR_PX, _TIGHT_PX, _LEAST_DISPARITY_PX = 4.0, 1.0, 1.5  # at `_WIDTH`
_DECISIVE = 0.8  # the share of matches that must agree to settle a question
_MAX_FRAMES = 3


class Likeness(IntEnum):
    UNLIKE = 0
    UNKNOWN = 1  # too little texture to tell, or no parallax
    STEREO = 2


def likeness(first: Pixels, second: Pixels) -> Likeness:
    """Stereo images share features, which are displaced along the rows."""
    if first.shape[:2] != second.shape[:2]:
        return Likeness.UNLIKE
    if (matches := _matches(first, second)) is None:
        return Likeness.UNKNOWN
    dx, dy = (matches[0] - matches[1]).T
    on_rows = abs(dy - np.median(dy)) < _SAME_ROW * len(first) if len(dy) else np.zeros(0, bool)
    if on_rows.sum() < max(_ENOUGH_MATCHES, len(dy) / 2):
        return Likeness.UNLIKE
    moved = np.percentile(abs(dx[on_rows]), 75) > _LEAST_DISPARITY_PX * _pixel(first)
    return Likeness.STEREO if moved else Likeness.UNKNOWN


def is_reversed(pair: Pair, rig: Rig) -> bool | None:
    """Whether the scene lies behind the cameras, and in front if the images are exchanged.

    This needs the calibration, because different principal points or a slight rotation between
    the cameras can outweigh the disparity. Returns None if the images leave it open.
    """
    for first, second, size in _sample_matches(pair):
        counts = [
            np.sum((off_px < _EPIPOLAR_PX) & (disparity_px > _LEAST_DISPARITY_PX))
            for left, right in ((first, second), (second, first))
            for off_px, disparity_px in [_epipolar(left, right, rig, size)]
        ]
        if max(counts) >= max(_ENOUGH_MATCHES, _DECISIVE * sum(counts)):
            return bool(counts[1] > counts[0])
    return None


def best_fitting(pair: Pair, rigs: list[Rig]) -> int:
    """The index of the rig whose epipolar lines fit the images clearly best, or else 0."""
    for first, second, size in _sample_matches(pair) if rigs[1:] else ():
        counts = [np.sum(_epipolar(first, second, rig, size)[0] < _TIGHT_PX) for rig in rigs]
        if max(counts) >= _ENOUGH_MATCHES:
            return int(np.argmax(counts)) if max(counts) >= _DECISIVE * sum(counts) else 0
    return 0


def _sample_matches(pair: Pair) -> Iterator[tuple[Array, Array, tuple[int, int]]]:
    """Yield the matching pixels and the image size of a few frames that have enough texture."""
    frames = sorted(set(pair.left.frames) & set(pair.partner.frames))
    frames = frames[: min(pair.left.reach or len(frames), pair.partner.reach or len(frames))]
    shares = SAMPLED_FRACTIONS[:_MAX_FRAMES] if frames else ()
    for frame in dict.fromkeys(frames[round(share * (len(frames) - 1))] for share in shares):
        try:
            first, second = pair.left.pixels(frame, False), pair.partner.pixels(frame, False)
        except InputError:
            continue
        matches = _matches(first, second) if first.shape == second.shape else None
        if matches is not None and len(matches[0]) >= _ENOUGH_MATCHES:
            yield *matches, (first.shape[1], first.shape[0])


def _epipolar(left: Array, right: Array, rig: Rig, size: tuple[int, int]) -> tuple[Array, Array]:
    """Each match's distance from its epipolar line and its disparity, in pixels at `_WIDTH`."""
    rig = fit_rig(rig, size, "The image")[0]
    pose, focal = rig.right_from_left, rig.left.focal_px / max(size[0] / _WIDTH, 1.0)
    a, b = rig.left.rays(left) @ pose.rotation.T, rig.right.rays(right)
    axis = pose.translation / rig.baseline_m
    normals = np.cross(axis, a)
    off = abs(np.sum(normals * b, 1)) / np.maximum(np.linalg.norm(normals, axis=1), 1e-9)
    return focal * off, focal * (b - a) @ axis


def _pixel(image: Pixels) -> float:
    """The size of a pixel of the reduced image, in the image's own pixels."""
    return max(image.shape[1] / _WIDTH, 1.0)


def _matches(first: Pixels, second: Pixels) -> tuple[Array, Array] | None:
    """The (N, 2) pixels of matching features, or None if an image has too few features."""
    (points, descriptors), (others, candidates) = _features(first), _features(second)
    if min(len(points), len(others)) < _ENOUGH_FEATURES:
        return None
    nearest = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(descriptors, candidates, 2)
    kept = [best for best, second in nearest if best.distance < _RATIO * second.distance]
    return points[[one.queryIdx for one in kept]], others[[one.trainIdx for one in kept]]


def _features(image: Pixels) -> tuple[Array, Any]:
    pixel, grey = _pixel(image), to_grey(image, "The image")
    if min(grey.shape) < 64 * pixel:  # ORB leaves out a border of 31 pixels
        return np.empty((0, 2)), None
    small = cv2.resize(grey, None, fx=1 / pixel, fy=1 / pixel, interpolation=cv2.INTER_AREA)
    orb = cv2.ORB.create(_FEATURES, nlevels=1, fastThreshold=10)
    keypoints, descriptors = orb.detectAndCompute(cv2.equalizeHist(small), None)
    return (np.array([one.pt for one in keypoints]).reshape(-1, 2) + 0.5) * pixel - 0.5, descriptors
