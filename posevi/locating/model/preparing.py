"""Preparing a model once: describing its photographs, indexing them, and caching the result."""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.colmap_models import ColmapModel, model_files, read_model
from posevi.locating.model.cache import Outline, fingerprint, writing_cache
from posevi.locating.model.describing import DescribedView, describe_view
from posevi.locating.model.point_errors import PointErrors, sample_point_errors
from posevi.runtime.workers import core_count, map_ahead
from posevi.vision import retrieval
from posevi.vision.sift import Descriptors

Progress = Callable[[str, int | None], AbstractContextManager[Callable[..., None]]]

_MAX_THREADS = 8  # each thread holds a SIFT pyramid of about 400 MB
_DRAWN_POINTS = 30_000
_NOTHING = np.empty((0, 128), np.uint8)


def prepare(folder: Path, images: Path, file: Path, progress: Progress) -> None:
    """Write the cache ``file`` for the model in ``folder``."""
    model = read_model(folder)
    made_from = fingerprint(model_files(folder), images, model.names)
    results = _PhotoResults(model.names, images)
    views = [view for view in np.unique(model.view).tolist() if view not in results.missing]
    with progress("Estimating the model's uncertainty, once", None):
        errors = sample_point_errors(model)
    with writing_cache(file) as cache:
        with (
            progress("Describing the model, once", len(views)) as advance,
            closing(_describe_all(model, images, views, errors)) as outcomes,
        ):
            for view, outcome in zip(views, outcomes, strict=True):
                results.add(view, outcome)
                if isinstance(outcome, DescribedView):
                    cache.add_view(view, outcome.points)
                advance()
        with progress("Indexing the model, once", len(model.names)) as advance:
            index = retrieval.build_index(results.to_index(), advance)
        outline = _outline(model, results.to_upright)
        cache.finish(made_from, model.names, results.warnings(), outline, index)


class _PhotoResults:
    """Collects which of the model's photographs were described, missing or unusable."""

    def __init__(self, names: list[str], images: Path) -> None:
        self._names, self._images = names, images
        self._descriptors: dict[int, Descriptors] = {}
        self._faults: list[InputError] = []
        self._unrecognised: set[int] = set()
        self.to_upright = np.zeros(len(names), np.intp)
        self.missing = {view for view, name in enumerate(names) if not (images / name).is_file()}
        if len(self.missing) == len(names):
            raise InputError(
                f"None of the model's {len(names)} photographs is in {images}. With --images, "
                f"give the folder that holds {names[0]}."
            )

    def add(self, view: int, outcome: DescribedView | InputError) -> None:
        if isinstance(outcome, InputError):
            self._faults.append(outcome)
            return
        self._descriptors[view] = outcome.points.descriptors[: retrieval.INDEXED_DESCRIPTORS].copy()
        self.to_upright[view] = outcome.to_upright
        if not outcome.recognised:
            self._unrecognised.add(view)

    def to_index(self) -> list[Descriptors]:
        """Each photograph's descriptors for the index. One without any is never retrieved."""
        kept = {v: own for v, own in self._descriptors.items() if v not in self._mismatched()}
        if not any(map(len, kept.values())):
            cause = self._faults[0] if self._faults else "They are blank where it has points."
            raise InputError(
                f"None of the model's photographs in {self._images} can be used. {cause}"
            )
        return [kept.get(view, _NOTHING) for view in range(len(self._names))]

    def warnings(self) -> list[str]:
        left_out = []
        if self.missing:
            name = self._names[min(self.missing)]
            left_out.append((len(self.missing), f"missing from {self._images}, such as {name}."))
        if self._faults:
            left_out.append((len(self._faults), f"unusable. {self._faults[0]}"))
        if mismatched := self._mismatched():
            name = self._names[min(mismatched)]
            left_out.append((len(mismatched), f"not the pictures it observed, such as {name}."))
        warnings = [
            f"Left out {count} of the model's {len(self._names)} photographs as {why}"
            for count, why in left_out
        ]
        if self._unrecognised and not mismatched:
            warnings.append(
                f"The model's observations do not lie on features of the photographs in "
                f"{self._images}. Check that it was made from these, and not from undistorted or "
                "cropped copies."
            )
        return warnings

    def _mismatched(self) -> set[int]:
        """The photographs that do not match their observations, if they are at most half of all.

        If most do not match, the model's features are probably just of a kind that cannot be
        checked.
        """
        return (
            self._unrecognised if 2 * len(self._unrecognised) <= len(self._descriptors) else set()
        )


def _describe_all(
    model: ColmapModel, images: Path, views: list[int], errors: PointErrors
) -> Generator[DescribedView | InputError, None, None]:
    def describe(view: int) -> DescribedView | InputError:
        try:
            return describe_view(model, view, images / model.names[view], errors)
        except InputError as error:
            return error

    threads = min(core_count(), _MAX_THREADS)
    return map_ahead(describe, views, threads, ahead=2 * threads)


def _outline(model: ColmapModel, to_upright: NDArray[np.intp]) -> Outline:
    lenses = [model.reconstruction.image(number).camera for number in model.image_ids]
    params = np.full((len(lenses), max(len(lens.params) for lens in lenses)), np.nan)
    for row, lens in zip(params, lenses, strict=True):
        row[: len(lens.params)] = lens.params
    drawn = np.random.default_rng(0).permutation(len(model.points3d))[:_DRAWN_POINTS]
    return Outline(
        np.array([pose.matrix for pose in model.cam_from_world]),
        model.sizes,
        to_upright,
        np.array([lens.model.name for lens in lenses]),
        params,
        model.points3d[drawn],
        model.colours[drawn],
    )
