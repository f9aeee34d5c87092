"""Plain folders and videos, under any names."""

import logging
import shlex
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from posevi.datasets.calibration import calibrated_folders, from_files, from_folder
from posevi.datasets.file_names import in_seconds
from posevi.datasets.frame_numbers import rows_of
from posevi.datasets.joining import Series, join_files, join_in_order, side_by_side
from posevi.datasets.layouts import tum_rgbd
from posevi.datasets.layouts.kitti.roots import is_kittis
from posevi.datasets.parallax import is_reversed
from posevi.datasets.recording import RGBD, STEREO, Calibrated, Hints, Pair, Recording
from posevi.datasets.sensors import (
    Sensor,
    cameras_among,
    choose_sensors,
    listing,
    may_be_depth,
    naming,
)
from posevi.datasets.series import Source, named_series, of_video, series_in, videos_in
from posevi.datasets.truth import Truth, read_truth
from posevi.errors import InputError
from posevi.formats.file_tree import Layer, OnDisk, Tree, content_of, first_file
from posevi.formats.trajectories import parse_times
from posevi.geometry import Array, Rig

_TIMES = ("times.txt", "timestamps.txt")
_TRUTHS = ("groundtruth.txt", "ground_truth.txt", "poses.txt")
_DEEPEST = 3  # levels of folders above the images, as in camera/left/data
_MAX_FOLDERS = 100  # in one folder
_STRAY = 0.1  # beside the longest series, one that is this much shorter is not a second camera
_log = logging.getLogger("posevi")


def find(place: Tree, name: str, hints: Hints) -> Recording | None:
    """A stereo pair, or colour and depth, among the series of images in and below ``place``."""
    if chosen := choose_sensors(_survey(place), hints.depth):
        return Folders(name, place, hints, *chosen)
    return None


def from_flags(place: Tree, name: str, hints: Hints) -> Recording:
    """The recording that ``--images`` and its companions name."""
    assert hints.images
    left = named_series(place, hints.images, "--images")
    partners = [(STEREO, hints.right_images, "--right-images")]
    partners.insert(hints.depth != "image", (RGBD, hints.depth_images, "--depth-images"))
    for kind, given, flag in partners:
        if given:
            return Folders(name, place, hints, kind, left, named_series(place, given, flag))
    return _of_one_series(name, place, hints, left)


def from_video(path: Path, hints: Hints) -> Recording:
    return _of_one_series(path.stem, Tree((OnDisk(path),)), hints, of_video(path.name, path))


def last_resort(place: Tree, name: str, hints: Hints) -> Recording | None:
    """A folder with one series of images. For several, raise an error that lists them."""
    sensors = _survey(place)
    main = _long(sensors)
    if len(main) == 1 and cameras_among(main):
        return _of_one_series(name, place, hints, main[0])
    if not sensors:
        return None
    raise _in_doubt(place, hints, sensors, "which images are what")


def _of_one_series(name: str, place: Tree, hints: Hints, sensor: Sensor[Source]) -> Recording:
    if hints.side_by_side:
        return Folders(name, place, hints, STEREO, sensor)
    raise InputError(
        f"{place} has one series of images ({sensor}), and a recording needs two. Name the other "
        "with --right-images or --depth-images, or add --side-by-side if each holds both views."
    )


