"""Whether two images are a stereo pair, and which of them is the left one."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import cv2
import numpy as np

from posevi.datasets.recording import Pair
from posevi.datasets.streams import SAMPLED_FRACTIONS
from posevi.errors import InputError
from posevi.formats.images import Pixels, to_grey
from posevi.geometry import Array, RectifiedRig, Rig

_WIDTH, _FEATURES, _RATIO = 640, 400, 0.75  # for ORB
_ENOUGH_FEATURES, _ENOUGH_MATCHES = 100, 15
_SAME_ROW = 0.02  # of the image's height. It allows for cameras that are not rectified
_EPIPOLAR_PX, _LEAST_DISPARITY_PX = 4.0, 1.5  # at `_WIDTH`
_DECISIVE = 0.8  # the share of matches that must agree on the order of the cameras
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


def sample_pairs(pair: Pair) -> Iterable[tuple[Pixels, Pixels]]:
    """Yield both images of a few frames, leaving out those that cannot be read."""
    frames = sorted(set(pair.left.frames) & set(pair.partner.frames))
    frames = frames[: min(pair.left.reach or len(frames), pair.partner.reach or len(frames))]
    shares = SAMPLED_FRACTIONS[:_MAX_FRAMES] if frames else ()
    for frame in dict.fromkeys(frames[round(share * (len(frames) - 1))] for share in shares):
        try:
            yield pair.left.pixels(frame, False), pair.partner.pixels(frame, False)
        except InputError:
            continue


def is_reversed(pair: Pair, rig: Rig | RectifiedRig) -> bool | None:
    """Whether the scene lies behind the cameras, and in front if the images are exchanged.

    This needs the calibration, because different principal points or a slight rotation between
    the cameras can outweigh the disparity. Returns None if the images leave it open.
    """
    for first, second in sample_pairs(pair):
        matches = _matches(first, second) if first.shape == second.shape else None
        if matches is not None:
            given = _in_front(matches[0], matches[1], rig, _pixel(first))
            exchanged = _in_front(matches[1], matches[0], rig, _pixel(first))
            if max(given, exchanged) >= max(_ENOUGH_MATCHES, _DECISIVE * (given + exchanged)):
                return exchanged > given
    return None


def _in_front(left: Array, right: Array, rig: Rig | RectifiedRig, pixel: float) -> int:
    """The number of matches that lie on their epipolar lines with a positive disparity."""
    if len(left) < _ENOUGH_MATCHES:
        return 0
    cameras = (rig.left, rig.right) if isinstance(rig, Rig) else (rig.camera, rig.camera)
    pose, angle = rig.right_from_left, pixel / cameras[0].focal_px
    a, b = cameras[0].rays(left) @ pose.rotation.T, cameras[1].rays(right)
    axis = pose.translation / rig.baseline_m
    normals = np.cross(axis, a)
    on_line = abs(np.sum(normals * b, 1)) < _EPIPOLAR_PX * angle * np.linalg.norm(normals, axis=1)
    return int(np.sum(on_line & ((b - a) @ axis > _LEAST_DISPARITY_PX * angle)))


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
