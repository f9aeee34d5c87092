"""Plain folders: ``left`` and ``right``, or ``rgb`` and ``depth``, or names like these.

Both series may also share one folder, as ``left01.png`` and ``right01.png`` do.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

import numpy as np

from posevi.datasets.calibration import from_folder
from posevi.datasets.file_names import (
    arrays_among,
    images_among,
    in_seconds,
    is_array,
    pattern_of,
    stem_of,
)
from posevi.datasets.joining import Series, join_files
from posevi.datasets.recording import RGBD, STEREO, Calibrated, Hints, Pair, Recording
from posevi.datasets.sensor_names import choose_sensors
from posevi.datasets.truth import Truth, read_truth
from posevi.errors import InputError
from posevi.formats.file_tree import Tree, content_of, first_file
from posevi.formats.trajectories import parse_times
from posevi.geometry import Array

_INNER_FOLDERS = ("data", "images", "image_raw")
_TIMES = ("times.txt", "timestamps.txt")
_TRUTHS = ("groundtruth.txt", "ground_truth.txt", "poses.txt")


def find(place: Tree, name: str, hints: Hints) -> Recording | None:
    names = place.names()
    files = images_among(names) + arrays_among(names)
    subfolders = [one for one in names - set(files) if not (place / one).is_file()]
    if chosen := choose_sensors(subfolders, hints.depth):
        kind, *folders = chosen
        left, partner = (_innermost(place / folder) for folder in folders)
        if found := _paired(name, place, kind, (left, left.names()), (partner, partner.names())):
            return found
    by_pattern = defaultdict(list)
    for file in files:
        if not is_array(file) or "depth" in file.lower():
            by_pattern[pattern_of(file)].append(file)
    series = [pattern for pattern, names in by_pattern.items() if len(set(map(stem_of, names))) > 1]
    if chosen := choose_sensors(series, hints.depth):
        kind, *patterns = chosen
        return _paired(name, place, kind, *((place, by_pattern[one]) for one in patterns))
    return None


def _paired(
    name: str, place: Tree, kind: str, *sensors: tuple[Tree, Collection[str]]
) -> Recording | None:
    """The recording of two sensors, each given as a folder and the names of its files there."""
    left, partner = (Series(folder, images_among(names)) for folder, names in sensors)
    if kind == RGBD:
        partner = Series.of_depth(*sensors[1])
    return Folders(name, place, kind, left, partner) if left.images else None


class Folders(Recording):
    source = "folders"

    def __init__(self, name: str, folder: Tree, kind: str, *series: Series) -> None:
        super().__init__(name, folder)
        self.kinds, self._folder, self._series = (kind,), folder, series

    def pair(self, kind: str) -> Pair:
        return self._pair

    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        wanted = {STEREO: "both cameras and the pose between them", RGBD: "the colour camera"}[kind]
        lacking = f"{self} needs a calibration. Give --camera a file with {wanted}."
        return from_folder(self._folder, kind, hints, lacking)

    def times(self) -> Array:
        """Those in the names, or else a file's, which has a line for each left image."""
        file = first_file(*(self._folder / name for name in _TIMES))
        if len(self._pair.times) or not file.is_file():
            return self._pair.times
        stated, frames = parse_times(*content_of(file)), sorted(self._pair.left.frames)
        stated = np.array(in_seconds(stated.tolist()))
        if len(stated) == len(frames):
            return np.interp(np.arange(frames[-1] + 1), frames, stated)
        if len(stated) == frames[-1] - frames[0] + 1:  # some images are missing
            return np.r_[np.full(frames[0], stated[0]), stated]
        if len(stated) > frames[-1]:  # an excerpt
            return stated
        raise InputError(f"{file} has {len(stated)} times for {len(frames)} frames. Give one each.")

    def truth(self, hints: Hints) -> Truth:
        file = first_file(*(self._folder / name for name in _TRUTHS))
        return read_truth(file, self.times()) if file.is_file() else Truth.unknown()

    @cached_property
    def _pair(self) -> Pair:
        return join_files(*self._series)


def _innermost(folder: Tree) -> Tree:
    names = folder.names()
    return next((folder / inner for inner in _INNER_FOLDERS if inner in names), folder)
