"""What the tracker knows between two frames."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from posevi.geometry import Pose
from posevi.mapping.insertion import Located
from posevi.mapping.map import Map
from posevi.odometry.motion import Clock, Moment, MotionModel
from posevi.odometry.steps import FrameStatus, Prepared


class Mode(StrEnum):
    INITIALISING = "initialising"  # There is no keyframe yet.
    TRACKING = "tracking"  # The last image was located.
    LOST = "lost"  # The last image matched nothing, or its pose was uncertain.


class Outcome(NamedTuple):
    status: FrameStatus
    note: str = ""
    located: Located | None = None


class Previous(NamedTuple):
    """The last image, which can still become a keyframe if the next one needs it."""

    prepared: Prepared
    moment: Moment
    cam_from_ref: Pose  # measured or guessed
    located: Located | None


@dataclass
class TrackerState:
    """Poses are the rectified left camera's."""

    mode: Mode = Mode.INITIALISING
    map: Map = field(default_factory=Map)
    clock: Clock = field(default_factory=Clock)
    ref: int = -1  # the index of the keyframe in use
    motion: MotionModel = field(default_factory=MotionModel)  # against that keyframe
    noise_px: float = 0.0  # of the last frame's matches
    most_inliers: int = 0  # in any frame since the keyframe came into use
    previous: Previous | None = None

    @property
    def cam_from_ref(self) -> Pose:
        """Now: measured, or else as if the camera had kept its velocity."""
        return self.motion.predict(self.clock.now)

    @property
    def world_from_cam(self) -> Pose:
        if self.mode is Mode.INITIALISING:
            return Pose.identity()
        return self.map.pose(self.ref) @ self.cam_from_ref.inverse()

    def place(self, ref: int, cam_from_ref: Pose, moment: Moment | None = None) -> None:
        """Say where the camera is, by default now, without changing its velocity."""
        self.most_inliers = self.most_inliers if ref == self.ref else 0
        self.ref, self.motion = ref, self.motion.placed(cam_from_ref, moment or self.clock.now)
