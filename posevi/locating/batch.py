"""Locating many pictures against one target or model, on all cores."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.formats.cameras.calibrated import rough_camera
from posevi.formats.photos import Photo
from posevi.geometry import Camera
from posevi.locating.location import NOT_FOUND, UNREADABLE, WRONG_SIZE, Location, Query
from posevi.locating.sources import InputImage, Source, images_of
from posevi.locating.targets import Target
from posevi.runtime.workers import core_count, map_ahead

_MAX_THREADS = 8  # each thread holds a picture, and up to 0.5 GB more for a model
# In a video, search for other kinds of target only once in this many frames, because that takes ten
# times as long as the normal search.
_EXPLAINED_EVERY = 60
_UNCALIBRATED = (
    "There is no calibration, so the focal length is estimated. That needs an uncropped picture."
)


class Scene(Protocol):
    """A target or a model."""

    def locate(self, query: Query) -> Location: ...


@dataclass(frozen=True)
class Batch:
    scene: Scene
    calibrated: CalibratedCamera | None  # if None, the focal length is estimated
    seed: int = 0

    def locate(
        self, sources: list[Source], advance: Callable[[], None] = lambda: None
    ) -> list[Location]:
        """One result for each picture, in order. A video's frames are also solved jointly."""
        inputs = (item for source in sources for item in images_of(source))
        clips: list[list[Location]] = []  # a single image counts as a clip of one frame
        threads = min(core_count(), _MAX_THREADS)
        # The image readers change the warning filters, which is not thread-safe. Restore the
        # filters afterwards.
        with warnings.catch_warnings():
            for row in map_ahead(self._row_of, inputs, threads, ahead=2 * threads):
                if not row.frame:
                    clips.append([])
                clips[-1].append(row)
                advance()
        return [row for clip in clips for row in self._revised(clip)]

    def as_calibrated(self, photo: Photo) -> Photo:
        """The photo in the orientation of the calibration's images.

        If the calibration has no image size, its principal point shows whether they were portrait.
        """
        if self.calibrated is None:
            return photo
        return photo.as_calibrated(*(self.calibrated.size or self.calibrated.camera.K[:2, 2]))

    def _revised(self, clip: list[Location]) -> list[Location]:
        if len(clip) == 1 or not isinstance(self.scene, Target):
            return clip
        return self.scene.revise_clip(clip, self.calibrated is None)

    def _row_of(self, item: InputImage) -> Location:
        return replace(self._locate(item), image=item.image, frame=item.frame, time=item.time)

    def _locate(self, item: InputImage) -> Location:
        failure = UNREADABLE
        try:
            photo = self.as_calibrated(item.load())
            failure = WRONG_SIZE
            camera, notes = self._camera_for(photo)
        except InputError as error:
            row = Location(failure, str(error))
            return self.scene.assemble(row, []) if isinstance(self.scene, Target) else row
        query = Query(photo.image, camera, self.calibrated is None, self.seed)
        row = self.scene.locate(query)
        # The camera was only an initial guess, so do not report it.
        if query.estimate_focal and row.status == NOT_FOUND:
            row, notes = replace(row, camera=None), ()
        if isinstance(self.scene, Target):
            notes += self.scene.notes
            if (item.frame or 0) % _EXPLAINED_EVERY == 0:
                row = self.scene.explain(query, row)
        return replace(row, notes=(*notes, *row.notes))

    def _camera_for(self, photo: Photo) -> tuple[Camera, tuple[str, ...]]:
        if self.calibrated:
            camera, note = fit_camera(self.calibrated, photo.size, "The picture")
            return camera, (*self.calibrated.notes, *filter(None, [note]))
        return rough_camera(photo.size, photo.focal_px), (_UNCALIBRATED,)
