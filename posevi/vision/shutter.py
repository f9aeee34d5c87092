"""Estimating a rolling shutter's readout time from the images alone, and correcting for it.

Such a sensor exposes its rows one after another, so a moving camera sees each row from a different
pose. Two images taken at different velocities are distorted differently, which no rigid motion
explains. A twist ``(w, v)`` gives a point ``p`` in the camera's frame the velocity ``w × p + v``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from posevi.geometry import Array, Camera, Pose, so3
from posevi.vision.landmarks import ISOTROPIC, LandmarkMatches, Landmarks, project_with_jacobians
from posevi.vision.rectification import Rectification

# A rolling shutter is assumed only if the reprojection errors correlate this well with its
# predicted effect.
_MIN_CORRELATION = 0.3
_STEPS_TO_CONVERGE = 400
_NOISE_PX = 1.0


@dataclass(frozen=True)
class Shutter:
    """The running estimate, as the sums of a weighted mean over the measured motions (steps).

    A step's weight is the squared size of the effect that a rolling shutter would have on it.
    """

    weights: float = 0.0
    readouts: float = 0.0
    correlations: float = 0.0
    squared_weights: float = 0.0
    steps: int = 0

    @property
    def readout(self) -> float:
        """The seconds from the top row to the bottom row; 0 unless the evidence is clear."""
        chance = (1 - _MIN_CORRELATION) * math.sqrt(self.squared_weights)
        is_clear = abs(self.correlations) > _MIN_CORRELATION * self.weights + chance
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
        """The matches with both images corrected. ``twists`` are the reference's and the view's."""
        if not self.readout:
            return matches
        seen = matches.landmarks.seen_from(optics.camera, cam_from_ref, matches.pixels)
        pixels = self.correct(seen, twists[1], optics).pixels
        return LandmarkMatches(
            self.correct(matches.landmarks, twists[0], optics), pixels, matches.covariance
        )

    def updated(
        self,
        matches: LandmarkMatches,
        cam_from_ref: Pose,
        twists: tuple[Array, Array],
        optics: Rectification,
    ) -> Shutter:
        """The estimate after one more step, from the errors that no pose can explain.

        ``matches`` are the step's inliers, without any correction.
        """
        old, camera = matches.landmarks, optics.camera
        new = old.seen_from(camera, cam_from_ref, matches.pixels)
        by_twist = _pixels_by_twist(new, camera)
        effect = optics.row_of(new.pixels)[:, None] * (by_twist @ twists[1])
        drift = optics.row_of(old.pixels)[:, None] * (_pixels_by_twist(old, camera) @ twists[0])
        predicted, warps = old.predict(camera, cam_from_ref)
        effect -= np.einsum("nij,nj->ni", warps, drift)
        rows = np.dstack([by_twist, effect, matches.pixels - predicted])
        covariance = (matches.covariance + _NOISE_PX**2 * ISOTROPIC)[:, [[0, 1], [1, 2]]]
        sums = rows.reshape(-1, 8).T @ np.linalg.solve(covariance, rows).reshape(-1, 8)
        if not np.isfinite(sums).all():
            return self
        explained = sums[6:, :6] @ np.linalg.lstsq(sums[:6, :6], sums[:6, 6:], rcond=None)[0]
        (effects, products), (_, errors) = (sums[6:, 6:] - explained).tolist()
        if not min(effects, errors) > 0:
            return self
        return Shutter(
            self.weights + effects,
            self.readouts + products,
            self.correlations + products * math.sqrt(effects / errors),
            self.squared_weights + effects**2,
            self.steps + 1,
        )


def moved(
    landmarks: Landmarks, twist: Array, seconds: Array | float, optics: Rectification
) -> Landmarks:
    """The landmarks after moving with ``twist`` for ``seconds``, which may be one for each."""
    K, rays = optics.camera.K, landmarks.rays(optics.camera)
    speed = rays @ so3.hat(twist[:3]).T + landmarks.inverse_depth[:, None] * twist[3:]
    rays = rays + np.reshape(seconds, (-1, 1)) * speed
    scale = 1 / np.maximum(rays[:, 2], 0.5)
    pixels = rays[:, :2] * scale[:, None] @ K[:2, :2].T + K[:2, 2]
    return replace(landmarks, pixels=pixels, inverse_depth=landmarks.inverse_depth * scale)


def _pixels_by_twist(landmarks: Landmarks, camera: Camera) -> Array:
    """The (N, 2, 6) derivatives of each pixel's velocity with respect to the twist."""
    return project_with_jacobians(camera.K, landmarks.rays(camera), landmarks.inverse_depth)[2].T
