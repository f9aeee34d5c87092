"""A video's frames by number, decoded as they are needed."""

import logging
import threading
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.images import Image
from posevi.formats.photos import Photo
from posevi.formats.text import MEGABYTE
from posevi.formats.video import Video
from posevi.geometry import Array

_CHECKED_FRAMES = 8  # decoded at the start, to confirm that the packets' times are the frames'
_SAME_TIME_S = 1e-4
_RECENT_BYTES, _RECENT_FRAMES = 64 * MEGABYTE, (12, 64)  # the cache, with its least and most frames
_NEARBY = 8  # another thread may still ask for a frame this far before the one that was asked for
_MAX_DECODERS = 3
_REORDERED = 8  # packets are stored at most this far from the order of their frames
_MAX_LOST = 20_000  # frames in one damaged stretch
_RETRIES = 3  # a failed read may be the end of the file, or a damaged frame


class _Grab(NamedTuple):
    time: float
    is_key: bool
    follows_failure: bool
    capture: Any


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
        self.times, self._keyframes, self._is_listed = self._index()
        # Some containers only estimate their length, from a frame rate that may vary.
        reached = max(len(self), self.times[-1] * self.frames_per_second)
        if reached < 0.9 * (self.stated_length or 0) - _REORDERED:
            logging.getLogger("posevi").warning(f"{path} ends early, after {len(self)} frames.")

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

    def _index(self) -> tuple[Array, NDArray[np.bool_], bool]:
        """The frames' times, which are keyframes, and whether the container's list gave those."""
        packets = self._packets()
        times = np.array(sorted(packets))
        first = [(one.time, one.is_key) for one in islice(self._grabs(False), _CHECKED_FRAMES)]
        if not first:
            raise self._unreadable()
        # A video that was trimmed between keyframes lists frames that it does not show.
        is_listed = first[0][1] and len(first) <= len(times)
        if (
            is_listed
            and abs(times[: len(first)] - [time for time, _ in first]).max() < _SAME_TIME_S
        ):
            return times, np.array([packets[time] for time in times]), True
        packets = {one.time: one.is_key for one in self._grabs(False)}
        return np.array(list(packets)), np.array(list(packets.values())), False

    def _packets(self) -> dict[float, bool]:
        """Each packet's time, and whether it is a keyframe. This does not decode them."""
        packets: dict[float, bool] = {}
        unread, capture = [], self._open()
        for failures in self._reads(capture) if capture.set(cv2.CAP_PROP_FORMAT, -1) else ():
            # OpenCV replaces a time of zero by the decoding time, which may be negative.
            time = max(capture.get(cv2.CAP_PROP_POS_MSEC) / 1000, 0.0)
            packets[time] = bool(capture.get(cv2.CAP_PROP_LRF_HAS_KEY_FRAME))
            unread += [time] * failures
        return packets | dict.fromkeys(_times_in_gaps(np.array(sorted(packets)), unread), False)

    def _reads(self, capture: Any) -> Iterator[int]:
        """Advance to each frame that can be read, and yield how many reads failed before it."""
        remaining, failures = self.stated_length or 0, 0
        while failures <= min(max(remaining, 0), _MAX_LOST) + _RETRIES:
            if capture.grab():
                yield failures
                remaining, failures = remaining - 1 - failures, 0
            else:
                failures += 1

    def _grabs(self, is_listed: bool) -> Iterator[_Grab]:
        """Decode the frames. Unless they are listed, a missing time follows the last one."""
        capture, period = self._open(), 1 / self.frames_per_second
        time = -period
        for failures in self._reads(capture):
            stated = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            time = stated if is_listed or stated > time else time + period
            is_key = capture.get(cv2.CAP_PROP_FRAME_TYPE) == ord("I")
            yield _Grab(time, is_key, failures > 0, capture)

    def _decode(self, number: int, colour: bool) -> None:
        """Advance a decoder to the frame, and keep it in the cache unless it is damaged."""
        if any(number in decoder.damaged for decoder in self._decoders):
            return
        behind = [decoder for decoder in self._decoders if decoder.position < number]
        decoder = max(behind, key=lambda one: one.position, default=None)
        decoder = decoder or _Decoder(self._grabs(self._is_listed), self.times, self._keyframes)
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

    def __init__(self, grabs: Iterator[_Grab], times: Array, keyframes: NDArray[np.bool_]) -> None:
        self._grabs, self._times, self._keyframes = grabs, times, keyframes
        self.position = -1
        self.damaged: set[int] = set()
        self._has_failed = self._is_smeared = False

    def advance(self) -> Any:
        """Decode the next frame. Returns the capture that holds it, or None if it is damaged."""
        grab = next(self._grabs, _Grab(np.inf, False, True, None))
        self._has_failed |= grab.follows_failure
        number = int(np.searchsorted(self._times, grab.time - _SAME_TIME_S))
        is_listed = number == len(self._times) or self._times[number] < grab.time + _SAME_TIME_S
        if number <= self.position or not is_listed:
            return None
        lost = range(self.position + 1, number)
        self.position = number
        # Frames are predicted from earlier ones, so a loss smears them until the next keyframe.
        self._is_smeared |= grab.follows_failure or (self._has_failed and bool(lost))
        self._is_smeared &= not self._keyframes[number : number + 1].any()
        self.damaged.update(lost, [number] * self._is_smeared)
        return None if self._is_smeared else grab.capture


def _times_in_gaps(times: Array, near: list[float]) -> list[float]:
    """Times for packets that could not be read, each in the widest gap near a known time."""
    gaps, parts = np.diff(times), np.ones(max(len(times) - 1, 0), int)
    for index in np.searchsorted(times, near) if len(gaps) else ():
        around = slice(max(index - _REORDERED, 0), index + _REORDERED)
        parts[around.start + np.argmax(gaps[around] / (parts[around] + 1))] += 1
    return [
        times[gap] + gaps[gap] * part / parts[gap]
        for gap in np.flatnonzero(parts > 1)
        for part in range(1, parts[gap])
    ]
