"""A pose from matches, by one of posevi's solvers or by OpenCV's."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.estimation.losses import LOSSES
from posevi.estimation.method import SOLVERS, default_method
from posevi.geometry import Array, Camera, Pose
from posevi.pnp import Status, estimate_pose
from posevi.pnp.kernel import NO_TRACE
from posevi.tracking import problem
from posevi.vision.landmarks import LandmarkMatches

OPENCV = "opencv"  # the name of cv2.solvePnPRansac among the solvers

_MIN_MATCHES = 8
_MIN_NOISE_PX, _MIN_THRESHOLD_PX = 0.15, 2.0
_REGIONS = 3  # along each side of the image, for the jackknife


@dataclass(frozen=True, eq=False)
class Fit:
    """A camera's pose against a reference image, and the matches behind it."""

    camera: Camera
    matches: LandmarkMatches
    cam_from_ref: Pose
    inliers: NDArray[np.bool_]
    noise_px: float  # that the inliers show beyond their own covariance
    linearised: Array  # (N, 2, 7): each match's whitened Jacobian and error
    iterations: int | None  # unless OpenCV found the pose

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.inliers))

    @cached_property
    def depth(self) -> float:
        """The typical distance of the scene: the harmonic mean of the inliers' depths."""
        return 1 / max(float(self.matches.landmarks.inverse_depth[self.inliers].mean()), 1e-9)

    @cached_property
    def covariance(self) -> Array:
        """(6, 6), of a rotation about the camera's centre and a translation in its frame.

        Neighbouring matches share errors of depth, of the lens model and of the lighting. So the
        usual estimate is increased by a jackknife, which leaves out one region of the image at a
        time. That also exposes a pose that rests on a single region.
        """
        pixels = self.matches.pixels
        x, y = (
            ((one - one.min()) * (_REGIONS / (np.ptp(one) + 1))).astype(int) for one in pixels.T
        )
        sums = np.zeros((_REGIONS**2, 7, 7))
        problem.sum_by_region(self.linearised, self.inliers, x + _REGIONS * y, sums)
        total = sums.sum(axis=0)
        total[:6, :6] += np.diag(1e-9 * np.diag(total)[:6] + 1e-12)
        others = total - sums
        changes = np.linalg.solve(others[:, :6, :6], others[:, :6, 6:])[:, :, 0]
        return np.asarray(np.linalg.inv(total[:6, :6]) + changes.T @ changes)

    @property
    def rotation_sd_deg(self) -> float:
        return math.degrees(math.sqrt(abs(self.covariance[:3, :3].trace())))

    @property
    def position_sd(self) -> float:
        return math.sqrt(abs(self.covariance[3:, 3:].trace()))


@dataclass(frozen=True)
class Fitter:
    camera: Camera
    solver: str = "elgvi"
    loss: str = "cauchy"
    seed: int = 0
    noise_px: float = 0.0  # what blur or the lens model is expected to add to every match

    def refine(self, matches: LandmarkMatches, guess: Pose, error_px: float = 0.0) -> Fit | None:
        """The motion near ``guess``, which may be off by ``error_px``. None if too few agree.

        Without an error, the guess itself selects the inliers.
        """
        if len(matches) < _MIN_MATCHES:
            return None
        is_ours, expected_px = self.solver != OPENCV, max(self.noise_px, _MIN_NOISE_PX)
        if not is_ours:
            guess = self.ransac(matches, problem.INLIER_SIGMAS * expected_px) or guess
        landmarks, count, pose = matches.landmarks, len(matches), guess._flat.copy()
        options = LOSSES.index(self.loss), is_ours, error_px, expected_px
        inliers, linearised = np.empty(count, np.bool_), np.empty((count, 2, 7))
        noise_px, steps = problem.solve(
            np.array(self.camera.K),
            landmarks.points(self.camera),
            np.ascontiguousarray(landmarks.variance),
            np.ascontiguousarray(matches.pixels),
            np.ascontiguousarray(matches.covariance),
            pose,
            np.array([*_method_of(self.solver), *options], float),
            np.empty((problem.ROWS, count)),
            NO_TRACE,
            inliers,
            linearised,
        )
        found = Pose._from_flat(pose), inliers, noise_px, linearised, steps if is_ours else None
        fit = Fit(self.camera, matches, *found)
        return fit if fit.count >= _MIN_MATCHES else None

    def ransac(self, matches: LandmarkMatches, threshold_px: float) -> Pose | None:
        """The motion that most matches agree on, found without a guess."""
        if len(matches) < _MIN_MATCHES:
            return None
        points, pixels = matches.landmarks.points(self.camera), np.ascontiguousarray(matches.pixels)
        threshold_px = max(threshold_px, _MIN_THRESHOLD_PX)
        if self.solver == OPENCV:
            return _by_opencv(points, pixels, self.camera, threshold_px)
        found = estimate_pose(
            points,
            pixels,
            self.camera,
            threshold_px=threshold_px,
            seed=self.seed,
            solver=self.solver,
        )
        is_consensus = found.status in (Status.OK, Status.AMBIGUOUS, Status.POORLY_CONSTRAINED)
        return found.cam_from_world if is_consensus else None


@functools.cache
def _method_of(solver: str) -> tuple[float, ...]:
    method = default_method(solver if solver in SOLVERS else SOLVERS[0])
    return method.solver, method.p, method.C, method.h


def _by_opencv(points: Array, pixels: Array, camera: Camera, threshold_px: float) -> Pose | None:
    try:
        success, rvec, tvec, _ = cv2.solvePnPRansac(
            points,
            pixels,
            camera.K,
            None,
            iterationsCount=1000,
            reprojectionError=threshold_px,
            confidence=0.999,
        )
    except cv2.error:
        return None
    return Pose.from_opencv(rvec, tvec) if success and np.isfinite([rvec, tvec]).all() else None
