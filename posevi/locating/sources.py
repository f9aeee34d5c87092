"""The pictures to locate: files, the contents of folders, videos' frames and arrays."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.file_tree import natural_key
from posevi.formats.images import IMAGE_SUFFIXES, to_grey
from posevi.formats.photos import Photo, read_photo
from posevi.formats.video import VIDEO_SUFFIXES, Video
from posevi.formats.wildcards import expand_wildcards
from posevi.runtime.storage import expand_home

Source = Path | NDArray[Any]  # an image file, a video file or an array of pixels

# HEIC files cannot be read. They are listed so that each gets an error instead of being skipped.
_LISTED_SUFFIXES = (*IMAGE_SUFFIXES, "heic", "heif")


class InputImage(NamedTuple):
    load: Callable[[], Photo]  # raises InputError if the picture cannot be read
    image: str | None = None
    frame: int | None = None
    time: float | None = None


def list_sources(given: Iterable[Any]) -> list[Source]:
    """The given sources, with folders and wildcards replaced by their images in natural order."""
    sources: list[Source] = []
    for item in given:
        if isinstance(item, np.ndarray):
            sources.append(item)
        elif not isinstance(item, str | os.PathLike):
            raise InputError(f"A picture must be a path or an array, not {type(item).__name__}.")
        else:
            for path in expand_wildcards(expand_home(Path(item))):
                sources += _images_in(path) if path.is_dir() else [path]
    return sources


def is_video(source: Source) -> bool:
    return isinstance(source, Path) and source.suffix.lower() in VIDEO_SUFFIXES


def count_images(sources: list[Source]) -> int | None:
    """The total number of images and video frames, or None if a video does not state its length."""
    lengths = [_length_of(source) for source in sources]
    return None if None in lengths else sum(filter(None, lengths))


def images_of(source: Source, *, colour: bool = False) -> Iterator[InputImage]:
    """The images of a source, of which there is always at least one.

    An image file is not decoded until its ``load`` is called, which any thread may do.
    """
    if isinstance(source, np.ndarray):
        yield InputImage(functools.partial(Photo, to_grey(source, "A picture")))
    elif not is_video(source):
        yield InputImage(functools.partial(read_photo, source, colour=colour), str(source))
    else:
        try:
            damage = InputError(f"This frame of {source} is damaged or missing.")
            for frame, (time, photo) in enumerate(Video(source).every_frame(colour=colour)):
                load = functools.partial(_given, photo or damage)
                yield InputImage(load, str(source), frame, time)
        except InputError as error:
            yield InputImage(functools.partial(_given, error), str(source))


def _given(outcome: Photo | InputError) -> Photo:
    if isinstance(outcome, InputError):
        raise InputError(str(outcome))
    return outcome


def _images_in(folder: Path) -> list[Path]:
    shown = (path for path in sorted(folder.iterdir()) if not path.name.startswith("."))
    if images := [path for path in shown if path.suffix[1:].lower() in _LISTED_SUFFIXES]:
        return sorted(images, key=lambda path: natural_key(path.name))
    raise InputError(f"The folder {folder} holds no images. Name one that does, or a video's file.")


def _length_of(source: Source) -> int | None:
    try:
        return Video(source).stated_length if isinstance(source, Path) and is_video(source) else 1
    except InputError:
        return 1
