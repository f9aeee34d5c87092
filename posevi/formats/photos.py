"""Reading photographs, with the orientation and the focal length from their EXIF data.

Pixels are kept as they are stored, which is how the sensor saw them and how COLMAP reads them. One
calibration is then valid however the camera was held. ``cv2.imread`` rotates a photograph upright,
so a calibration made with it may describe the rotated picture. `Photo.as_calibrated` detects that.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from posevi.formats.file_tree import OnDisk
from posevi.formats.images import Image, read_image
from posevi.geometry import Array

_FILM_DIAGONAL_MM = math.hypot(36, 24)
_MM_PER_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # by FocalPlaneResolutionUnit
_CREDIBLE_FOCAL = (0.1, 100.0)  # the plausible focal lengths, as multiples of the image's diagonal
# For each EXIF orientation: whether to mirror left and right, and the number of anticlockwise
# quarter turns to make after that.
_TO_UPRIGHT = {
    1: (False, 0),
    2: (True, 0),
    3: (False, 2),
    4: (True, 2),
    5: (True, 1),
    6: (False, 3),
    7: (True, 3),
    8: (False, 1),
}


@dataclass(frozen=True)
class Photo:
    image: Image  # (H, W) grey or (H, W, 3) BGR
    orientation: int = 1  # the EXIF orientation of `image`; 1 means that it is upright
    focal_px: float | None = None  # from EXIF, which is accurate to a few percent

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.image.shape[1], self.image.shape[0]

    def upright(self) -> "Photo":
        """The photograph rotated and mirrored as a picture viewer shows it."""
        mirrored, turns = _TO_UPRIGHT[self.orientation]
        turned = np.rot90(self.image[:, ::-1] if mirrored else self.image, turns)
        return replace(self, image=np.ascontiguousarray(turned), orientation=1)

    def upright_pixels(self, pixels: Array) -> Array:
        """Where pixels of shape (..., 2) are in the `upright` picture."""
        (mirrored, turns), (width, height) = _TO_UPRIGHT[self.orientation], self.size
        x, y = width - 1 - pixels[..., 0] if mirrored else pixels[..., 0], pixels[..., 1]
        for _ in range(turns):
            x, y, width, height = y, width - 1 - x, height, width
        return np.stack([x, y], axis=-1)

    def as_calibrated(self, width: float, height: float) -> "Photo":
        """The photograph as stored, or upright if only that fits the calibration's aspect ratio."""
        lies_across = (width - height) * (self.size[0] - self.size[1]) < 0
        return self.upright() if lies_across and _TO_UPRIGHT[self.orientation][1] % 2 else self


def read_photo(path: Path, *, colour: bool = False) -> Photo:
    """Read a photograph without rotating it. Damaged or implausible EXIF data is ignored."""
    image = read_image(OnDisk(path), colour=colour)
    tags = _exif_of(path)
    orientation = tags.get("Orientation")
    return Photo(
        image,
        orientation if isinstance(orientation, int) and orientation in _TO_UPRIGHT else 1,
        _focal_px(tags, image.shape[1], image.shape[0]),
    )


def _exif_of(path: Path) -> dict[str, Any]:
    import PIL.Image
    from PIL.ExifTags import IFD, TAGS

    try:
        with warnings.catch_warnings(action="ignore"), PIL.Image.open(path) as opened:
            if opened.format == "PNG" and "exif" not in opened.info:
                return {}  # Pillow would decode all the pixels to search for EXIF after them
            exif = opened.getexif()
            numbered = {**exif, **exif.get_ifd(IFD.Exif)}
            tags = {TAGS[number]: value for number, value in numbered.items() if number in TAGS}
            if opened.format == "TIFF":  # Pillow rotates TIFFs while it decodes them
                tags.pop("Orientation", None)
            return tags
    except Exception:  # a damaged block makes Pillow raise errors of many kinds
        return {}


def _focal_px(tags: Mapping[str, Any], width: int, height: int) -> float | None:
    """The focal length in pixels, from the 35 mm equivalent or else from the pixel pitch.

    Both methods remain valid if the photograph has been resized.
    """

    def number(name: str, default: float = 0.0) -> float:
        try:
            return float(tags[name])
        except (KeyError, TypeError, ValueError, ZeroDivisionError):
            return default

    diagonal = math.hypot(width, height)
    unit_mm = _MM_PER_UNIT.get(tags.get("FocalPlaneResolutionUnit", 2), math.inf)
    original = max(number("ExifImageWidth"), number("ExifImageHeight")) or max(width, height)
    px_per_mm = number("FocalPlaneXResolution") / unit_mm * max(width, height) / original
    estimates = (
        number("FocalLengthIn35mmFilm") * diagonal / _FILM_DIAGONAL_MM,
        number("FocalLength") * px_per_mm,
    )
    least, most = _CREDIBLE_FOCAL
    return next((focal for focal in estimates if least < focal / diagonal < most), None)
