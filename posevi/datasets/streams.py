"""Streams: the images of one sensor by frame number, from files, a video or a bag."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from posevi.datasets.file_names import is_array, numbered
from posevi.datasets.frame_numbers import describe
from posevi.errors import InputError
from posevi.formats.file_tree import Layer, Tree, read_file
from posevi.formats.images import MAX_IMAGE_BYTES, Pixels, decode_array, decode_image
from posevi.formats.ros_bags import Bag, Entry
from posevi.formats.ros_images import pixels_of
from posevi.formats.video_frames import VideoFrames

_SAMPLES = 3
SAMPLED_FRACTIONS = (0, 0.5, 1, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)


class Stream(ABC):
    """A camera's images. ``str(stream)`` says where they are. Safe to share among threads."""

    remedy = "Choose another frame."  # the advice in the message about a missing frame
    reach: int | None = None  # if later frames are slow to get at, samples are among this many

    @property
    @abstractmethod
    def frames(self) -> Collection[int]: ...

    @abstractmethod
    def label(self, frame: int) -> str:
        """How messages name the frame's image."""

    @abstractmethod
    def size(self, frame: int) -> int | None:
        """The size of the frame's data in bytes, or None if it is missing."""

    @abstractmethod
    def pixels(self, frame: int, colour: bool | None) -> Pixels:
        """The image at its stored bit depth: BGR, grey, or for ``colour=None`` as it was stored."""

    def require(self, frame: int, what: str) -> None:
        if frame not in self.frames:
            others = f", which holds frames {describe(self.frames)}" if self.frames else ""
            raise InputError(f"Frame {frame} has no {what} in {self}{others}. {self.remedy}")

    def samples(self, read: Callable[[int], Pixels]) -> dict[int, Pixels]:
        """Read a few frames from across the stream. Raises only if none of nine can be read."""
        frames, found, errors = sorted(self.frames)[: self.reach], {}, []
        for share in SAMPLED_FRACTIONS if frames else ():
            frame = frames[round(share * (len(frames) - 1))]
            try:
                found[frame] = read(frame)
            except InputError as error:
                errors.append(error)
            if len(found) == _SAMPLES:
                break
        if not found:
            raise errors[0] if errors else InputError(f"{self} holds no images.")
        return found


class FrameFiles(Stream):
    """A folder with one file a frame."""

    def __init__(self, folder: Tree, names: Mapping[int, str], remedy: str = Stream.remedy) -> None:
        self.folder, self.names, self.remedy = folder, names, remedy

    def __str__(self) -> str:
        return str(self.folder)

    @property
    def frames(self) -> Collection[int]:
        return self.names.keys()

    def file(self, frame: int) -> Layer | None:
        return (self.folder / self.names[frame]).file() if frame in self.names else None

    def label(self, frame: int) -> str:
        return str(self.folder / self.names[frame])

    def size(self, frame: int) -> int | None:
        file = self.file(frame)
        return file.size() if file else None

    def pixels(self, frame: int, colour: bool | None) -> Pixels:
        file = self.file(frame)
        assert file
        content, name = read_file(file, MAX_IMAGE_BYTES), str(file)
        return (
            decode_array(content, name) if is_array(name) else decode_image(content, name, colour)
        )


class NumberedFiles(FrameFiles):
    """Files that are named after their frames. The folder is listed when first needed."""

    def __init__(self, folder: Tree, suffixes: tuple[str, ...], remedy: str) -> None:
        self.folder, self._suffixes, self.remedy = folder, suffixes, remedy

    @cached_property
    def names(self) -> Mapping[int, str]:  # type: ignore[override]
        return numbered(self.folder.names(), *self._suffixes)


class VideoStream(Stream):
    """A video's frames, which are decoded as they are needed."""

    reach = 9

    def __init__(self, path: Path) -> None:
        self.video, self._bytes = VideoFrames(path), path.stat().st_size

    def __str__(self) -> str:
        return str(self.video.path)

    @property
    def frames(self) -> Collection[int]:
        return range(len(self.video))

    def label(self, frame: int) -> str:
        return f"{self} (frame {frame})"

    def size(self, frame: int) -> int | None:
        return self._bytes if frame in self.frames else None

    def pixels(self, frame: int, colour: bool | None) -> Pixels:
        return self.video.frame(frame, colour is not False).copy()


class Half(Stream):
    """The left (0) or the right (1) half of each image of another stream."""

    def __init__(self, whole: Stream, side: int) -> None:
        self._whole, self._side, self.reach = whole, side, whole.reach

    def __str__(self) -> str:
        return str(self._whole)

    @property
    def frames(self) -> Collection[int]:
        return self._whole.frames

    def label(self, frame: int) -> str:
        return f"{self._whole.label(frame)} ({('left', 'right')[self._side]} half)"

    def size(self, frame: int) -> int | None:
        return self._whole.size(frame)

    def pixels(self, frame: int, colour: bool | None) -> Pixels:
        pixels = self._whole.pixels(frame, colour)
        if pixels.shape[1] % 2:
            raise InputError(
                f"The image {self._whole.label(frame)} is {pixels.shape[1]} pixels wide, so it "
                "has no two equal halves. Omit --side-by-side."
            )
        return np.ascontiguousarray(np.hsplit(pixels, 2)[self._side])


class Topic(Stream):
    """A bag's image messages."""

    remedy = "The message was dropped."

    def __init__(self, bag: Bag, name: str, entries: dict[int, Entry]) -> None:
        self._bag, self._name, self._entries = bag, name, entries

    def __str__(self) -> str:
        return f"{self._name} of {self._bag.path}"

    @property
    def frames(self) -> Collection[int]:
        return self._entries.keys()

    def label(self, frame: int) -> str:
        return f"{frame} on {self}"

    def size(self, frame: int) -> int | None:
        return self._entries[frame].size if frame in self._entries else None

    def pixels(self, frame: int, colour: bool | None) -> Pixels:
        message = self._bag.message(self._name, self._entries[frame])
        return pixels_of(message, self.label(frame), colour)
