"""Many pictures against one target or model, on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import Protocol

from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.formats.cameras.calibrated import rough_camera
from posevi.formats.photos import Photo
from posevi.geometry import Camera
from posevi.locating.location import NOT_FOUND, UNREADABLE, WRONG_SIZE, Location, Query
from posevi.locating.shots import Shot, Source, shots_of
from posevi.locating.targets import Target

_MOST_THREADS = 8  # each holds a picture, and for a model up to 0.5 GB
_EXPLAINED_EVERY = 60  # frames of a video: looking for other targets takes ten times as long


class Scene(Protocol):
    """A target or a model."""

    def locate(self, query: Query) -> Location: ...


@dataclass(frozen=True)
class Batch:
    scene: Scene
    calibrated: CalibratedCamera | None  # without, the focal length is estimated
    seed: int = 0

    def locate(
        self, sources: list[Source], advance: Callable[[], None] = lambda: None
    ) -> list[Location]:
        """A row for each picture, in order. A video's frames are judged together."""
        shots = ((index, shot) for index, one in enumerate(sources) for shot in shots_of(one))
        rows = []
        for _, group in groupby(self._in_parallel(shots, advance), key=itemgetter(0)):
            done, found = zip(*(entry[1:] for entry in group), strict=True)
            if len(found) > 1 and isinstance(self.scene, Target):
                found = tuple(self.scene.revise_clip(list(found), self.calibrated is None))
            rows += [
                replace(row, image=image, frame=frame, time=time)
                for (image, frame, time), row in zip(done, found, strict=True)
            ]
        return rows

    def as_calibrated(self, photo: Photo) -> Photo:
        """Turned as the calibration's images were. Without their size, its centre tells."""
        if self.calibrated is None:
            return photo
        return photo.as_calibrated(*(self.calibrated.size or self.calibrated.camera.K[:2, 2]))

    def _in_parallel(
        self, shots: Iterable[tuple[int, Shot]], advance: Callable[[], None]
    ) -> Iterator[tuple[int, tuple, Location]]:
        """Each source's index, shot's name and row. Only a few frames are in memory at a time."""
        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        waiting: deque[tuple[int, tuple, Future[Location]]] = deque()

        def finish(keep: int) -> Iterator[tuple[int, tuple, Location]]:
            while len(waiting) > keep:
                index, name, future = waiting.popleft()
                yield index, name, future.result()
                advance()

        pool = ThreadPoolExecutor(threads)
        try:
            for index, shot in shots:
                waiting.append((index, shot[1:], pool.submit(self._locate, shot)))
                yield from finish(keep=2 * threads)
            yield from finish(keep=0)
        finally:
            pool.shutdown(cancel_futures=True)

    def _locate(self, shot: Shot) -> Location:
        failure = UNREADABLE
        try:
            photo = self.as_calibrated(shot.load())
            failure = WRONG_SIZE
            camera, notes = self._camera_for(photo)
        except InputError as error:
            row = Location(failure, str(error), time=shot.time)
            return self.scene.assemble(row, []) if isinstance(self.scene, Target) else row
        query = Query(photo.image, camera, self.calibrated is None, self.seed)
        row = self.scene.locate(query)
        if isinstance(self.scene, Target):
            notes += self.scene.notes
            if row.status == NOT_FOUND and (shot.frame or 0) % _EXPLAINED_EVERY == 0:
                row = self.scene.explain(query, row)
        return replace(row, notes=(*notes, *row.notes), time=shot.time)

    def _camera_for(self, photo: Photo) -> tuple[Camera, tuple[str, ...]]:
        if self.calibrated:
            camera, note = fit_camera(self.calibrated, photo.size, "The picture")
            return camera, (*self.calibrated.notes, *filter(None, [note]))
        note = "There is no calibration, so the focal length is estimated."
        return rough_camera(photo.size, photo.focal_px), (note,)