class Folders(Recording):
    source = "folders"

    def __init__(
        self, name: str, place: Tree, hints: Hints, kind: str, *sensors: Sensor[Source]
    ) -> None:
        """``place`` is a folder or a video. A stereo pair in one sensor is side by side."""
        super().__init__(name, place)
        self.kinds, self._folder, self._hints, self._sensors = (kind,), place, hints, sensors
        self._beside = place
        if hints.images and tum_rgbd.find(place, name, hints):
            self.depth_scale = tum_rgbd.TumRgbd.depth_scale

    def search_also(self, above: Layer) -> None:
        """Look in this folder too for the calibration, the times and the ground truth."""
        self._beside = Tree((*self._beside.layers, above))

    def pair(self, kind: str) -> Pair:
        return self._pair

    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        wanted = {STEREO: "both cameras and the pose between them", RGBD: "the colour camera"}[kind]
        lacking = f"{self} needs a calibration. Give --camera a file with {wanted}."
        return from_folder(self._beside, kind, hints, lacking)

    def times(self) -> Array:
        """Those in the names or the video, or else a file's, with a line for each left image."""
        file = first_file(*(self._beside / name for name in _TIMES))
        if len(self._pair.times) or not file.is_file():
            return self._pair.times
        stated, frames = parse_times(*content_of(file)), sorted(self._pair.left.frames)
        owners = rows_of(frames, len(stated), str(file), "Give it one time for each image.")
        return np.interp(np.arange(owners[-1] + 1), owners, in_seconds(stated.tolist()))

    def truth(self, hints: Hints) -> Truth:
        file, times = first_file(*(self._beside / name for name in _TRUTHS)), np.empty(0)
        with suppress(InputError):  # `Sequence` warns of the times itself
            times = self.times()
        return read_truth(file, sorted(self._pair.left.frames), times)

    @cached_property
    def _pair(self) -> Pair:
        """Join the sensors, put a guessed stereo pair in order, and say what was guessed."""
        sensors, pair = self._sensors, self._joined(self._sensors)
        is_guessed = len(sensors) == 2 and not self._hints.images
        exchange = self.kinds == (STEREO,) and self._is_reversed(pair)
        if exchange is None and is_guessed and not naming(*sensors):
            raise _in_doubt(
                self._folder, self._hints, list(sensors), "which camera is the left one"
            )
        if exchange and self._hints.right_images:
            _log.warning(
                "The disparity is negative, so --images seems to name the right camera and "
                "--right-images the left one. Exchange them, or check the calibration."
            )
        elif exchange:
            if not is_guessed or naming(*sensors):
                _log.warning("Going by their disparity, the left and right images are exchanged.")
            sensors, halves = sensors[::-1], replace(pair, left=pair.partner, partner=pair.left)
            pair = self._joined(sensors) if is_guessed else halves
        if is_guessed:
            _log.info(f"Reading {self.name} as {_flags(self.kinds[0], *sensors)}.")
        return pair

    def _joined(self, sensors: tuple[Sensor[Source], ...]) -> Pair:
        sources = [sensor.source for sensor in sensors]
        files = [source for source in sources if isinstance(source, Series)]
        pair = join_files(*files) if files == sources else join_in_order(*sources)
        return pair if sources[1:] else side_by_side(pair)

    def _is_reversed(self, pair: Pair) -> bool | None:
        with suppress(InputError):  # `Sequence` reports a missing or unsuitable calibration
            files = self._hints.camera or calibrated_folders(self._beside)[:1]
            rig = files and from_files(files, STEREO, self._hints)
            if isinstance(rig, Rig):
                return is_reversed(pair, rig)
        return False


def _survey(folder: Tree, path: str = "", depth: int = 0) -> list[Sensor[Source]]:
    """The series in and below a folder, except in subfolders that are recordings of their own."""
    found, videos = series_in(folder, path), []
    names = folder.names() if depth < _DEEPEST and not (depth and found) else set()
    files = {name for one in found if isinstance(one.source, Series) for name in one.source.images}
    children = [name for name in sorted(names - files) if not (folder / name).is_file()]
    for child in children if len(children) <= _MAX_FOLDERS else ():
        if not is_kittis(child):
            inner = _survey(folder / child, f"{path}/{child}".lstrip("/"), depth + 1)
            found += [] if choose_sensors(inner, None) else inner
    if not depth and all(map(may_be_depth, found)):  # beside images, a video is only a preview
        videos = videos_in(folder, path)
    return found + videos


def _flags(kind: str, left: Sensor[Source], partner: Sensor[Source]) -> str:
    flag = "--right-images" if kind == STEREO else "--depth-images"
    return f"--images {_quoted(left.name)} {flag} {_quoted(partner.name)}"


def _long(sensors: list[Sensor[Source]]) -> list[Sensor[Source]]:
    longest = max((one.count for one in sensors), default=0)
    return [one for one in sensors if one.count > _STRAY * longest]


def _in_doubt(place: Tree, hints: Hints, found: list[Sensor[Source]], what: str) -> InputError:
    """An error that lists the series, with the likeliest flags for the user to correct."""
    sensors = _long(found)
    depths = [one for one in sensors if may_be_depth(one)]
    left, *others = [one for one in sensors if one not in depths] or sensors
    if hints.side_by_side or not (others or depths[left in depths :]):
        flags = f"--images {_quoted(left.name)}" + " --side-by-side" * hints.side_by_side
    elif depths and left not in depths:
        flags = _flags(RGBD, left, depths[0])
    else:
        flags = _flags(STEREO, left, min(others, key=lambda one: abs(one.count - left.count)))
    cameras = "".join(f" --camera {_quoted(str(file))}" for file in hints.camera)
    return InputError(
        f"Cannot tell {what} in {place}. It holds:\n{listing(found)}\nSay it with flags, as in:\n"
        f"  posevi odometry --data {_quoted(str(place))} {flags}{cameras}"
    )


def _quoted(text: str) -> str:
    """In double quotes if needed, which the shells of Linux, macOS and Windows all understand."""
    return text if shlex.quote(text) == text else f'"{text}"'
