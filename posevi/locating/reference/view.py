"""One frame's images, made ready for matching."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from posevi.datasets import Sequence
from posevi.errors import InputError, NoPoseError
from posevi.geometry import Array, Camera
from posevi.vision.corners import find_corners
from posevi.vision.descriptors import Keypoints, describe
from posevi.vision.landmarks import Landmarks
from posevi.vision.ranges import lidar_landmarks
from posevi.vision.pyramid import Grey, Level, pyramid_of
from posevi.vision.stereo import disparity_at_1_m, stereo_landmarks

MIN_POINTS = 20
LEVELS = 5

_SMALLEST_SIDE_PX = 64
_BLANK_RANGE = 4  # grey levels between the darkest and the brightest pixel
_USUAL_SHARE = 0.5  # of features find their stereo match; with fewer, the pair is examined
_ENOUGH_TO_JUDGE = 100
_MAX_SCATTER_PX = 0.3  # three times what KITTI's rigs show


@dataclass(frozen=True)
class View:
    """A left image and its features."""

    frame: int
    image: Grey
    pyramid: list[Level]
    pixels: Array  # (N, 2)
    keypoints: Keypoints | None  # the same features with descriptors, unless they are tracked


@dataclass(frozen=True)
class Reference:
    """A view with depth, which other frames can be located against."""

    view: View
    landmarks: Landmarks
    measure: Callable[[Array], Landmarks]  # gives depth to any other pixels of the view


def load_view(sequence: Sequence, frame: int, features: str) -> View:
    image = sequence.left(frame)
    if min(image.shape) < _SMALLEST_SIDE_PX:
        raise InputError(
            f"The left image of frame {frame} is only {image.shape[1]}×{image.shape[0]} pixels. "
            "Restore it from the data set."
        )
    _refuse_blank(image, "left", frame)
    pyramid = pyramid_of(image, LEVELS)
    keypoints = None if features == "lk" else describe(image, features)
    pixels = keypoints.pixels if keypoints else find_corners(pyramid)
    if len(pixels) < MIN_POINTS:
        raise NoPoseError(
            f"The left image of frame {frame} is almost blank: it has {len(pixels)} features, and "
            f"a pose needs {MIN_POINTS}. Choose another frame."
        )
    return View(frame, image, pyramid, pixels, keypoints)


def add_depth(sequence: Sequence, view: View, depth: str) -> Reference:
    """Measure the view's features with the right image, or with the lidar scan."""
    reference = _with_lidar(sequence, view) if depth == "lidar" else _with_stereo(sequence, view)
    if len(reference.landmarks) < MIN_POINTS:
        raise NoPoseError(
            f"Only {len(reference.landmarks)} features of frame {view.frame} have {depth} depth, "
            f"and a pose needs {MIN_POINTS}. Choose another reference frame."
        )
    return reference


def _with_lidar(sequence: Sequence, view: View) -> Reference:
    scan, camera = sequence.scan(view.frame), sequence.rig.camera
    measure = partial(lidar_landmarks, scan, camera=camera, shape=view.image.shape)
    return Reference(view, measure(view.pixels), measure)


def _with_stereo(sequence: Sequence, view: View) -> Reference:
    image = sequence.right(view.frame)
    if image.shape != view.image.shape:
        sequence.stereo(view.frame)  # raises the error that names both files
    _refuse_blank(image, "right", view.frame)
    right = pyramid_of(image, 2)
    measure = partial(stereo_landmarks, view.pyramid, right, rig=sequence.rig)
    landmarks = measure(view.pixels)
    if fault := _stereo_fault(sequence, view, right, landmarks):
        raise InputError(f"The stereo pair of frame {view.frame} does not match: {fault}")
    return Reference(view, landmarks, measure)


def _stereo_fault(
    sequence: Sequence, view: View, right: list[Level], landmarks: Landmarks
) -> str | None:
    """What is wrong with a pair whose images are each sound, if anything."""
    found, sought = len(landmarks), len(view.pixels)
    if found and np.abs(landmarks.inverse_depth).max() * disparity_at_1_m(sequence.rig) < 0.1:
        return "both images are the same. Restore the right camera's."
    if found >= _USUAL_SHARE * sought:
        return None
    backwards = stereo_landmarks(right, view.pyramid, find_corners(right), sequence.rig)
    if len(backwards) > max(1.5 * found, _ENOUGH_TO_JUDGE):
        return (
            "left and right are swapped, or were not taken at the same moment. Exchange the two "
            "cameras' folders, or check that their frames are numbered alike."
        )
    if sought > _ENOUGH_TO_JUDGE and (
        found < MIN_POINTS or _scatter_px(landmarks, sequence.rig.camera) > _MAX_SCATTER_PX
    ):
        return (
            f"only {found} of {sought} features are found again, and not along their rows. "
            "Use rectified images that were taken at the same moment."
        )
    return None


def _scatter_px(landmarks: Landmarks, camera: Camera) -> float:
    """How far matches stray from their rows, beyond what a slightly turned camera explains."""
    x, y, ones = camera.unproject(landmarks.pixels).T
    turns = np.column_stack([ones, x, x * y])
    explained = turns @ np.linalg.lstsq(turns, landmarks.vertical_px, rcond=None)[0]
    return float(np.median(np.abs(landmarks.vertical_px - explained)))


def _refuse_blank(image: Grey, side: str, frame: int) -> None:
    if np.ptp(image) <= _BLANK_RANGE:
        raise NoPoseError(
            f"The {side} image of frame {frame} is blank. Restore it from the data set."
        )
