"""Locating many pictures against one target or model, on all cores."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.formats.cameras.calibrated import rough_camera
from posevi.formats.photos import Photo
from posevi.geometry import Camera, Pose
from posevi.locating import rigs
from posevi.locating.location import NOT_FOUND, UNREADABLE, WRONG_SIZE, Location, Query
from posevi.locating.sources import InputImage, Source, images_of, is_video
from posevi.locating.targets import Detection, Target
from posevi.runtime.workers import core_count, map_ahead

_MAX_THREADS = 8  # each thread holds a few pictures, and up to 0.5 GB more for a model
# A thread follows a target through so many frames of a video, searching first near its last place.
_FOLLOWED_FRAMES = 6
# In a video, search for other kinds of target only once in this many frames, because that takes
# several times as long as the normal search.
_EXPLAINED_EVERY = 60
_UNCALIBRATED = (
    "There is no calibration, so the focal length is estimated. That needs an uncropped picture."
)


class Model(Protocol):
    def locate(self, query: Query) -> Location: ...


Scene = Target | Model


@dataclass(frozen=True)
class Feed:
    """The pictures of one camera."""

    sources: list[Source]
    calibrated: CalibratedCamera | None  # if None, the focal length is estimated
    cam_from_rig: Pose | None = None

    def as_calibrated(self, photo: Photo) -> Photo:
        """The photo in the orientation of the calibration's images.

        If the calibration has no image size, its principal point shows whether they were portrait.
        """
        if self.calibrated is None:
            return photo
        return photo.as_calibrated(*(self.calibrated.size or self.calibrated.camera.K[:2, 2]))

    def camera_for(self, photo: Photo) -> tuple[Camera, tuple[str, ...]]:
        if self.calibrated:
            camera, note = fit_camera(self.calibrated, photo.size, "The picture")
            return camera, (*self.calibrated.notes, *filter(None, [note]))
        return rough_camera(photo.size, photo.focal_px), (_UNCALIBRATED,)


@dataclass(frozen=True)
class Batch:
    """One camera's pictures, or those of each camera of a rig."""

    scene: Scene
    feeds: list[Feed]
    seed: int = 0

    def locate(self, advance: Callable[[], None] = lambda: None) -> list[Location]:
        """One result for each picture, feed by feed. A video's frames are solved jointly."""
        found = [self._detect_all(feed, advance) for feed in self.feeds]
        run = [one for own in found for one in own]
        target = self.scene if isinstance(self.scene, Target) else None
        rows = iter(target.identify(run) if target else [one.row for one in run])
        by_camera = [[next(rows) for _ in own] for own in found]
        if self.feeds[0].cam_from_rig:
            return self._solve_rig(by_camera)
        solved = self._solve(by_camera[0], by_camera[0])
        # Without a calibration the camera was only a first guess, so report it only with points.
        return [row if self.feeds[0].calibrated else _without_guess(row) for row in solved]

    def _solve(self, rows: list[Location], pictures: list[Location]) -> list[Location]:
        """Solve a target's rows clip by clip. A picture that is no video's frame is a clip."""
        if not isinstance(self.scene, Target):
            return rows
        clips: list[list[Location]] = []
        for row, picture in zip(rows, pictures, strict=True):
            if not picture.frame:
                clips.append([])
            clips[-1].append(row)
        estimate_focal = self.feeds[0].calibrated is None
        return [row for clip in clips for row in self.scene.solve(clip, estimate_focal)]

    def _solve_rig(self, by_camera: list[list[Location]]) -> list[Location]:
        """The n-th pictures of all cameras are one instant. A video may end before the others."""
        mounts = [feed.cam_from_rig or Pose.identity() for feed in self.feeds]
        longest = max(by_camera, key=len)
        ended = [Location(UNREADABLE, "", time=row.time) for row in longest]
        instants = [
            list(one) for one in zip(*(r + ended[len(r) :] for r in by_camera), strict=True)
        ]
        if isinstance(self.scene, Target):
            instants = [self.scene.aligned(rows, mounts, follow=False) for rows in instants]
            joint = self._solve([rigs.joined(rows, mounts) for rows in instants], longest)
            pairs = zip(joint, instants, strict=True)
            solved = [rigs.shared_out(one, rows, mounts) for one, rows in pairs]
        else:
            solved = [rigs.located_in_model(rows, mounts, self.seed) for rows in instants]
        columns = zip(*solved, strict=True)
        return [
            row for own, rows in zip(by_camera, columns, strict=True) for row in rows[: len(own)]
        ]

    def _detect_all(self, feed: Feed, advance: Callable[[], None]) -> list[Detection]:
        follow, stretches = functools.partial(self._follow, feed), self._stretches(feed)
        threads, found = min(core_count(), _MAX_THREADS), []
        is_one = len(feed.sources) == 1 and not is_video(feed.sources[0])
        # The image readers change the warning filters, which is not thread-safe. Restore the
        # filters afterwards.
        with warnings.catch_warnings():
            done = (
                map(follow, stretches)
                if is_one
                else map_ahead(follow, stretches, threads, threads + 1)
            )
            for one in itertools.chain.from_iterable(done):
                found.append(one)
                advance()
        return found

    def _stretches(self, feed: Feed) -> Iterator[list[InputImage]]:
        """The pictures in groups that do not depend on the number of threads."""
        length = _FOLLOWED_FRAMES if isinstance(self.scene, Target) else 1
        for source in feed.sources:
            items = images_of(source)
            while stretch := list(itertools.islice(items, length)):
                yield stretch

    def _follow(self, feed: Feed, items: list[InputImage]) -> list[Detection]:
        found: list[Detection] = []
        for item in items:
            one = self._detect(feed, item, found[-1] if found else None)
            row = replace(one.row, image=item.image, frame=item.frame, time=item.time)
            found.append(replace(one, row=row))
        return found

    def _detect(self, feed: Feed, item: InputImage, last: Detection | None) -> Detection:
        failure = UNREADABLE
        try:
            photo = feed.as_calibrated(item.load())
            failure = WRONG_SIZE
            camera, notes = feed.camera_for(photo)
        except InputError as error:
            return Detection(Location(failure, str(error)))
        query = Query(photo.image, camera, feed.calibrated is None, self.seed)
        if isinstance(self.scene, Target):
            found, notes = self.scene.find(query, last), notes + self.scene.notes
            if (item.frame or 0) % _EXPLAINED_EVERY == 0:
                found = self.scene.explain(query, found)
        else:
            found = Detection(self.scene.locate(query))
        return replace(found, row=replace(found.row, notes=(*notes, *found.row.notes)))


def _without_guess(row: Location) -> Location:
    if row.status != NOT_FOUND:
        return row
    return replace(row, camera=None, notes=tuple(n for n in row.notes if n != _UNCALIBRATED))
