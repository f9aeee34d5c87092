"""Matching a stereo pair that may be misaligned, and naming what is wrong with one that fails."""

import logging

import numpy as np

from posevi.errors import InputError
from posevi.geometry import Array, Camera
from posevi.tracking.view import MIN_POINTS, View
from posevi.vision.corners import find_corners
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import Grey, pyramid_of
from posevi.vision.stereo import StereoSearch, disparity_at_1_m, stereo_landmarks

_USUAL_SHARE = 0.45  # of features find their stereo match; with fewer, the pair is examined
_PROBES = 48  # features with which another search is tried
_OTHER_ROWS_PX = (-2, 2, -4, 4, -6, 6, -8, 8)
_USUAL_VERTICAL_PX = 1.5
_CLEARLY_MORE = 1.5
_ENOUGH_TO_JUDGE = 100
# Images of different moments match in fewer features, and farther off their rows, than this.
# Blur or a rough calibration does one or the other.
_MIN_SHARE, _MAX_SCATTER_PX = 1 / 3, 0.6


def match_pair(view: View, right_image: Grey, pixels: Array, vertical_px: float) -> Landmarks:
    """Landmarks at those pixels that the right image shows, about ``vertical_px`` below their rows.

    If few are found, other rows and larger disparities are tried. Raises for a faulty pair.
    """
    rig, right = view.optics.rig, pyramid_of(view.optics.image(right_image, 1), 2)
    assert rig

    def match(pixels: Array, search: StereoSearch) -> Landmarks:
        return stereo_landmarks(view.pyramid, right, pixels, rig, search)

    found = match(pixels, StereoSearch(vertical_px))
    if len(found) < _USUAL_SHARE * len(pixels):
        probes = pixels[:: -(-len(pixels) // _PROBES)]
        others = [StereoSearch(vertical_px, True), *map(StereoSearch, _OTHER_ROWS_PX)]
        count, best = max((len(match(probes, search)), search) for search in others)
        if count / len(probes) > _CLEARLY_MORE * len(found) / len(pixels):
            found = max(found, match(pixels, best), key=len)
    if fault := _fault(view, right, found, len(pixels)):
        if _match_when_swapped(view, right_image):
            fault = "left and right are swapped. Exchange the two cameras' images."
        raise InputError(f"The stereo pair of frame {view.frame} does not match: {fault}")
    return found


def warn_of_offset_rows(landmarks: Landmarks, frame: int) -> None:
    """Warn if the stereo matches of a first keyframe lie far from their rows."""
    offset_px = float(np.median(landmarks.vertical_px))
    if abs(offset_px) > _USUAL_VERTICAL_PX:
        logging.getLogger("posevi").warning(
            f"The rows of the right image of frame {frame} lie {abs(offset_px):.1f} px too "
            f"{'low' if offset_px > 0 else 'high'}. This is corrected, but the cameras have "
            "probably moved since their calibration, so distances may be off. Calibrate again."
        )


def _fault(view: View, right: list[Grey], found: Landmarks, sought: int) -> str | None:
    """What is wrong with a pair whose images are each sound."""
    rig = view.optics.rig
    assert rig
    if len(found) and np.abs(found.inverse_depth).max() * disparity_at_1_m(rig) < 0.1:
        return "both images are the same. Restore the right camera's."
    if len(found) >= _USUAL_SHARE * sought:
        return None
    backwards = stereo_landmarks(right, view.pyramid, find_corners(right), rig)
    if len(backwards) > max(_CLEARLY_MORE * len(found), _ENOUGH_TO_JUDGE):
        return (
            "left and right are swapped, or were not taken at the same moment. Exchange the two "
            "cameras' folders, or check that their frames are numbered alike."
        )
    if sought > max(_ENOUGH_TO_JUDGE, len(found) / _MIN_SHARE) and (
        len(found) < MIN_POINTS or _scatter_px(found, rig.camera) > _MAX_SCATTER_PX
    ):
        return (
            f"only {len(found)} of {sought} features are found again, and not along their rows. "
            "Check that the calibration is these cameras', that the images are neither rectified "
            "nor resized since, and that both were taken at the same moment."
        )
    return None


def _scatter_px(landmarks: Landmarks, camera: Camera) -> float:
    """How far matches stray from their rows, beyond what a slightly turned camera explains."""
    x, y, ones = camera.unproject(landmarks.pixels).T
    turns = np.column_stack([ones, x, x * y])
    explained = turns @ np.linalg.lstsq(turns, landmarks.vertical_px, rcond=None)[0]
    return float(np.median(np.abs(landmarks.vertical_px - explained)))


def _match_when_swapped(view: View, right: Grey) -> bool:
    """Each image has to be rectified anew, as the other camera's."""
    optics = view.optics
    if not (optics.lookups and optics.rig) or view.taken is None:
        return False
    first, second = (
        pyramid_of(optics.image(one, side), 2) for side, one in enumerate((right, view.taken))
    )
    corners = find_corners(first)
    return len(stereo_landmarks(first, second, corners, optics.rig)) > _USUAL_SHARE * len(corners)
