"""The series of images in a folder: those that are found there, and those that the user names."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path, PurePath

from posevi.datasets.file_names import arrays_among, fields_of, images_among, pattern_of
from posevi.datasets.joining import Series
from posevi.datasets.sensors import Sensor
from posevi.datasets.streams import FrameFiles
from posevi.errors import InputError
from posevi.formats.file_tree import OnDisk, Tree, natural_key
from posevi.formats.images import Pixels
from posevi.formats.video import VIDEO_SUFFIXES, Video
from posevi.runtime.storage import expand_home

Source = Series | Path  # image files, or a video

_STRAY = 0.25  # a group of files is not a series if it is this much smaller than the largest


def series_in(folder: Tree, path: str = "") -> list[Sensor[Source]]:
    """The series among a folder's own files. ``path`` leads to it, and starts their names."""
    names = folder.names()
    groups = [*_groups(images_among(names)), *_groups(arrays_among(names))]
    found = []
    for group in groups:
        is_whole = path and len(groups) == 1 and not arrays_among(group)
        name = path if is_whole else f"{glob.escape(path)}/{_wildcard(group, names)}".lstrip("/")
        found.append(_of_files(name, folder, group))
    return found


def videos_in(folder: Tree, path: str = "") -> list[Sensor[Source]]:
    found = []
    for name in sorted(filter(is_video, folder.names())):
        if isinstance(file := (folder / name).file(), OnDisk):
            with suppress(InputError):
                found.append(of_video(f"{path}/{name}".lstrip("/"), file.path))
    return found


def is_video(name: str) -> bool:
    return name.lower().endswith(VIDEO_SUFFIXES)


def of_video(name: str, path: Path) -> Sensor[Source]:
    video = Video(path)

    @cache
    def first_frame() -> Pixels:
        return next(video.frames(colour=True))[1].upright().image

    return Sensor(name, video.stated_length or 1, lambda share: first_frame(), path)


def named_series(place: Tree, given: str, flag: str) -> Sensor[Source]:
    """The series that a flag names: a folder, a wildcard pattern or a video, under ``place``."""
    path, found = PurePath(expand_home(given)), [place]
    if path.anchor:
        found = [Tree((OnDisk(Path(path.anchor)),))]
    *folders, last = path.parts[bool(path.anchor) :] or ("",)
    for part in folders:
        found = [folder / name for folder in found for name in _matching(folder, part)]
    matches = [(folder, name) for folder in found for name in _matching(folder, last)]
    if len(matches) == 1:
        file = (inner := matches[0][0] / matches[0][1]).file()
        if is_video(matches[0][1]) and isinstance(file, OnDisk) and inner.is_file():
            return of_video(given, file.path)
        if not inner.is_file():
            matches = [(inner, name) for name in inner.names()]
    names = [name for _, name in matches]
    groups = [*_groups(images_among(names)), *_groups(arrays_among(names))]
    if not groups:
        raise InputError(f"{flag} {given} names no images in {place}. It is relative to --data.")
    if len({folder for folder, _ in matches}) > 1:
        raise InputError(f"{flag} {given} names images in several folders. Name one of them.")
    folder = matches[0][0]
    if flag == "--depth-images" and len(groups) == 2 and arrays_among(names):
        return _of_files(given, folder, Series.of_depth(folder, names).images)
    if len(groups := [one for one in groups if images_among(one)] or groups) > 1:
        patterns = " or ".join(_wildcard(group, folder.names()) for group in groups)
        raise InputError(f"{flag} {given} names several series of images. Choose {patterns}.")
    return _of_files(given, folder, groups[0])


def _matching(folder: Tree, part: str) -> list[str]:
    names = folder.names()
    if part in names or not re.search(r"[*?[]", part):
        return [part]
    return sorted(name for name in names if fnmatchcase(name, part))


def _of_files(name: str, folder: Tree, images: list[str]) -> Sensor[Source]:
    files = FrameFiles(folder, dict(enumerate(images)))

    @cache
    def order() -> list[int]:
        return sorted(files.frames, key=lambda index: natural_key(images[index]))

    def read(share: float) -> Pixels:
        return files.pixels(order()[round(share * (len(images) - 1))], None)

    return Sensor(name, len(images), read, Series(folder, images))


def _groups(names: list[str]) -> list[list[str]]:
    """Divide a folder's images into series. If there is just one, it keeps any stray files."""
    by_pattern = defaultdict(list)
    for name in names:
        by_pattern[pattern_of(name)].append(name)
    least = max(2, _STRAY * max(map(len, by_pattern.values()), default=0))
    groups = [
        part for group in by_pattern.values() if len(group) >= least for part in _halves(group)
    ]
    if len(groups) > 1 and 2 * sum(map(len, groups)) > len(names):
        return groups
    return [names] if names else []


def _halves(names: list[str]) -> Iterator[list[str]]:
    """Part ``I1_007.png`` from ``I2_007.png``, and ``7.jpg`` from ``7.png``."""
    rows = list(map(fields_of, names))
    for index, column in enumerate(zip(*rows, strict=False)):
        if len(values := sorted(set(column))) == 2:
            others = {(*row[:index], *row[index + 1 :]) for row in rows}
            if len(others) > 2 and len(others) < 0.6 * len(rows):
                for value in values:
                    yield [name for name, own in zip(names, column, strict=True) if own == value]
                return
    yield names


def _wildcard(group: list[str], among: set[str]) -> str:
    """A wildcard pattern that picks out the group's files, such as ``frame-*.depth.png``."""
    rows = list(map(fields_of, group))
    if len(set(map(len, rows))) > 1:
        return "*"
    parts = [glob.escape(one[0]) if len(set(one)) == 1 else "*" for one in zip(*rows, strict=True)]
    loose = re.sub(r"\*+", "*", "".join(parts))
    strict = loose.replace("*", "[0-9]*", 1) if loose.startswith("*") else loose
    others = among - set(group)
    for pattern in (loose, loose.replace("*", "*[0-9]"), strict):
        if not any(fnmatchcase(name, pattern) for name in others):
            return pattern
    return loose
