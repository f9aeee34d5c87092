"""Tracking landmarks into another image, guided by the predicted motion."""

import numpy as np

from posevi.geometry import Array, Camera, Pose
from posevi.vision.landmarks import LandmarkMatches, Landmarks
from posevi.vision.patches import COARSE, FINE, align
from posevi.vision.pyramid import Level, inside

NOISE_FLOOR_PX = 0.1
_MAX_ZOOM = 3.0


def track(
    source: list[Level],
    target: list[Level],
    landmarks: Landmarks,
    camera: Camera,
    cam_from_ref: Pose,
    *,
    top_level: int,
    last_level: int = 0,
    starts: Array | None = None,
) -> LandmarkMatches:
    """Pyramidal Lucas-Kanade, with each patch warped as the motion ``cam_from_ref`` predicts.

    The search begins at ``starts``, or else at the predicted pixels, and covers about ``3 *
    2**top_level`` pixels. Landmarks that leave the view or change their appearance are dropped. A
    ``last_level`` above 0 is less precise, but can match a blurred image with a sharp one.
    """
    predicted, warps = landmarks.predict(camera, cam_from_ref)
    pixels = predicted if starts is None else starts
    area = warps[:, 0, 0] * warps[:, 1, 1] - warps[:, 0, 1] * warps[:, 1, 0]
    visible = inside(pixels, target[0].shape, 0) & (area > _MAX_ZOOM**-2) & (area < _MAX_ZOOM**2)
    landmarks, pixels, warps = landmarks[visible], pixels[visible], warps[visible]
    for level in range(top_level, last_level, -1):
        size = 2.0**level
        coarse = source[level], target[level], landmarks.pixels / size, pixels / size
        found = align(*coarse, warps, COARSE)
        # A coarse patch can cover several objects, so ignore its result if it correlates poorly.
        pixels = np.where(found.correlation[:, None] > 0.6, found.pixels * size, pixels)
    size = 2.0**last_level
    fine = source[last_level], target[last_level], landmarks.pixels / size, pixels / size
    found = align(*fine, warps, FINE)
    matches = LandmarkMatches(
        landmarks, found.pixels * size, (found.variance + NOISE_FLOOR_PX**2) * size**2
    )
    return matches[found.is_valid(target[last_level].shape)]
