"""Faults of a rig or its images that would otherwise give a wrong path without a word."""

import logging

import numpy as np

from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.geometry.rig import BASELINE_REMEDY
from posevi.tracking.view import View
from posevi.vision.landmarks import Landmarks

_MAX_USUAL_BASELINE_M = 2.0
_DEPTHS_M = (0.02, 150.0)  # of the nearer features; no depth camera reaches beyond these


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
