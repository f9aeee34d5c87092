"""Tracking landmarks into another image, guided by the predicted motion."""

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Camera, Pose
from posevi.vision.landmarks import ISOTROPIC, LandmarkMatches, Landmarks
from posevi.vision.patches import COARSE, FINE, align
from posevi.vision.pyramid import Grey, inside

NOISE_FLOOR_PX = 0.1
REACH_PX = 3.0  # Lucas-Kanade finds a patch from about this distance, at any level

_COARSEST_MATCH = 2  # A patch of a coarser level covers too much of the scene to be one point.
_MAX_ZOOM = 3.0


def track(
    source: list[Grey],
    target: list[Grey],
    landmarks: Landmarks,
    camera: Camera,
    cam_from_ref: Pose,
    level: int,
) -> tuple[LandmarkMatches, NDArray[np.intp]]:
    """Lucas-Kanade at one level of the pyramids, with each patch warped as the motion predicts.

    Returns the matches, and the rows of the landmarks that should be in view.

    A patch that fails at a fine level is sought from a coarser one, and is kept at the finest level
    where it matches. So blur, noise or a wrong depth cost it precision but do not lose it.
    """
    predicted, warps = landmarks.predict(camera, cam_from_ref)
    area = warps[:, 0, 0] * warps[:, 1, 1] - warps[:, 0, 1] * warps[:, 1, 0]
    shape = tuple(side << level for side in target[level].shape)
    visible = inside(predicted, shape, 0) & (area > _MAX_ZOOM**-2) & (area < _MAX_ZOOM**2)
    pixels, covariance = predicted.copy(), np.full((len(landmarks), 3), np.nan)

    def refine(rows: NDArray, level: int) -> tuple[NDArray, NDArray]:
        """Update the matches that succeed. Return their rows, and those of the others."""
        size = 2.0**level
        patches = landmarks.pixels.take(rows, 0) / size, pixels.take(rows, 0) / size
        shapes = warps.take(rows, 0)
        found = align(source[level], target[level], *patches, shapes, COARSE if level else FINE)
        valid = found.is_valid
        good = rows[valid]
        pixels[good] = found.pixels[valid] * size
        covariance[good] = (found.covariance[valid] + NOISE_FLOOR_PX**2 * ISOTROPIC) * size**2
        return good, rows[~valid]

    rows = refine(np.flatnonzero(visible), level)[1]
    for coarser in range(_COARSEST_MATCH, level - 1, -1) if level < _COARSEST_MATCH else ():
        rows = refine(rows, coarser)[0] if len(rows) else rows
    matched = np.flatnonzero(np.isfinite(covariance[:, 0]))
    return LandmarkMatches(landmarks, pixels, covariance)[matched], np.flatnonzero(visible)
