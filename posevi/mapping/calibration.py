"""What located frames reveal about the camera: a misaligned stereo rig, and a rolling shutter."""

import numpy as np

from posevi.geometry import Array
from posevi.mapping.insertion import Located
from posevi.mapping.map import Map
from posevi.vision.landmarks import LandmarkMatches

_NOTABLE_NOISE_PX = 0.2  # With less, there is nothing for a rolling shutter to explain.
_TELLING_PX = 3.0  # by which two frames' motions must differ for a shutter to show


def update_misalignment(map: Map, located: Located, is_last: bool) -> None:
    """Compare the keyframe's own stereo depths with the motion since.

    The last frame that uses a keyframe tells most. Any other is used only for a first estimate.
    """
    if map.misalignment.steps and not is_last:
        return
    keyframe, fit = map.keyframes[located.ref], located.found.fit
    if (rig := keyframe.picture.optics.rig) and keyframe.is_stereo:
        measured = map.as_measured(keyframe)[fit.matches.landmarks.feature]
        matches = LandmarkMatches(measured, fit.matches.pixels, fit.matches.covariance)
        matches = matches[np.isfinite(measured.variance)]
        map.misalignment = map.misalignment.updated(matches, fit.cam_from_ref, rig)


def update_shutter(map: Map, located: Located, twist: Array, period: float) -> None:
    """Compare the errors with the difference between the view's and the keyframe's velocity."""
    keyframe, (fit, matches, *_) = map.keyframes[located.ref], located.found
    turn = np.linalg.norm((twist - keyframe.twist)[:3]) * period
    has_errors = map.shutter.readout or fit.noise_px > _NOTABLE_NOISE_PX
    if has_errors and not map.shutter.is_settled and turn * keyframe.camera.K[0, 0] > _TELLING_PX:
        twists, optics = (keyframe.twist, twist), keyframe.picture.optics
        map.shutter = map.shutter.updated(matches[fit.inliers], fit.cam_from_ref, twists, optics)
