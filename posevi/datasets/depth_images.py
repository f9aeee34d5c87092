"""Converting depth images to metres, and recognising the values that mean no depth."""

import logging

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.images import Pixels

Depth = NDArray[np.float32]

_SATURATED = 65535
_PLAUSIBLE_M = (0.03, 150.0)  # a recording's median depth must be in this range
_USUAL_M = (0.25, 25.0)
_SAME_SHAPE = 0.01


def scale_of(samples: list[Pixels], stated: float | None, place: object) -> float:
    """The depth units per metre: ``stated``, or else 1000 for integers and 1 for floats.

    Raises if that scale gives distances that no depth camera measures.
    """
    scale = stated or (1.0 if samples[0].dtype.kind == "f" else 1000.0)
    typical_m = typical_depth_m(samples, scale)
    if typical_m and not _USUAL_M[0] <= typical_m <= _USUAL_M[1]:
        fact = f"At {scale:g} units a metre, the depth in {place} is typically {typical_m:.3g} m"
        remedy = (
            "give the depth images' units in a metre with --depth-scale: 1000 for millimetres, "
            "100 for centimetres, 1 for metres."
        )
        if not _PLAUSIBLE_M[0] <= typical_m <= _PLAUSIBLE_M[1]:
            raise InputError(f"{fact}, which is implausible. To correct the unit, {remedy}")
        if not stated:
            logging.getLogger("posevi").warning(f"{fact}. If that is wrong, {remedy}")
    return scale


def typical_depth_m(samples: list[Pixels], scale: float) -> float | None:
    known = np.concatenate([_measured(sample[::4, ::4]).ravel() for sample in samples])
    return None if np.isnan(known).all() else float(np.nanmedian(known)) / scale


def checked(pixels: Pixels, name: str) -> Pixels:
    if pixels.ndim == 3 and pixels.dtype != np.uint8 and (pixels == pixels[..., :1]).all():
        return pixels[..., 0]
    if pixels.ndim == 3 or pixels.dtype == np.uint8:
        raise InputError(
            f"The depth image {name} has {'colours' if pixels.ndim == 3 else 'only 8 bits'}, so it "
            "is a picture of the depth and not its values. Save them as 16-bit PNG, TIFF or .npy."
        )
    return pixels


def in_metres(pixels: Pixels, scale: float, shape: tuple[int, ...], name: str) -> Depth:
    """The depth in metres, with NaN for none, resampled to ``shape`` if its resolution differs."""
    metres = _measured(pixels) / np.float32(scale)
    if metres.shape == shape:
        return metres
    (height, width), (own_height, own_width) = shape, metres.shape
    if abs(own_width * height / (own_height * width) - 1) > _SAME_SHAPE:
        raise InputError(
            f"The depth image {name} is {own_width}×{own_height} pixels and its colour image "
            f"{width}×{height}, so they are not the same view. Register the depth to the colour."
        )
    resized = cv2.resize(metres, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)
    return np.asarray(resized, np.float32)


def _measured(pixels: Pixels) -> Depth:
    values = pixels.astype(np.float32)
    values[~((values > 0) & (values < np.inf)) | (values == _SATURATED)] = np.nan
    return values
