"""How far a stereo rig differs from its calibration, estimated from the images alone.

Two images from a moving camera give every point's inverse depth up to one common scale factor.
Stereo also gives the inverse depth, but with an offset if the cameras have rotated against each
other. With both near and far points, the offset can be separated from the scale. The correction
that is added to the disparity in column ``u`` is

    offset_px + edge_px * ((u - cx) / cx) ** 4

where the second term absorbs the remaining error of the lens models at the sides of the image.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Pose, RectifiedRig, so3
from posevi.vision.landmarks import (
    CAUCHY_SIGMAS,
    LandmarkMatches,
    Landmarks,
    project_with_jacobians,
)
from posevi.vision.stereo import disparity_at_1_m

_PRIOR_INFORMATION = np.diag([2.0**-2, 4.0**-2])
# Each measurement has this systematic error from the scene in view, however many points it uses.
_STEP_COVARIANCE = np.diag([0.1**2, 0.3**2])
_MAX_STEP_SD_PX = 0.3  # a measurement of the offset that is less precise than this is discarded
_CORRELATED_STEPS = 5  # about this many measurements in a row see the same scene
_PLAUSIBLE_PX, _PLAUSIBLE_SIGMAS = 2.0, 4.0
# The scale of the robust loss is multiplied by these factors in successive iterations. It starts
# wide, because a wrong calibration makes correct matches look like outliers.
_LOSS_SCALES = (3.0, 1.0)


@dataclass(frozen=True)
class Misalignment:
    """The running estimate, as the sums of a weighted mean over the measured motions (steps).

    Before the first step, the correction is zero.
    """

    information: Array = field(default_factory=lambda: _PRIOR_INFORMATION)
    weighted_sum: Array = field(default_factory=lambda: np.zeros(2))
    weighted_squares: float = 0.0
    vertical_sum_px: float = 0.0
    steps: int = 0

    @cached_property
    def disparity_px(self) -> Array:
        """The estimates of ``offset_px`` and ``edge_px``."""
        return np.asarray(np.linalg.solve(self.information, self.weighted_sum), np.float64)

    @property
    def sd_px(self) -> Array:
        """The standard deviations of `disparity_px`, inflated if the measurements disagree."""
        scatter = self.weighted_squares - float(self.disparity_px @ self.weighted_sum)
        excess = max(1.0, scatter / max(2 * self.steps - 2, 1))
        repeats = np.clip(self.steps, 1, _CORRELATED_STEPS)
        return np.sqrt(np.diag(np.linalg.inv(self.information)) * excess * repeats)

    @property
    def is_significant(self) -> bool:
        """Whether either term differs from zero by more than two standard deviations."""
        return bool((np.abs(self.disparity_px) > 2 * self.sd_px).any())

    def summary(self) -> dict[str, float]:
        """The estimate as a dictionary for reports.

        The vertical offset is reported but not corrected, because stereo matching tolerates it.
        """
        (offset, edge), (offset_sd, edge_sd) = self.disparity_px.tolist(), self.sd_px.tolist()
        return {
            "offset_px": offset,
            "offset_sd_px": offset_sd,
            "edge_px": edge,
            "edge_sd_px": edge_sd,
            "vertical_px": self.vertical_sum_px / max(self.steps, 1),
            "steps": self.steps,
        }

    def correct(
        self, landmarks: Landmarks, rig: RectifiedRig, earlier: Misalignment | None = None
    ) -> Landmarks:
        """The landmarks with corrected depth. An ``earlier`` correction is undone first."""
        disparity_px = self.disparity_px - (earlier.disparity_px if earlier else 0)
        change = _basis(landmarks.pixels, rig) @ disparity_px
        return replace(landmarks, inverse_depth=landmarks.inverse_depth + change)

    def updated(
        self, matches: LandmarkMatches, cam_from_ref: Pose, rig: RectifiedRig
    ) -> Misalignment:
        """The estimate after one more step, whose ``matches`` this estimate has corrected.

        The pose is optimised together with the correction, so only errors that no pose can explain
        change the estimate.
        """
        matches = matches[self._might_explain(matches, cam_from_ref, rig)]
        basis, change = _basis(matches.landmarks.pixels, rig), np.zeros(2)
        for loss_scale in _LOSS_SCALES:
            hessian, gradient = _linearise(matches, basis, change, cam_from_ref, rig, loss_scale)
            covariance = np.linalg.inv(hessian + 1e-9 * np.eye(8))
            if not 0 < covariance[6, 6] < _MAX_STEP_SD_PX**2:
                return self
            step = -covariance @ gradient
            cam_from_ref, change = (
                Pose(so3.exp(step[:3]), step[3:6]) @ cam_from_ref,
                change + step[6:],
            )
        covariance = covariance[6:, 6:] + _STEP_COVARIANCE
        mahalanobis = change @ np.linalg.solve(covariance + np.diag(self.sd_px**2), change)
        weight = np.linalg.inv(covariance) / max(1.0, mahalanobis / 16)
        measured = self.disparity_px + change
        return Misalignment(
            self.information + weight,
            self.weighted_sum + weight @ measured,
            self.weighted_squares + float(measured @ weight @ measured),
            self.vertical_sum_px + float(np.median(matches.landmarks.vertical_px)),
            self.steps + 1,
        )

    def _might_explain(
        self, matches: LandmarkMatches, cam_from_ref: Pose, rig: RectifiedRig
    ) -> NDArray:
        """Select matches whose error the calibration could explain, to exclude moving objects."""
        landmarks = matches.landmarks
        variance = landmarks.variance + _basis(landmarks.pixels, rig) ** 2 @ self.sd_px**2
        inflated = replace(matches, landmarks=replace(landmarks, variance=variance))
        sd = np.sqrt(inflated.expected_variance(rig.camera, cam_from_ref))
        errors = np.hypot(*(landmarks.project(rig.camera, cam_from_ref) - matches.pixels).T)
        return np.asarray(errors < _PLAUSIBLE_PX + _PLAUSIBLE_SIGMAS * sd)


def _basis(pixels: Array, rig: RectifiedRig) -> Array:
    """(N, 2): the change in inverse depth that one pixel of each correction term causes."""
    sideways = np.square(pixels[:, 0] / rig.camera.K[0, 2] - 1)
    return np.column_stack([np.ones(len(pixels)), sideways * sideways]) / disparity_at_1_m(rig)


def _linearise(
    matches: LandmarkMatches,
    basis: Array,
    change: Array,
    cam_from_ref: Pose,
    rig: RectifiedRig,
    loss_scale: float,
) -> tuple[Array, Array]:
    """The robustly weighted Gauss-Newton Hessian and gradient.

    The eight unknowns are a rotation, a translation and the two terms of the correction.
    """
    landmarks, translation = matches.landmarks, cam_from_ref.translation
    inverse_depth = landmarks.inverse_depth + basis @ change
    rays = landmarks.rays(rig.camera) @ cam_from_ref.rotation.T
    rays += inverse_depth[:, None] * translation
    pixels, by_point, by_pose = project_with_jacobians(rig.camera.K, rays, inverse_depth)
    by_depth = np.tensordot(translation, by_point, 1)
    x, y = np.concatenate(
        [by_pose, by_depth * basis.T[:, None], [pixels - matches.pixels.T]]
    ).transpose(1, 0, 2)
    # An error in depth moves a pixel only along its epipolar line, so whiten along that line.
    length = np.hypot(*by_depth) + 1e-12
    cosine, sine = by_depth / length
    along = (cosine * x + sine * y) / np.sqrt(matches.variance + landmarks.variance * length**2)
    across = (sine * x - cosine * y) / np.sqrt(matches.variance)
    squared_error = (along[8] ** 2 + across[8] ** 2) / (CAUCHY_SIGMAS * loss_scale) ** 2
    rows = np.hstack([along, across] / np.sqrt(1 + squared_error))
    products = rows @ rows.T
    return products[:8, :8], products[:8, 8]
