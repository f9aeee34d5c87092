"""The work that is done once for a model: describe its photographs, index them, and keep that."""

import os
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing
from pathlib import Path

import numpy as np

from posevi.errors import InputError
from posevi.formats.colmap_models import ColmapModel, model_files, read_model
from posevi.locating.model.cache import Outline, fingerprint, writing_cache
from posevi.locating.model.describing import DescribedPoints, describe_view
from posevi.vision import retrieval

Progress = Callable[[str, int], AbstractContextManager[Callable[..., None]]]

_MOST_THREADS = 8  # each holds a SIFT pyramid of some 400 MB
_DRAWN_POINTS = 30_000
_NOTHING = np.empty((0, 128), np.uint8)


def prepare(folder: Path, images: Path, file: Path, progress: Progress) -> None:
    """Write the cache ``file`` for the model in ``folder``."""
    model = read_model(folder)
    made_from = fingerprint(model_files(folder), images, model.names)
    missing = [name for name in model.names if not (images / name).is_file()]
    if len(missing) == len(model.names):
        raise InputError(
            f"None of the model's {len(missing)} photographs is in {images}. With --images, give "
            f"the folder that holds {missing[0]}."
        )
    absent, observing = set(missing), np.unique(model.view).tolist()
    views = [view for view in observing if model.names[view] not in absent]
    filed, faults, doubted = {}, [], []
    with writing_cache(file) as cache:
        with (
            progress("Describing the model, once", len(views)) as advance,
            closing(_describe_all(model, images, views)) as outcomes,
        ):
            for view, outcome in zip(views, outcomes, strict=True):
                advance()
                if isinstance(outcome, InputError):
                    faults.append(str(outcome))
                    continue
                described, recognised = outcome
                cache.add_view(view, described)
                filed[view] = described.descriptors[: retrieval.FILED].copy()
                doubted += [] if recognised else [view]

        warnings = []
        if missing:
            warnings.append(
                _left_out(missing, model, f"missing from {images}, such as {missing[0]}.")
            )
        if faults:
            warnings.append(_left_out(faults, model, f"unusable. {faults[0]}"))
        if len(doubted) > len(filed) / 2:  # then the model's points may just be of another kind
            warnings.append(
                f"The model's observations do not lie on features of the photographs in {images}. "
                "Check that it was made from these, and not from undistorted or cropped copies."
            )
        elif doubted:
            name = model.names[doubted[0]]
            warnings.append(
                _left_out(doubted, model, f"not the pictures it observed, such as {name}.")
            )
            filed.update(dict.fromkeys(doubted, _NOTHING))
        if not any(map(len, filed.values())):
            cause = faults[0] if faults else "They show no features where the model has points."
            raise InputError(f"None of the model's photographs in {images} can be used. {cause}")

        with progress("Indexing the model, once", len(model.names)) as advance:
            each = [filed.get(view, _NOTHING) for view in range(len(model.names))]
            index = retrieval.file_photos(each, advance)
        cache.finish(made_from, model.names, warnings, _outline(model), index)


def _describe_all(
    model: ColmapModel, images: Path, views: list[int]
) -> Generator[tuple[DescribedPoints, bool] | InputError, None, None]:
    def describe(view: int) -> tuple[DescribedPoints, bool] | InputError:
        try:
            return describe_view(model, view, images / model.names[view])
        except InputError as error:
            return error

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        yield from pool.map(describe, views)


def _left_out(some: list, model: ColmapModel, why: str) -> str:
    return f"Left out {len(some)} of the model's {len(model.names)} photographs as {why}"


def _outline(model: ColmapModel) -> Outline:
    lenses = [model.reconstruction.image(number).camera for number in model.image_ids]
    params = np.full((len(lenses), max(len(lens.params) for lens in lenses)), np.nan)
    for row, lens in zip(params, lenses, strict=True):
        row[: len(lens.params)] = lens.params
    drawn = np.random.default_rng(0).permutation(len(model.points3d))[:_DRAWN_POINTS]
    return Outline(
        np.array([pose.matrix for pose in model.cam_from_world]),
        model.sizes,
        np.array([lens.model.name for lens in lenses]),
        params,
        model.points3d[drawn],
        model.colours[drawn],
    )
