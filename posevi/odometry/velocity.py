"""The odometry's sense of time, and a camera's latest motion carried on."""

from __future__ import annotations

import statistics
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Pose, so3
from posevi.geometry.pose import power
from posevi.odometry.steps import LONGEST_GAP

_MAX_FRAMES_COASTED = LONGEST_GAP + 1  # a velocity is not kept for longer
_USUAL_PERIOD = 1 / 30  # of frames without times, for which any number serves
_PERIODS_KEPT = 15
_JITTER = 1.45  # time stamps stray by up to this factor from the camera's steady rate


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
        return power(self.motion, min(max(ratio, -most), most))
