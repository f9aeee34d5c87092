"""A rolling shutter's readout time, estimated from the images alone, and its effect undone.

Such a sensor exposes its rows in turn, so a moving camera sees each row from another pose. Two
images taken at different velocities are bent differently, and no rigid motion explains that.
A twist ``(w, v)`` moves a point ``p`` of the camera's frame at ``w × p + v``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from posevi.geometry import Array, Camera, Pose, so3
from posevi.vision.landmarks import LandmarkMatches, Landmarks, project_with_jacobians
from posevi.vision.rectification import Rectification

_MIN_CORRELATION = 0.3  # of the errors with the shutter's effect, for it to be believed
_STEPS_TO_CONVERGE = 400


@dataclass(frozen=True)
class Shutter:
    """The sums of a mean over steps, each weighted by how large the effect would be."""

    weights: float = 0.0
    readouts: float = 0.0
    correlations: float = 0.0
    steps: int = 0

    @property
    def readout(self) -> float:
        """The seconds from the top row to the bottom row; 0 unless the evidence is clear."""
        chance = (1 - _MIN_CORRELATION) / math.sqrt(max(self.steps, 1))
        is_clear = abs(self.correlations) > (_MIN_CORRELATION + chance) * self.weights
        return self.readouts / self.weights if is_clear else 0.0

    @property
    def is_settled(self) -> bool:
        return self.steps >= _STEPS_TO_CONVERGE

    def correct(self, landmarks: Landmarks, twist: Array, optics: Rectification) -> Landmarks:
        """The landmarks as they were when the middle row was exposed."""
        if not self.readout:
            return landmarks
        return moved(landmarks, twist, -self.readout * optics.row_of(landmarks.pixels), optics)

    def correct_matches(
        self,
        matches: LandmarkMatches,
        cam_from_ref: Pose,
        twists: tuple[Array, Array],
        optics: Rectification,
    ) -> LandmarkMatches:
        """With both images steadied. ``twists`` are the reference's and the view's."""
        if not self.readout:
            return matches
        seen = matches.landmarks.seen_from(optics.camera, cam_from_ref, matches.pixels)
        pixels = self.correct(seen, twists[1], optics).pixels
        return LandmarkMatches(
            self.correct(matches.landmarks, twists[0], optics), pixels, matches.variance
        )

    def updated(
        self,
        matches: LandmarkMatches,
        cam_from_ref: Pose,
        twists: tuple[Array, Array],
        optics: Rectification,
    ) -> Shutter:
        """With the evidence of one step's inliers. Only what its pose cannot explain counts."""
        old, camera = matches.landmarks, optics.camera
        new = old.seen_from(camera, cam_from_ref, matches.pixels)
        by_twist = _pixels_by_twist(new, camera)
        effect = optics.row_of(new.pixels)[:, None] * (by_twist @ twists[1])
        drift = optics.row_of(old.pixels)[:, None] * (_pixels_by_twist(old, camera) @ twists[0])
        predicted, warps = old.predict(camera, cam_from_ref)
        effect -= np.einsum("nij,nj->ni", warps, drift)
        rows = np.dstack([by_twist, effect, matches.pixels - predicted]).reshape(-1, 8)
        sums = rows.T @ rows
        if not np.isfinite(sums).all():
            return self
        explained = sums[6:, :6] @ np.linalg.lstsq(sums[:6, :6], sums[:6, 6:], rcond=None)[0]
        (effects, products), (_, errors) = (sums[6:, 6:] - explained).tolist()
        if not min(effects, errors) > 0:
            return self
        return Shutter(
            self.weights + math.sqrt(effects),
            self.readouts + products / math.sqrt(effects),
            self.correlations + products / math.sqrt(errors),
            self.steps + 1,
        )


def moved(
    landmarks: Landmarks, twist: Array, seconds: Array | float, optics: Rectification
) -> Landmarks:
    """The landmarks a moment later, or each its own moment later."""
    K, rays = optics.camera.K, landmarks.rays(optics.camera)
    speed = rays @ so3.hat(twist[:3]).T + landmarks.inverse_depth[:, None] * twist[3:]
    rays = rays + np.reshape(seconds, (-1, 1)) * speed
    scale = 1 / np.maximum(rays[:, 2], 0.5)
    pixels = rays[:, :2] * scale[:, None] @ K[:2, :2].T + K[:2, 2]
    return replace(landmarks, pixels=pixels, inverse_depth=landmarks.inverse_depth * scale)


def _pixels_by_twist(landmarks: Landmarks, camera: Camera) -> Array:
    """(N, 2, 6): how fast each pixel moves for a unit of each part of the twist."""
    return project_with_jacobians(camera.K, landmarks.rays(camera), landmarks.inverse_depth)[2].T
