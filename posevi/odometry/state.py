"""What the tracker knows between two frames."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from posevi.geometry import Pose
from posevi.mapping.map import Map
from posevi.mapping.recognition import Found
from posevi.odometry.velocity import Clock, Moment, Velocity


@dataclass(frozen=True)
class TrackerState:
    """All that one step hands to the next. Poses are the rectified left camera's."""

    map: Map = field(default_factory=Map)
    clock: Clock = field(default_factory=Clock)
    ref: int = -1  # the keyframe in use, once there is one
    latest: Moment = Clock().now  # when the camera was last located, or a submap began
    latest_from_ref: Pose = field(default_factory=Pose.identity)
    velocity: Velocity | None = None
    noise_px: float = 0.0  # of the last frame's matches, as they were found
    returned: int = 0  # the last frame at which the camera came back to a mapped place

    @property
    def cam_from_ref(self) -> Pose:
        """Now: measured, or else as if the camera had kept its velocity."""
        if self.velocity is None or self.clock.now == self.latest:
            return self.latest_from_ref
        return self.velocity.over(self.latest, self.clock.now) @ self.latest_from_ref

    @property
    def world_from_cam(self) -> Pose:
        if not self.map.places:
            return Pose.identity()
        return self.map.pose(self.ref) @ self.cam_from_ref.inverse()

    @property
    def submap(self) -> int:
        return self.map.submap(self.ref)

    @property
    def is_untried(self) -> bool:
        """Whether the keyframe in use began a later submap, in which nothing is located yet."""
        return len(self.map.places) > 1 and self.submap == self.latest.frame

    def at(self, ref: int, cam_from_ref: Pose) -> TrackerState:
        return replace(self, ref=ref, latest=self.clock.now, latest_from_ref=cam_from_ref)

    def velocity_to(self, cam_from_ref: Pose) -> Velocity:
        return Velocity(cam_from_ref @ self.latest_from_ref.inverse(), self.latest, self.clock.now)

    def tidied(self) -> TrackerState:
        """For leaving the keyframe in use: an untried one is not worth keeping."""
        return replace(self, map=self.map.without(self.ref)) if self.is_untried else self

    def joined_to(self, older: Found) -> TrackerState:
        """With the submap in use moved to where a keyframe of an older submap shows the camera."""
        map = self.map.joined(self.submap, self.map.submap(older.ref), self._correction(older))
        return replace(self, map=map, returned=self.latest.frame)

    def returned_to(self, older: Found) -> TrackerState:
        """With the drift since the camera left mapped ground spread along the way back."""
        map = self.map
        if self.ref == next(reversed(map.places)):  # else it was on mapped ground already
            map = map.with_loop_correction(
                max(older.ref, self.returned), self.submap, self._correction(older)
            )
        return replace(self, map=map, returned=self.latest.frame)

    def _correction(self, older: Found) -> Pose:
        return older.world_from_cam(self.map) @ self.world_from_cam.inverse()
