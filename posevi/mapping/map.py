"""The map: keyframes with their poses, and the landmarks that they observe."""

from __future__ import annotations

import copy
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Pose
from posevi.mapping.keyframe import Keyframe
from posevi.vision.landmarks import Landmarks
from posevi.vision.misalignment import Misalignment
from posevi.vision.shutter import Shutter

MAX_IMAGES = 300
MAX_IMAGE_BYTES = 80_000_000
_MOST_VISITED = 40
_RECENT_SHARE = 0.25  # of the images are the latest, which are never thinned

# A landmark is a point in the world, the variance of its distance, and its first keyframe.
LANDMARK = np.dtype([("position", "f8", 3), ("variance", "f4"), ("origin", "i4")])


class Loop(NamedTuple):
    """A return to a mapped place, and the drift that it removed."""

    frame: int
    returns_to: int  # the frame of the older keyframe
    drift_m: float
    drift_deg: float


@dataclass
class Map:
    """Keyframes are known by their index, which is in the order of their frames.

    Poses in different submaps are related only by a guess. A submap is known by the index of its
    first keyframe.
    """

    keyframes: list[Keyframe] = field(default_factory=list)
    world_from_cam: Array = field(default_factory=lambda: np.empty((0, 4, 4)))
    submaps: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    depths: Array = field(default_factory=lambda: np.empty(0))  # of each keyframe's scene
    links: list[list[int]] = field(default_factory=list)  # the keyframes located against each other
    with_image: list[int] = field(default_factory=list)  # the others have only a thumbnail
    landmarks: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, LANDMARK))
    landmark_count: int = 0  # The table has spare rows, so that it is seldom copied.
    places: list[int] = field(default_factory=list)  # the keyframes for place recognition
    indexed: int = 0  # how many of those are in the index so far
    loops: list[Loop] = field(default_factory=list)
    misalignment: Misalignment = field(default_factory=Misalignment)
    shutter: Shutter = field(default_factory=Shutter)

    def copy(self) -> Map:
        """A map whose poses, landmarks and velocities can be changed without changing these."""
        return replace(
            self,
            keyframes=list(map(copy.copy, self.keyframes)),
            world_from_cam=self.world_from_cam.copy(),
            landmarks=self.landmarks[: self.landmark_count].copy(),
        )

    def pose(self, index: int) -> Pose:
        """A keyframe's ``world_from_cam``."""
        matrix = self.world_from_cam[index]
        return Pose._from_flat(np.concatenate([matrix[:3, :3].ravel(), matrix[:3, 3]]))

    def seen_in(self, index: int) -> Landmarks:
        """A keyframe's pixels, with the depths that all observations of the landmarks give."""
        keyframe, pose = self.keyframes[index], self.world_from_cam[index]
        landmarks = self.landmarks.take(keyframe.ids)
        inverse_depth = 1 / ((landmarks["position"] - pose[:3, 3]) @ pose[:3, 2])
        variance = landmarks["variance"] * np.square(inverse_depth * inverse_depth)
        return replace(keyframe.measured, inverse_depth=inverse_depth, variance=variance)

    def as_measured(self, keyframe: Keyframe) -> Landmarks:
        """A keyframe's own pixels and depths, corrected for the rig and for a rolling shutter."""
        measured, optics = keyframe.measured, keyframe.picture.optics
        if optics.rig and keyframe.is_stereo:
            measured = self.misalignment.correct(measured, optics.rig)
        return self.shutter.correct(measured, keyframe.twist, optics)

    def place(self, landmarks: Landmarks, index: int) -> None:
        """Put landmarks where this keyframe sees them. Their ``feature`` is their row in it."""
        keyframe = self.keyframes[index]
        points, ids = landmarks.points(keyframe.camera), keyframe.ids[landmarks.feature]
        self.landmarks["position"][ids] = self.pose(index).apply(points)
        self.landmarks["variance"][ids] = landmarks.variance * points[:, 2] ** 4

    def new_landmarks(self, count: int) -> NDArray[np.intp]:
        """The ids of this many new landmarks, for the keyframe that is added next."""
        first, end = self.landmark_count, self.landmark_count + count
        if end > len(self.landmarks):
            self.landmarks = np.append(self.landmarks, np.zeros(end // 2 + count, LANDMARK))
        self.landmarks["origin"][first:end], self.landmark_count = len(self.keyframes), end
        return np.arange(first, end)

    def add(self, keyframe: Keyframe, world_from_cam: Pose, linked: list[int]) -> int:
        """Add a keyframe, and return its index. Without links it begins a submap."""
        index = len(self.keyframes)
        self.world_from_cam = np.append(self.world_from_cam[:index], [world_from_cam.matrix], 0)
        self.submaps = np.append(self.submaps[:index], self.submaps[linked[0]] if linked else index)
        self.depths = np.append(self.depths[:index], np.median(keyframe.sample[:, 2]))
        self.links[index:] = [list(linked)]
        self.keyframes.append(keyframe)
        for other in linked:
            self.links[other].append(index)
        self.with_image.append(index)
        if len(self.with_image) > min(MAX_IMAGES, MAX_IMAGE_BYTES // keyframe.picture.image.size):
            self._drop_an_image()
        return index

    def move(self, world_from_cam: Array) -> None:
        """Give the keyframes new poses. Each landmark moves with its first keyframe."""
        changes = world_from_cam @ np.linalg.inv(self.world_from_cam)
        origins = self.landmarks["origin"][: self.landmark_count]
        positions = self.landmarks["position"].copy()
        ends = np.searchsorted(origins, np.arange(len(changes) + 1))
        for change, first, end in zip(changes, ends, ends[1:], strict=False):
            positions[first:end] = positions[first:end] @ change[:3, :3].T + change[:3, 3]
        self.world_from_cam, self.landmarks["position"] = world_from_cam, positions

    def covisible(self, index: int) -> NDArray[np.bool_]:
        """A mask of the keyframes that have not drifted against this one."""
        mask, counts = np.zeros(len(self.keyframes), np.bool_), self.shared([index])
        mask[[index, *counts, *(other for one in counts for other in self.links[one])]] = True
        return mask

    def observed_by(self, indices: list[int]) -> NDArray[np.bool_]:
        """A mask of the landmarks that any of these keyframes observes."""
        observed = np.zeros(self.landmark_count, np.bool_)
        observed[np.concatenate([self.keyframes[index].ids for index in indices])] = True
        return observed

    def shared(self, indices: list[int]) -> dict[int, int]:
        """How many of these keyframes' landmarks each keyframe around them observes.

        The search follows the links, until it finds no more or has visited a bounded number.
        """
        observed, counts, waiting = self.observed_by(indices), dict[int, int](), deque(indices)
        while waiting and len(counts) < _MOST_VISITED:
            if (index := waiting.popleft()) not in counts:
                counts[index] = int(np.count_nonzero(observed[self.keyframes[index].ids]))
                waiting += self.links[index] if counts[index] else ()
        return counts

    def _drop_an_image(self) -> None:
        """Reduce the image that leaves the least gap to a thumbnail."""
        older = np.array(self.with_image[: -int(_RECENT_SHARE * len(self.with_image))])
        index = self.with_image.pop(1 + int(np.argmin(older[2:] - older[:-2])))
        keyframe = self.keyframes[index]
        keyframe.picture = keyframe.picture.thumbnail(index in self.places[: self.indexed])
