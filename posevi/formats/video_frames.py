"""A video's frames by number, decoded as they are needed."""

import threading
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from posevi.errors import InputError
from posevi.formats.images import Image
from posevi.formats.photos import Photo
from posevi.formats.text import MEGABYTE
from posevi.formats.video import Video

_CHECKED_FRAMES = 8  # decoded at the start, to confirm that the packets' times are the frames'
_SAME_TIME_S = 1e-4
_RECENT_BYTES, _RECENT_FRAMES = 64 * MEGABYTE, (12, 64)  # the cache, with its least and most frames
_NEARBY = 8  # another thread may still ask for a frame this far before the one that was asked for
_MAX_DECODERS = 3
_RETRIES = 3  # a failed read may be the end of the file, or a damaged frame


class VideoFrames(Video):
    """Frames in any order, fastest in rising order. Safe to share among threads.

    OpenCV seeks by a constant frame rate, so it can land on the wrong frame. Decoders therefore
    only move forward, and a reader that falls behind the cache gets a decoder of its own.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.upright = True  # False leaves the frames of a portrait video as they are stored
        self._lock = threading.Lock()
        self._decoders: list[_Decoder] = []
        self._recent: dict[tuple[int, bool], Image] = {}
        self.times, self._keyframes = self._index()

    def __len__(self) -> int:
        return len(self.times)

    def frame(self, number: int, colour: bool) -> Image:
        """The frame as read-only BGR or grey. Raises if it is damaged."""
        with self._lock:
            if (number, colour) not in self._recent:
                self._decode(number, colour)
            if (image := self._recent.get((number, colour))) is None:
                raise InputError(
                    f"Frame {number} of {self.path}, at {self.times[number]:.2f} s, is damaged. "
                    "Copy the video again."
                )
            return image

    def _index(self) -> tuple[Any, Any]:
        """The frames' times in seconds, and which are keyframes, if possible without decoding."""
        packets, capture = {}, self._open()
        if capture.set(cv2.CAP_PROP_FORMAT, -1):
            while capture.grab():
                time = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
                is_key = bool(capture.get(cv2.CAP_PROP_LRF_HAS_KEY_FRAME))
                # OpenCV replaces a time of zero by the decoding time, which may be negative.
                packets[max(time, 0.0)] = is_key
        times = np.array(sorted(packets))
        first = [time for time, _, _ in islice(self._grabs(len(times)), _CHECKED_FRAMES)]
        if not first:
            raise self._unreadable()
        if len(first) <= len(times) and abs(times[: len(first)] - first).max() < _SAME_TIME_S:
            return times, np.array([packets[time] for time in times])
        times = np.array([time for time, _, _ in self._grabs(len(times))])
        return times, np.ones(len(times), bool)

    def _grabs(self, count: int) -> Iterator[tuple[float, bool, Any]]:
        """Decode about ``count`` frames. Yield the time, if a read has failed, and the capture."""
        capture, period = self._open(), 1 / self.frames_per_second
        time, failures, failed = -period, 0, False
        while failures <= max(count, 0) + _RETRIES:
            if not capture.grab():
                failures, failed = failures + 1, True
                continue
            stated = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            time, count, failures = stated if stated > time else time + period, count - 1, 0
            yield time, failed, capture

    def _decode(self, number: int, colour: bool) -> None:
        """Advance a decoder to the frame, and keep it in the cache unless it is damaged."""
        if any(number in decoder.damaged for decoder in self._decoders):
            return
        behind = [decoder for decoder in self._decoders if decoder.position < number]
        decoder = max(behind, key=lambda one: one.position, default=None)
        decoder = decoder or _Decoder(self._grabs(len(self)), self.times, self._keyframes)
        others = [other for other in self._decoders if other is not decoder]
        self._decoders = [decoder, *others][:_MAX_DECODERS]
        while decoder.position < number:
            capture = decoder.advance()
            if capture and decoder.position >= number - (0 if colour else _NEARBY):
                self._keep(decoder.position, capture.retrieve()[1], colour)

    def _keep(self, number: int, image: Any, colour: bool) -> None:
        if image is None:
            return
        image = image if colour else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        if self.upright and self._orientation != 1:
            image = Photo(image, self._orientation).upright().image
        image.flags.writeable = False
        self._recent[number, colour] = image
        room = 2 if colour else int(np.clip(_RECENT_BYTES // image.nbytes, *_RECENT_FRAMES))
        for key in [key for key in self._recent if key[1] == colour][:-room]:
            del self._recent[key]


class _Decoder:
    """One pass through a video, which recognises each frame by its time."""

    def __init__(self, grabs: Iterator[tuple[float, bool, Any]], times: Any, keyframes: Any):
        self._grabs, self._times, self._keyframes = grabs, times, keyframes
        self.position = -1
        self.damaged: set[int] = set()
        self._is_smeared = False

    def advance(self) -> Any:
        """Decode the next frame. Returns the capture that holds it, or None if it is damaged."""
        time, failed, capture = next(self._grabs, (np.inf, True, None))
        number = int(np.searchsorted(self._times, time - _SAME_TIME_S))
        if number < len(self._times) and self._times[number] > time + _SAME_TIME_S:
            return None  # the container does not list this frame
        lost = range(self.position + 1, number)
        self.damaged.update(lost)
        self.position = number
        if number == len(self._times):
            return None
        # Frames are predicted from earlier ones, so a loss smears them until the next keyframe.
        self._is_smeared |= bool(lost) and failed
        self._is_smeared &= not self._keyframes[number]
        if self._is_smeared:
            self.damaged.add(number)
        return None if self._is_smeared else capture
