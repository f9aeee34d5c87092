"""The frames of a video file."""

import itertools
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2

from posevi.errors import InputError
from posevi.formats.photos import Photo

VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg"),
    *(".wmv", ".mts", ".ts", ".3gp", ".ogv", ".flv", ".mjpeg", ".mjpg", ".h264"),
)
# The EXIF orientation for each clockwise rotation in a video's metadata.
_ORIENTATIONS = {90: 6, 180: 3, 270: 8}
_USUAL_RATE = 30.0


class Video:
    """A video file. Like a `Photo`, its frames are not rotated upright."""

    def __init__(self, path: Path) -> None:
        self.path = path
        capture = self._open()
        rate, count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        self.frames_per_second = rate if 0 < rate < math.inf else _USUAL_RATE
        self.stated_length = int(count) if 0 < count < 1e9 else None
        self._orientation = _ORIENTATIONS.get(capture.get(cv2.CAP_PROP_ORIENTATION_META) % 360, 1)
        capture.release()

    def frames(self, *, colour: bool = False) -> Iterator[tuple[float, Photo]]:
        """Yield each frame with its time in seconds. The times always increase."""
        capture, time = self._open(), -1 / self.frames_per_second
        try:
            for count in itertools.count():
                found, image = capture.read()
                if not found:
                    return self._check_length(count)
                stated = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000  # a phone's frame rate varies
                time = stated if stated > time else time + 1 / self.frames_per_second
                pixels = image if colour else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
                yield time, Photo(pixels, self._orientation)
        finally:
            capture.release()

    def _open(self) -> Any:
        if not self.path.is_file():
            raise InputError(f"There is no video {self.path}. Check the path.")
        if not str(self.path.absolute()).isprintable():  # OpenCV crashes on undecodable bytes
            raise InputError(f"OpenCV cannot open a video with the path {self.path}. Rename it.")
        log: Any = getattr(cv2.utils, "logging", cv2)  # OpenCV 5 moved it
        loudness = log.setLogLevel(0)
        capture = cv2.VideoCapture(str(self.path.absolute()))
        log.setLogLevel(loudness)
        if not capture.isOpened():
            raise self._unreadable()
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        return capture

    def _check_length(self, count: int) -> None:
        if not count:
            raise self._unreadable()
        if self.stated_length and count < 0.9 * self.stated_length - 2:
            logging.getLogger("posevi").warning(
                f"{self.path} ends after {count} of its {self.stated_length} frames."
            )

    def _unreadable(self) -> InputError:
        return InputError(
            f"The video {self.path} is damaged, or in a codec that OpenCV lacks. "
            "Copy it again, or convert it to H.264 with ffmpeg."
        )
