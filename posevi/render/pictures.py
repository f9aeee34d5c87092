"""Pictures drawn with OpenCV, as PNG and JPEG files."""

from pathlib import Path

import cv2

from posevi.errors import InputError
from posevi.render.drawing import Image
from posevi.runtime.storage import check_writable, write_atomically

_ENCODINGS = {
    ".png": [],
    ".jpg": [cv2.IMWRITE_JPEG_QUALITY, 92],
    ".jpeg": [cv2.IMWRITE_JPEG_QUALITY, 92],
}


def check_picture_path(path: Path) -> None:
    """Refuse, before any work is done, a path that `write_picture` would fail on."""
    _suffix_of(path)
    check_writable(path)


def write_picture(path: Path, picture: Image) -> None:
    write_atomically(path, encode_picture(picture, _suffix_of(path)))


def encode_picture(picture: Image, suffix: str) -> bytes:
    return cv2.imencode(suffix, picture, _ENCODINGS[suffix])[1].tobytes()


def _suffix_of(path: Path) -> str:
    if path.suffix.lower() not in _ENCODINGS:
        raise InputError(f"Cannot write the overlay as {path}: end its name in .png or .jpg.")
    return path.suffix.lower()
