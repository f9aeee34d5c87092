"""Finding a model's photographs, and aligning each with the model's observations.

Since the model was made, the photographs may have been resized, rotated or replaced.
"""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from posevi.errors import InputError
from posevi.formats.photos import read_photo
from posevi.geometry import Array
from posevi.vision import sift
from posevi.vision.pyramid import Grey

CONVINCING = 3.0  # the agreement, in standard deviations above chance, that confirms a photograph

_TURNS_TO_UPRIGHT = {8: 1, 3: 2, 6: 3}  # by EXIF orientation
_ROUNDING_PX = 1.5  # the allowed rounding error in the size of a resized picture
_ASIDE_PX = 6 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


class FittedPhoto(NamedTuple):
    image: Grey  # rotated as it was for the model, and reduced for SIFT
    factors: Array  # its width and height, divided by those in the model
    to_upright: int  # the anticlockwise quarter turns that would still make it upright, by EXIF
    agreement: float  # how clearly the observations lie on its blobs or corners; see `CONVINCING`


def find_images_folder(model_folder: Path, given: Path | None) -> Path:
    """``given``, or the folder ``images`` in, beside or above the model, where COLMAP keeps it."""
    if given is not None:
        if not given.is_dir():
            raise InputError(f"The model's photographs are not in {given}: it is not a folder.")
        return given
    whole = model_folder.resolve()
    for folder in (whole, *whole.parents[:2]):
        if (folder / "images").is_dir():
            return folder / "images"
    raise InputError(
        f"No folder named images lies near the model {model_folder}. "
        "Give the folder of the photographs that it was made from, with --images."
    )


def fit_photo(file: Path, size: tuple[int, int], observations: Array) -> FittedPhoto:
    """Read a photograph as stored, or rotated if the observations clearly fit that better."""
    photo = read_photo(file)
    to_upright, fitted = _TURNS_TO_UPRIGHT.get(photo.orientation, 0), []
    for turns in dict.fromkeys((0, to_upright, 1, 2, 3)):
        image = np.rot90(photo.image, turns)
        if _is_resized(image.shape[::-1], size):
            small = sift.reduced(image)
            factors = np.divide(small.shape[::-1], size)
            agreement = _agreement(small, sift.rescaled(observations, factors))
            fitted.append(FittedPhoto(small, factors, (to_upright - turns) % 4, agreement))
            if agreement > 2 * CONVINCING:
                break
    if not fitted:
        raise InputError(
            f"{file} has {photo.size[0]}×{photo.size[1]} pixels, which is not a resized copy of "
            f"the model's {size[0]}×{size[1]}."
        )
    best = max(fitted, key=lambda turn: turn.agreement)
    return best if best.agreement > fitted[0].agreement + CONVINCING else fitted[0]


def _is_resized(size: tuple[int, ...], original: tuple[int, ...]) -> bool:
    """Whether two image sizes have the same aspect ratio."""
    mismatch = abs(size[0] * original[1] - size[1] * original[0])
    return mismatch <= _ROUNDING_PX * max(*size, *original)


def _agreement(image: Grey, pixels: Array) -> float:
    """A sign test's z-score: are blobs or corners stronger at these pixels than beside them?"""
    # Several tracks may share a pixel. Count each pixel only once.
    places = np.unique(np.rint(pixels).astype(int), axis=0)
    last = np.subtract(image.shape[::-1], 1)
    x, y = np.clip(places, 0, last).T
    aside_x, aside_y = np.clip(places[:, None] + _ASIDE_PX, 0, last).T
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1.3)
    scores = []
    for strength in (np.abs(cv2.Laplacian(smooth, -1)), cv2.cornerMinEigenVal(image, 5)):
        wins = np.sign(strength[y, x] - strength[aside_y, aside_x]).mean(axis=0)
        scores.append(wins.sum() / max(np.linalg.norm(wins), 1))
    return float(max(scores))
