"""Writing the pictures that OpenCV has drawn, as PNG or JPEG files or as an MP4 video."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import cv2

from posevi.errors import InputError
from posevi.formats.video import opencv_path
from posevi.render.drawing import Image
from posevi.runtime.storage import atomic_path, check_writable, write_atomically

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


def write_video(path: Path, pictures: Iterable[Image], frames_per_second: float = 10) -> None:
    """Write one or more BGR pictures as a video. All are resized to the size of the first."""
    remaining = iter(pictures)
    first, count = next(remaining), 0
    height, width = (side - side % 2 for side in first.shape[:2])  # the codec needs even sizes
    with atomic_path(path) as scratch:
        codec = cv2.VideoWriter.fourcc(*"mp4v")
        writer = cv2.VideoWriter(opencv_path(scratch), codec, frames_per_second, (width, height))
        try:
            for picture in chain([first], remaining):
                fits = picture.shape == first.shape
                writer.write(
                    picture[:height, :width] if fits else cv2.resize(picture, (width, height))
                )
                count += 1
        finally:
            writer.release()
        if _frames_in(scratch) != count:  # the writer reports no errors
            raise InputError(
                f"Cannot write {path}. Check the free space, and that OpenCV was built with FFmpeg."
            )


def _frames_in(path: Path) -> int:
    video = cv2.VideoCapture(str(path))
    count = int(video.get(cv2.CAP_PROP_FRAME_COUNT))
    video.release()
    return count
