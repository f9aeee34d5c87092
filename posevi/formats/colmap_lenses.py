"""Taking the cameras out of a COLMAP model for refinement, and writing them back."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from posevi.formats.colmap_models import ColmapModel
from posevi.geometry import Camera


def shared_cameras(model: ColmapModel) -> list[Camera]:
    """One camera for each view. Views share an object exactly if they share a COLMAP camera."""
    camera_ids = [lens.camera_id for lens in _lenses(model)]
    by_id = dict(zip(camera_ids, model.cameras(), strict=True))
    distinct = {number: replace(camera) for number, camera in by_id.items()}
    return [distinct[number] for number in camera_ids]


def radial_terms(model: ColmapModel) -> list[str]:
    """Those of ``k1`` and ``k2`` that all the model's cameras have."""
    names = [_parameter_names(lens) for lens in _lenses(model)]
    return [term for term in ("k1", "k2") if all(term in own for own in names)]


def with_cameras(model: ColmapModel, cameras: Sequence[Camera]) -> ColmapModel:
    """A copy with the focal lengths, ``k1`` and ``k2`` of ``cameras``, one for each view."""
    model = replace(model, reconstruction=copy.deepcopy(model.reconstruction))
    for lens, camera in zip(_lenses(model), cameras, strict=True):
        values = {"f": camera.K[0, 0], "fx": camera.K[0, 0], "fy": camera.K[1, 1]}
        values |= dict(zip(("k1", "k2"), camera.dist, strict=False))
        named = zip(_parameter_names(lens), lens.params, strict=True)
        lens.params = [values.get(name, old) for name, old in named]
    return model


def _lenses(model: ColmapModel) -> list[Any]:
    images = map(model.reconstruction.image, model.image_ids)
    return [model.reconstruction.camera(image.camera_id) for image in images]


def _parameter_names(lens: Any) -> list[str]:
    return ["k1" if name == "k" else name for name in lens.params_info.split(", ")]
