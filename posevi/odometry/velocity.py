"""A camera's latest motion, carried on."""

from typing import NamedTuple, Self

from posevi.geometry import Pose
from posevi.geometry.screw import power
from posevi.odometry.steps import LONGEST_GAP

_MOST_STEPS_COASTED = LONGEST_GAP + 1  # a velocity is not kept for longer


class Moment(NamedTuple):
    frame: int
    time: float | None


class Velocity(NamedTuple):
    """From the camera at one moment to the camera at a later one."""

    motion: Pose
    start: Moment
    end: Moment

    @classmethod
    def between(cls, start: Moment, first: Pose, end: Moment, second: Pose) -> Self:
        """From two ``world_from_cam``."""
        return cls(second.inverse() @ first, start, end)

    def over(self, start: Moment, end: Moment) -> Pose:
        """The motion between two other moments: by their times if those make sense."""
        frames, own_frames = end.frame - start.frame, self.end.frame - self.start.frame
        seconds, own_seconds = _seconds(start, end), _seconds(self.start, self.end)
        timed = seconds * frames > 0 and own_seconds > 0
        ratio, most = seconds / own_seconds if timed else frames / own_frames, _MOST_STEPS_COASTED
        return power(self.motion, min(max(ratio, -most / own_frames), most / own_frames))


def _seconds(start: Moment, end: Moment) -> float:
    return 0.0 if start.time is None or end.time is None else end.time - start.time
