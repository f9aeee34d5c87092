"""The odometry's clock, and the constant-velocity model that predicts the next pose."""

from __future__ import annotations

import math
import statistics
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Pose, so3
from posevi.geometry.pose import orthogonalised, power
from posevi.mapping.keyframe import AT_REST
from posevi.odometry.steps import LONGEST_GAP
from posevi.tracking.fitting import Fit
from posevi.tracking.search import WIDEST_PX
from posevi.tracking.verdict import MAX_SD_DEG

_MAX_FRAMES_COASTED = LONGEST_GAP + 1  # a velocity is not kept for longer
_USUAL_PERIOD = 1 / 30  # of frames without times, for which any number serves
_PERIODS_KEPT = 15
_JITTER = 1.45  # time stamps stray by up to this factor from the camera's steady rate
_FADING = 0.8  # A prediction error is remembered, and shrinks by this factor with each frame.
_INERTIA = 0.75  # the share of a change in the twist's translation that is taken for noise


class Moment(NamedTuple):
    frame: int
    seconds: float  # by the `Clock`


class Clock(NamedTuple):
    """Follows the time stamps across dropped frames, but not in their jitter, nor backwards."""

    now: Moment = Moment(-1, 0.0)
    stamp: float | None = None  # of that frame
    periods: tuple[float, ...] = ()

    def at(self, frame: int, stamp: float | None) -> Clock:
        frames, periods = frame - self.now.frame, self.periods
        elapsed = 0.0 if stamp is None or self.stamp is None else stamp - self.stamp
        if elapsed > 0:
            periods = (*periods, elapsed / frames)[-_PERIODS_KEPT:]
        expected = frames * (statistics.median(periods) if periods else _USUAL_PERIOD)
        is_regular = elapsed <= 0 or expected / _JITTER < elapsed < expected * _JITTER
        if stamp is None and self.stamp is not None and periods:
            stamp = self.stamp + expected
        return Clock(
            Moment(frame, self.now.seconds + (expected if is_regular else elapsed)), stamp, periods
        )


class Velocity(NamedTuple):
    """From the camera at one moment to the camera at a later one."""

    motion: Pose
    start: Moment
    end: Moment

    @property
    def twist(self) -> Array:
        """``(w, v)``, such that a point ``p`` in the camera's frame moves at ``w × p + v``."""
        change = np.append(so3.log(self.motion.rotation), self.motion.translation)
        return change / (self.end.seconds - self.start.seconds)

    def over(self, start: Moment, end: Moment) -> Pose:
        """The motion between two other moments."""
        ratio = (end.seconds - start.seconds) / (self.end.seconds - self.start.seconds)
        most = _MAX_FRAMES_COASTED / (self.end.frame - self.start.frame)
        return power(self.motion, round(min(max(ratio, -most), most), 2))


class MotionModel(NamedTuple):
    """The camera's latest pose and velocity, and how well they have predicted the next pose."""

    latest: Moment = Clock().now
    latest_from_ref: Pose = Pose.identity()
    velocity: Velocity | None = None
    twist: Array = AT_REST  # the velocity with less noise, for correcting a rolling shutter
    error_px: float = WIDEST_PX  # how far off the recent predictions were

    def predict(self, now: Moment) -> Pose:
        if self.velocity is None or now == self.latest:
            return self.latest_from_ref
        return self.velocity.over(self.latest, now) @ self.latest_from_ref

    def placed(self, cam_from_ref: Pose, now: Moment) -> MotionModel:
        # Extrapolation amplifies a rotation's rounding errors, so it is made orthogonal again.
        return self._replace(latest=now, latest_from_ref=orthogonalised(cam_from_ref))

    def updated(self, fit: Fit, now: Moment) -> MotionModel:
        """The model after a pose was measured against the same keyframe."""
        pose = fit.cam_from_ref
        error = pose @ self.predict(now).inverse()
        angle = math.radians(error.angle_deg) + math.hypot(*error.translation) / fit.depth
        error_px = max(angle * fit.camera.K[0, 0], _FADING * min(self.error_px, WIDEST_PX))
        velocity, twist = self._velocity_to(pose, now), self.twist_to(pose, now, fit.depth)
        return self.placed(pose, now)._replace(velocity=velocity, twist=twist, error_px=error_px)

    def restrained(self, fit: Fit, now: Moment) -> Fit:
        """An uncertain fit, moved towards the predicted position as far as its covariance allows.

        This is a Kalman update, so the camera also turns to keep its view of the scene.
        """
        predicted = fit.cam_from_ref.apply(self.predict(now).inverse().translation)
        variance = (math.radians(MAX_SD_DEG) * fit.depth) ** 2
        gain = fit.covariance[:, 3:] @ np.linalg.inv(fit.covariance[3:, 3:] + variance * np.eye(3))
        turn, shift = np.split(-gain @ predicted, 2)
        change = Pose(so3.exp(turn), so3.exp(turn) @ shift)
        return replace(fit, cam_from_ref=change @ fit.cam_from_ref)

    def twist_to(self, cam_from_ref: Pose, now: Moment, depth: float) -> Array:
        """The twist that leads to a pose, with its translation smoothed over the last frames.

        A small shift looks like a small turn, so both are noisy. Correcting a rolling shutter with
        that noise would add to the next pose's. The turn is changed so that the middle of a scene
        at this depth still moves as measured.
        """
        twist = self._velocity_to(cam_from_ref, now).twist
        x, y, z = _INERTIA * (twist[3:] - self.twist[3:]) if self.velocity else (0.0, 0.0, 0.0)
        return twist - (y / depth, -x / depth, 0.0, x, y, z)

    def twist_at(self, cam_from_ref: Pose, now: Moment, depth: float) -> Array:
        """Like `twist_to`, but extrapolated from the middle of the step to its end."""
        twist = self.twist_to(cam_from_ref, now, depth)
        return twist + (twist - self.twist) / 2 if self.velocity else twist

    def _velocity_to(self, cam_from_ref: Pose, now: Moment) -> Velocity:
        return Velocity(cam_from_ref @ self.latest_from_ref.inverse(), self.latest, now)
