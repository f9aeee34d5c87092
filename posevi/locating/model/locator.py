"""A COLMAP model that is ready for queries, and rebuilds its cache if that is damaged."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

import numpy as np

from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, colmap_camera, fit_camera
from posevi.formats.colmap_models import model_files
from posevi.geometry import Camera
from posevi.locating.location import Location, Query
from posevi.locating.model.cache import CacheReader, Outline, UnusableCacheError, cache_file
from posevi.locating.model.describing import DescribedPoints
from posevi.locating.model.photographs import find_images_folder
from posevi.locating.model.preparing import Progress, prepare
from posevi.locating.model.solving import locate_among
from posevi.vision import sift
from posevi.vision.retrieval import PhotoIndex

_QUERY_FEATURES = 8000
_SHORTLIST = 12


class Model:
    """Make one with `open_model`. Several threads may locate at once."""

    def __init__(self, folder: Path, images: Path, progress: Progress) -> None:
        self._folder, self._images = folder, images
        self._file, self._rebuilding = cache_file(folder, images), threading.Lock()
        try:
            self._opened = self._open()
        except UnusableCacheError:
            self._opened = self._prepare(progress)
        for warning in self._opened[0].warnings:
            logging.getLogger("posevi").warning(warning)

    @property
    def outline(self) -> Outline:
        return self._opened[0].outline

    def locate(self, query: Query) -> Location:
        features = sift.find_features(query.image, most=_QUERY_FEATURES)
        views, shortlist = self._shortlist(features)
        camera = _camera_like(query, self.outline, views) if query.estimate_focal else None
        return locate_among(query, features, shortlist, camera)

    def _shortlist(self, features: sift.SiftFeatures) -> tuple[list[int], list[DescribedPoints]]:
        def look_up(cache: CacheReader, index: PhotoIndex) -> tuple[list[int], list]:
            views = index.rank(features.descriptors)[:_SHORTLIST].tolist()
            return views, [cache.view(view) for view in views]

        opened = self._opened
        with suppress(UnusableCacheError):
            return look_up(*opened)
        with self._rebuilding:
            if self._opened is opened:  # otherwise another thread has rebuilt it already
                logging.getLogger("posevi").warning(
                    "The model's cache was damaged, replaced or deleted. Rebuilding it."
                )
                self._opened = self._prepare(_no_progress)
        return look_up(*self._opened)

    def _open(self) -> tuple[CacheReader, PhotoIndex]:
        cache = CacheReader(self._file, model_files(self._folder), self._images)
        return cache, PhotoIndex(cache.index)

    def _prepare(self, progress: Progress) -> tuple[CacheReader, PhotoIndex]:
        prepare(self._folder, self._images, self._file, progress)
        try:
            return self._open()
        except UnusableCacheError:
            raise InputError(
                f"The model {self._folder} or its photographs changed while they were read. "
                "Try again when nothing is writing them."
            ) from None


def _no_progress(
    description: str, total: int | None
) -> AbstractContextManager[Callable[..., None]]:
    return nullcontext(lambda: None)


def open_model(
    folder: Path, images: Path | None = None, progress: Progress = _no_progress
) -> Model:
    """The COLMAP model in ``folder``, made from the photographs in ``images``.

    The first call computes descriptors for its points, which takes up to a second a photograph.
    """
    folder = model_files(folder)[0].parent
    return Model(folder, find_images_folder(folder, images), progress)


def _camera_like(query: Query, outline: Outline, views: Sequence[int]) -> Camera | None:
    """The camera of the first view with the query's aspect ratio, scaled to the query's size."""
    height, width = query.image.shape
    for view in views:
        name, params = str(outline.lens_names[view]), outline.lens_params[view]
        # The view has another aspect ratio, or a lens that `Camera` cannot represent.
        with suppress(InputError):
            camera = colmap_camera(name, params[~np.isnan(params)])
            calibrated = CalibratedCamera(camera, tuple(outline.sizes[view].tolist()))
            return fit_camera(calibrated, (width, height), "The picture")[0]
    return None
