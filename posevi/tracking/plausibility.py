"""Faults of a rig or its images that would otherwise give a wrong path without a word."""

import logging

import numpy as np

from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.geometry import Camera
from posevi.geometry.rig import BASELINE_REMEDY
from posevi.tracking.view import MIN_POINTS, Measure, View
from posevi.vision.corners import find_corners
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import Level
from posevi.vision.stereo import disparity_at_1_m, stereo_landmarks

_MAX_USUAL_BASELINE_M = 2.0
_DEPTHS_M = (0.02, 150.0)  # of the nearer features; no depth camera reaches beyond these

USUAL_FRACTION = 0.45  # of features find their stereo match; with fewer, the pair is examined
_ENOUGH_TO_JUDGE = 100
# Images of different moments match in fewer features, and farther off their rows, than this.
# Blur or a rough calibration does one or the other.
_MIN_FRACTION, _MAX_SCATTER_PX = 1 / 3, 0.6


def warn_of_long_baseline(baseline_m: float) -> None:
    """Cameras can be metres apart, but a wrong unit is more likely."""
    if baseline_m > _MAX_USUAL_BASELINE_M:
        logging.getLogger("posevi").warning(
            f"The calibration's baseline is {baseline_m:.4g} m, so its unit is probably not the "
            f"metre. {BASELINE_REMEDY}"
        )


def warn_of_resizing(view: View) -> None:
    """For a calibration that does not state its images' size."""
    optics, name = view.optics, f"The image of frame {view.frame}"
    height, width = optics.shape
    if doubt := fit_camera(CalibratedCamera(optics.calibrated, None), (width, height), name)[1]:
        logging.getLogger("posevi").warning(doubt)


def check_depth_unit(landmarks: Landmarks, frame: int) -> None:
    near = 1 / np.percentile(landmarks.inverse_depth, 75)
    if not _DEPTHS_M[0] < near < _DEPTHS_M[1]:
        remedy = "divide millimetres by 1000" if near > 1 else "it may have been divided twice"
        raise InputError(
            f"The depth image of frame {frame} puts the scene {near:.3g} m away, so "
            f"its unit is probably wrong. Floating depth must be in metres: {remedy}."
        )


def stereo_fault(
    view: View, right: list[Level], measure: Measure, probed: Landmarks, probes: int
) -> str | None:
    """What is wrong with a pair whose images are each sound, if so many probes cast doubt on it."""
    rig = view.optics.rig
    assert rig
    if len(probed) and np.abs(probed.inverse_depth).max() * disparity_at_1_m(rig) < 0.1:
        return "both images are the same. Restore the right camera's."
    if len(probed) >= USUAL_FRACTION * probes:
        return None
    landmarks = measure(view.pixels)
    found, sought = len(landmarks), len(view.pixels)
    backwards = stereo_landmarks(right, view.pyramid, find_corners(right), rig)
    if len(backwards) > max(1.5 * found, _ENOUGH_TO_JUDGE):
        return (
            "left and right are swapped, or were not taken at the same moment. Exchange the two "
            "cameras' folders, or check that their frames are numbered alike."
        )
    if sought > max(_ENOUGH_TO_JUDGE, found / _MIN_FRACTION) and (
        found < MIN_POINTS or _scatter_px(landmarks, rig.camera) > _MAX_SCATTER_PX
    ):
        return (
            f"only {found} of {sought} features are found again, and not along their rows. Check "
            "that the calibration is these cameras', that the images are neither rectified nor "
            "resized since, and that both were taken at the same moment."
        )
    return None


def _scatter_px(landmarks: Landmarks, camera: Camera) -> float:
    """How far matches stray from their rows, beyond what a slightly turned camera explains."""
    x, y, ones = camera.unproject(landmarks.pixels).T
    turns = np.column_stack([ones, x, x * y])
    explained = turns @ np.linalg.lstsq(turns, landmarks.vertical_px, rcond=None)[0]
    return float(np.median(np.abs(landmarks.vertical_px - explained)))
