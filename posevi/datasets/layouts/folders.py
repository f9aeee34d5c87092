"""Plain folders: ``left`` and ``right``, or ``rgb`` and ``depth``, or names like these.

Both series may also share one folder, as ``left01.png`` and ``right01.png`` do.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from posevi.datasets.calibration import from_folder
from posevi.datasets.file_names import images_among, in_seconds, pattern_of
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
    images = images_among(names)
    if chosen := choose_sensors(names - set(images), hints.depth):
        kind, *folders = chosen
        left, partner = (Series.all_in(_innermost(place / folder)) for folder in folders)
        if left.images:
            return Folders(name, place, kind, left, partner)
    by_pattern = defaultdict(list)
    for image in images:
        by_pattern[pattern_of(image)].append(image)
    series = [pattern for pattern, names in by_pattern.items() if len(names) > 1]
    if chosen := choose_sensors(series, hints.depth):
        kind, *patterns = chosen
        return Folders(name, place, kind, *(Series(place, by_pattern[one]) for one in patterns))
    return None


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
