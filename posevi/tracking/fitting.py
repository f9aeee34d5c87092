"""A pose from matches, by one of posevi's solvers or by OpenCV's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera, Pose
from posevi.pnp import PoseResult, Status, estimate_pose
from posevi.tracking.view import MIN_POINTS
from posevi.vision.landmarks import CAUCHY_SIGMAS, LandmarkMatches

OPENCV = "opencv"  # the name of cv2.solvePnPRansac among the solvers

_MIN_THRESHOLD_PX, _THRESHOLD_SIGMAS = 2.0, 5.0
_LOOSEST_DEG = 1.0  # the uncertainty of a doubtful motion
_MEDIAN_OF_SQUARES = 2 * math.log(2)  # of the distance, where each coordinate has unit variance


@dataclass(frozen=True)
class Motion:
    """A motion and the matches behind it."""

    matches: LandmarkMatches
    cam_from_ref: Pose
    inliers: NDArray[np.bool_]
    noise_px: float  # that the `Fitter` allowed for
    result: PoseResult | None = None  # unless OpenCV found it

    @property
    def is_doubtful(self) -> bool:
        """Whether the solver saw more noise than was allowed for, or a pattern in it."""
        return self.result is not None and self.result.status is Status.POORLY_CONSTRAINED


@dataclass(frozen=True)
class Fitter:
    camera: Camera
    solver: str = "elgvi"
    loss: str = "cauchy"
    seed: int = 0
    noise_px: float = 0.0  # what blur, a rolling shutter or the lens model adds to every match

    def fit(self, matches: LandmarkMatches, guess: Pose | None = None) -> Motion | None:
        """The motion that most matches agree on, or None if there is no trustworthy one."""
        if len(matches) < MIN_POINTS:
            return None
        found = self._by_opencv(matches) if self.solver == OPENCV else self._by_us(matches, guess)
        return found if found and found.inliers.sum() >= MIN_POINTS else None

    def fit_among(
        self, matches: LandmarkMatches, chosen: NDArray[np.bool_], guess: Pose
    ) -> Motion | None:
        """Like `fit`, with all but the chosen matches kept as outliers."""
        found, inliers = self.fit(matches[chosen], guess), chosen.copy()
        if found is None:
            return None
        inliers[chosen] = found.inliers
        return replace(found, matches=matches, inliers=inliers)

    def errors_px(self, matches: LandmarkMatches, cam_from_ref: Pose) -> Array:
        """(N,) reprojection errors; NaN behind the camera."""
        x, y = (matches.landmarks.project(self.camera, cam_from_ref) - matches.pixels).T
        return np.sqrt(x * x + y * y)

    def unexplained_px(self, fit: Motion) -> float:
        """The ``noise_px`` that the inliers show."""
        inliers = fit.matches[fit.inliers]
        found = self.errors_px(inliers, fit.cam_from_ref) ** 2 / _MEDIAN_OF_SQUARES
        excess = np.median(found - inliers.expected_variance(self.camera, fit.cam_from_ref))
        return math.sqrt(max(0.0, excess))

    @property
    def threshold_px(self) -> float:
        return max(_MIN_THRESHOLD_PX, _THRESHOLD_SIGMAS * self.noise_px)

    def _by_us(self, matches: LandmarkMatches, guess: Pose | None) -> Motion | None:
        variance = matches.expected_variance(self.camera, guess or Pose.identity())
        variance += self.noise_px**2
        typical = 1 / np.mean(1 / variance)
        result = estimate_pose(
            matches.landmarks.points(self.camera),
            matches.pixels,
            self.camera,
            threshold_px=self.threshold_px,
            seed=self.seed,
            solver=self.solver,
            loss=self.loss,
            loss_scale_px=CAUCHY_SIGMAS * math.sqrt(typical),
            weights=typical / variance,
            guess=guess,
        )
        found = Motion(matches, result.cam_from_world, result.inliers, self.noise_px, result)
        if found.is_doubtful:
            return found if result.rotation_sd_deg < _LOOSEST_DEG else None
        return found if result.status in (Status.OK, Status.AMBIGUOUS) else None

    def _by_opencv(self, matches: LandmarkMatches) -> Motion | None:
        try:
            success, rvec, tvec, chosen = cv2.solvePnPRansac(
                matches.landmarks.points(self.camera),
                np.ascontiguousarray(matches.pixels),
                self.camera.K,
                None,
                iterationsCount=1000,
                reprojectionError=self.threshold_px,
                confidence=0.999,
            )
        except cv2.error:
            return None
        if not success or not np.isfinite([rvec, tvec]).all():
            return None
        inliers = np.isin(np.arange(len(matches)), chosen)
        return Motion(matches, Pose.from_opencv(rvec, tvec), inliers, self.noise_px)
