"""Whether a tracked pose can be trusted.

A fit that too few landmarks support is no pose at all. Otherwise it is uncertain if its errors are
too large to be noise, if it could be the motion of an object, or if its covariance is
large. No limit is in metres, so the scene may have any size.
"""

import math

import numpy as np
from numpy.typing import NDArray

from posevi.tracking.fitting import Fit
from posevi.tracking.problem import MAX_NOISE_PX
from posevi.tracking.view import MIN_POINTS, Reference, View

_MIN_SUPPORT = 0.2  # of the landmarks in view; fewer may be a far backdrop or a look-alike place
# The limit of the rotation's error, and of the position's error as seen from the scene.
MAX_SD_DEG = 0.3


def is_pose(fit: Fit, visible: NDArray[np.intp]) -> bool:
    """Whether a fit says anything. ``visible`` are the landmarks that should be in view."""
    return fit.count >= max(MIN_POINTS, _MIN_SUPPORT * len(visible))


def no_match(reference: View, view: View) -> str:
    """The message for a frame without a supported fit."""
    ref, frame = reference.frame, view.frame
    if reference.optics is not view.optics:
        return (
            f"The left images of frames {ref} and {frame} differ in size. "
            "Restore both from the same sequence."
        )
    return (
        f"Too few features of frame {ref} are found again in frame {frame}: a pose needs "
        f"{MIN_POINTS} that agree, and {_MIN_SUPPORT:.0%} of those in view. "
        "Choose frames that show the same scene."
    )


def doubt_about(
    fit: Fit, reference: Reference, visible: NDArray[np.intp], is_contested: bool
) -> str:
    """Why the pose is uncertain, as the end of a sentence; empty if it passes every test."""
    if is_contested:
        return "its matches show two motions, and either could be that of a moving object."
    expected = np.count_nonzero(reference.is_confirmed[visible])
    found = np.count_nonzero(reference.is_confirmed[fit.matches.landmarks.feature[fit.inliers]])
    if expected >= MIN_POINTS and found < _MIN_SUPPORT * expected:
        return "only what has just come into view matches, and that could be a moving object."
    return imprecision_of(fit)


def imprecision_of(fit: Fit) -> str:
    """The part of `doubt_about` that a better model of the camera could remove."""
    if fit.noise_px >= MAX_NOISE_PX:
        return "its errors are too large to be noise. Check the calibration and the depth."
    sd_deg = max(fit.rotation_sd_deg, math.degrees(fit.position_sd / fit.depth))
    if not sd_deg < MAX_SD_DEG:
        return (
            f"its {fit.count} matches fix it only to {sd_deg:.2g}°. The view has too little "
            "texture, or has it in one place."
        )
    return ""
