"""Finding a view in the map's keyframes: near where it is expected, or anywhere."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posevi.geometry import Pose
from posevi.mapping.map import Map
from posevi.odometry.steps import Settings
from posevi.tracking.fitting import Motion
from posevi.tracking.search import Matcher
from posevi.tracking.view import Reference, View
from posevi.vision.descriptors import signature
from posevi.vision.landmarks import LandmarkMatches
from posevi.vision.matching import match_by_ratio
from posevi.vision.sift import Descriptors

_VIEWS_KEPT = 6
_TRIED = 2  # keyframes, in each kind of search
_MIN_OVERLAP = 0.35
_COMPARED = 16  # keyframes near the guess, and as many others in turn, which bounds a frame's time
_MIN_VOTES = 15
_NOISE_PX = 1.0  # allowed for, where no earlier frame tells it


class Found(NamedTuple):
    """A view, located against the keyframe ``ref``."""

    ref: int
    matches: LandmarkMatches  # as detected; the fit's are corrected for rolling shutter
    fit: Motion
    noise_px: float  # that the fit's matches show beyond their own variance

    def world_from_cam(self, map: Map) -> Pose:
        return map.pose(self.ref) @ self.fit.cam_from_ref.inverse()


class Finder:
    """Keeps the pyramids of the keyframes in use, which are too large to keep for all."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._views: dict[int, View] = {}

    def offer(self, view: View) -> None:
        """A keyframe's view, which then need not be made again."""
        self._views.pop(view.frame, None)
        self._views[view.frame] = view
        if len(self._views) > _VIEWS_KEPT:
            del self._views[next(iter(self._views))]

    def find(self, map: Map, ref: int, view: View, noise_px: float, expected: Pose | None) -> Found:
        """In one keyframe, by all means. Raises if there is no match."""
        matcher = self._matcher(map, ref, view, noise_px, expected)
        return _found(ref, matcher, matcher.find())

    def near(
        self, map: Map, frames: list[int], view: View, noise_px: float, world_from_cam: Pose
    ) -> Iterator[Found]:
        """In those of these keyframes that show most of what a camera at this pose sees."""
        overlaps = map.overlaps(frames, world_from_cam) if frames else np.empty(0)
        for index in np.argsort(-overlaps, kind="stable")[:_TRIED]:
            ref = frames[index]
            if overlaps[index] > _MIN_OVERLAP and _is_like(map, ref, view):
                guess = world_from_cam.inverse() @ map.pose(ref)
                matcher = self._matcher(map, ref, view, noise_px, guess)
                if fit := matcher.near(guess):
                    yield _found(ref, matcher, fit)

    def anywhere(self, map: Map, frames: list[int], view: View, guess: Pose) -> Found | None:
        """In any of these keyframes. The guess of ``world_from_cam`` only says where to begin."""
        if not (frames := [frame for frame in frames if _is_like(map, frame, view)]):
            return None
        if found := next(self.near(map, frames, view, _NOISE_PX, guess), None):
            return found
        likeliest = np.argsort(-map.overlaps(frames, guess), kind="stable")[:_COMPARED]
        turns = -(-len(frames) // _COMPARED)
        compared = {*(frames[index] for index in likeliest), *frames[view.frame % turns :: turns]}
        own = signature(view.image)
        votes = {ref: _votes(map.keyframes[ref].picture.signature, own) for ref in compared}
        for ref in sorted(sorted(votes), key=votes.__getitem__, reverse=True)[:_TRIED]:
            if votes[ref] >= _MIN_VOTES:
                matcher = self._matcher(map, ref, view, _NOISE_PX, None)
                if fit := matcher.anywhere():
                    return _found(ref, matcher, fit)
        return None

    def _matcher(
        self, map: Map, ref: int, view: View, noise_px: float, expected: Pose | None
    ) -> Matcher:
        picture, landmarks = map.keyframes[ref].picture, map.keyframes[ref].landmarks
        old = self._views.get(ref)
        if old is None or old.image is not picture.image:
            old = View.of(ref, picture.image, picture.optics, self._settings.features)
        self.offer(old)
        fitter = self._settings.fitter(view.camera, noise_px)
        return Matcher.of(Reference(old, landmarks, landmarks.beside), view, fitter, expected)


def _found(ref: int, matcher: Matcher, fit: Motion) -> Found:
    return Found(ref, fit.matches, fit, matcher.judge.fitter.unexplained_px(fit))


def _votes(first: Descriptors, second: Descriptors) -> int:
    return len(match_by_ratio(first, second).one_to_one().first)


def _is_like(map: Map, ref: int, view: View) -> bool:
    return map.keyframes[ref].picture.optics is view.optics
