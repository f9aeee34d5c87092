"""The keyframes that are kept, where every keyframe so far was, and what they tell of the rig."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Pose
from posevi.geometry.pose import power
from posevi.mapping.keyframe import Keyframe
from posevi.vision.landmarks import Landmarks
from posevi.vision.misalignment import Misalignment
from posevi.vision.shutter import Shutter

MAX_KEYFRAMES = 300
MAX_IMAGE_BYTES = 100_000_000
_RECENT_FRACTION = 0.25  # of a full map's keyframes are the latest, which are never thinned

_MAX_ZOOM = 1.6  # of a landmark, and the cosine of the change in the angle from which it is seen,
_MIN_COSINE = 0.85  # for it to look the same


class Place(NamedTuple):
    """A keyframe's pose. Poses in different submaps are related only by a guess."""

    world_from_cam: Pose
    submap: int  # the frame at which it began


@dataclass(frozen=True)
class Map:
    """Immutable. Both tables are by frame number, in order; places outlast their keyframes."""

    keyframes: dict[int, Keyframe] = field(default_factory=dict)
    places: dict[int, Place] = field(default_factory=dict)
    next_id: int = 0  # for a new landmark
    misalignment: Misalignment = field(default_factory=Misalignment)
    shutter: Shutter = field(default_factory=Shutter)

    def pose(self, frame: int) -> Pose:
        return self.places[frame].world_from_cam

    def submap(self, frame: int) -> int:
        return self.places[frame].submap

    def corrected_landmarks(self, keyframe: Keyframe) -> Landmarks:
        """A keyframe's landmarks, as a global shutter would show them."""
        return self.shutter.correct(keyframe.landmarks, keyframe.twist, keyframe.picture.optics)

    def as_measured(self, keyframe: Keyframe) -> Landmarks:
        """Like `corrected_landmarks`, with the depths that the keyframe itself measured."""
        measured = keyframe.as_measured(self.misalignment)
        return self.shutter.correct(measured, keyframe.twist, keyframe.picture.optics)

    def adding(self, keyframe: Keyframe, place: Place) -> Map:
        """With a new keyframe. If that is too many, the one that leaves the least gap goes."""
        frame, next_id = keyframe.frame, max(self.next_id, int(keyframe.ids.max()) + 1)
        keyframes, places = self.keyframes | {frame: keyframe}, self.places | {frame: place}
        if len(keyframes) > min(MAX_KEYFRAMES, MAX_IMAGE_BYTES // keyframe.picture.image.size):
            kept = np.fromiter(keyframes, int)[: -int(_RECENT_FRACTION * len(keyframes))]
            ranks = np.searchsorted(np.fromiter(places, int), kept)
            del keyframes[int(kept[1 + np.argmin(ranks[2:] - ranks[:-2])])]
        return replace(self, keyframes=keyframes, places=places, next_id=next_id)

    def without(self, frame: int) -> Map:
        keyframes, places = dict(self.keyframes), dict(self.places)
        del keyframes[frame], places[frame]
        return replace(self, keyframes=keyframes, places=places)

    def joined(self, submap: int, to: int, correction: Pose) -> Map:
        """With one submap moved by ``correction``, and made part of another."""
        moved = {
            frame: Place(correction @ place.world_from_cam, to)
            for frame, place in self.places.items()
            if place.submap == submap
        }
        return replace(self, places=self.places | moved)

    def with_loop_correction(self, after: int, submap: int, correction: Pose) -> Map:
        """Apply a loop correction gradually, from none at frame ``after`` to all at the end."""
        frames = [
            one for one, place in self.places.items() if one > after and place.submap == submap
        ]
        moved = {
            frame: Place(power(correction, rank / len(frames)) @ self.pose(frame), submap)
            for rank, frame in enumerate(frames, 1)
        }
        return replace(self, places=self.places | moved)

    def sharing(self, keyframes: list[Keyframe]) -> dict[int, int]:
        """For each keyframe that has any, how many of its landmarks these keyframes show."""
        shown = np.zeros(self.next_id, np.bool_)
        shown[np.concatenate([keyframe.ids for keyframe in keyframes])] = True
        counts = ((one.frame, np.count_nonzero(shown[one.ids])) for one in self.keyframes.values())
        return {frame: int(count) for frame, count in counts if count}

    def overlaps(self, frames: list[int], world_from_cam: Pose) -> Array:
        """For each keyframe, the share of its landmarks that look alike from this pose."""
        first = self.keyframes[frames[0]]
        points = np.array([self.keyframes[frame].sample for frame in frames])
        poses = world_from_cam.inverse().matrix @ [self.pose(frame).matrix for frame in frames]
        before = points @ poses[:, :3, :3].transpose(0, 2, 1)
        now = before + poses[:, None, :3, 3]
        x, y = first.camera.project(now.reshape(-1, 3)).T.reshape(2, len(frames), -1)
        height, width = first.picture.image.shape
        far_before, far_now = np.linalg.norm(before, axis=2), np.linalg.norm(now, axis=2)
        alike = (far_now < _MAX_ZOOM * far_before) & (far_before < _MAX_ZOOM * far_now)
        alike &= np.sum(before * now, axis=2) > _MIN_COSINE * far_before * far_now
        return np.asarray(np.mean(alike & (x > 0) & (x < width) & (y > 0) & (y < height), axis=1))
