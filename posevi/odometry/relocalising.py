"""Finding a view in the map's keyframes: near where it is expected, or anywhere."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from posevi.geometry import Pose
from posevi.locating.reference.matching import Matcher
from posevi.locating.reference.motion import Fitter, Motion
from posevi.locating.reference.view import View
from posevi.odometry.keyframe import Picture
from posevi.odometry.map import Map
from posevi.vision.descriptors import match, signature

_VIEWS_KEPT = 6
_TRIED = 2  # keyframes, in each kind of search
_LEAST_OVERLAP = 0.35
_COMPARED = 16  # keyframes near the guess, and as many others in turn, which bounds a frame's time
_LEAST_VOTES = 15


class Found(NamedTuple):
    """A view, located against the keyframe ``ref``."""

    ref: int
    fit: Motion

    def world_from_cam(self, map: Map) -> Pose:
        return map.pose(self.ref) @ self.fit.cam_from_ref.inverse()


class Finder:
    """Keeps the pyramids of the keyframes in use, which are too large to keep for all."""

    def __init__(self, features: str) -> None:
        @lru_cache(_VIEWS_KEPT)
        def view_of(frame: int, picture: Picture) -> View:
            if self.offered and self.offered.image is picture.image:
                return self.offered
            return View.of(frame, picture.image, picture.optics, features)

        self.offered: View | None = None  # the latest keyframe's, which need not be made again
        self._view_of = view_of

    def matcher(
        self, map: Map, ref: int, view: View, fitter: Fitter, expected: Pose | None = None
    ) -> Matcher:
        keyframe = map.keyframes[ref]
        reference = keyframe.reference(self._view_of(ref, keyframe.picture))
        return Matcher.of(reference, view, fitter, expected)

    def near(
        self, map: Map, frames: list[int], view: View, fitter: Fitter, world_from_cam: Pose
    ) -> Iterator[Found]:
        """In those of these keyframes that show most of what a camera at this pose sees."""
        overlaps = map.overlaps(frames, world_from_cam) if frames else np.empty(0)
        for index in np.argsort(-overlaps, kind="stable")[:_TRIED]:
            if overlaps[index] > _LEAST_OVERLAP:
                ref = frames[index]
                guess = world_from_cam.inverse() @ map.pose(ref)
                if fit := self.matcher(map, ref, view, fitter, guess).near(guess):
                    yield Found(ref, fit)

    def anywhere(
        self, map: Map, frames: list[int], view: View, fitter: Fitter, world_from_cam: Pose
    ) -> Found | None:
        """In any of these keyframes. The pose is a guess, which only says where to begin."""
        if not frames:
            return None
        if found := next(self.near(map, frames, view, fitter, world_from_cam), None):
            return found
        likeliest = np.argsort(-map.overlaps(frames, world_from_cam), kind="stable")[:_COMPARED]
        turns = -(-len(frames) // _COMPARED)
        compared = {*(frames[index] for index in likeliest), *frames[view.frame % turns :: turns]}
        own = signature(view.image)
        votes = [
            (len(match(map.keyframes[ref].picture.signature, own)[0]), ref) for ref in compared
        ]
        for count, ref in sorted(votes, reverse=True)[:_TRIED]:
            if count >= _LEAST_VOTES and (fit := self.matcher(map, ref, view, fitter).anywhere()):
                return Found(ref, fit)
        return None
