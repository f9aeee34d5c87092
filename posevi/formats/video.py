"""The frames of a video file."""

import logging
import math
import os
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
_LISTING_SUFFIXES = (".mp4", ".m4v", ".mov", ".3gp")
_RETRIES, _MAX_LOST = 3, 20_000  # reads beyond the stated end, and frames in one damaged stretch


def opencv_path(path: Path) -> str:
    """A video's path as OpenCV takes it. A path that is not valid Unicode would crash OpenCV."""
    try:
        return str(path.absolute()).encode().decode()
    except UnicodeEncodeError:
        raise InputError(
            f"OpenCV cannot open a video at {path}, because that path is not valid UTF-8. "
            "Rename the file or its folder."
        ) from None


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
        """Yield each frame that can be read, with its time in seconds. Times always increase."""
        count = lost = 0
        for time, photo in self.every_frame(colour=colour):
            count, lost = count + 1, lost + (photo is None)
            if photo:
                yield time, photo
        if lost:
            logging.getLogger("posevi").warning(f"{self.path} lacks {lost} of its {count} frames.")

    def every_frame(self, *, colour: bool = False) -> Iterator[tuple[float, Photo | None]]:
        """Like `frames`, with None for each frame of a damaged or missing stretch.

        An MP4 lists its frames, so each damaged one fails to be read. Other containers skip them,
        which leaves a gap in times that were regular until then.
        """
        capture, period = self._open(), 1 / self.frames_per_second
        time, count, failures, is_regular = -period, 0, 0, True
        is_listed = self.path.suffix.lower() in _LISTING_SUFFIXES
        try:
            # A failed read may be the end, so count the failures until one succeeds.
            while failures <= min(max((self.stated_length or 0) - count, 0), _MAX_LOST) + _RETRIES:
                found, image = capture.read()
                if not found:
                    failures += 1
                    continue
                stated = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000  # a phone's frame rate varies
                steps = (stated - time) / period if stated > time else 1.0
                is_gap = failures or (is_regular and not is_listed and count > 2 and steps > 2.5)
                lost = min(round(steps) - 1, _MAX_LOST) if is_gap else 0
                for index in range(1, lost + 1):
                    yield time + index * period, None
                is_regular &= bool(is_gap) or abs(steps - 1) < 0.25
                time, count = stated if stated > time else time + period, count + 1 + max(lost, 0)
                # The gap may come later, after frames that the decoder held back.
                failures = failures if lost <= 0 else 0
                pixels = image if colour else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
                yield time, Photo(pixels, self._orientation)
        finally:
            capture.release()
        if not count:
            raise self._unreadable()
        # Except in an MP4 or an AVI, the stated length is only an estimate.
        missing, is_exact = (
            (self.stated_length or 0) - count,
            is_listed or self.path.suffix.lower() == ".avi",
        )
        if missing > 2 + (0 if is_exact else count / 9):
            yield from ((time + k * period, None) for k in range(1, min(missing, _MAX_LOST) + 1))

    def _open(self) -> Any:
        if not self.path.is_file():
            raise InputError(f"There is no video {self.path}. Check the path.")
        name = opencv_path(self.path)
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # damage is reported in plain words
        log: Any = getattr(cv2.utils, "logging", cv2)  # OpenCV 5 moved it
        loudness = log.setLogLevel(0)
        capture = cv2.VideoCapture(name)
        log.setLogLevel(loudness)
        if not capture.isOpened():
            raise self._unreadable()
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        return capture

    def _unreadable(self) -> InputError:
        return InputError(
            f"The video {self.path} is damaged, or in a codec that OpenCV lacks. "
            "Copy it again, or convert it to H.264 with ffmpeg."
        )
