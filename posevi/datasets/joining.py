"""Pairing the images of two sensors into numbered frames, by file number or by time."""

import logging
import math
import posixpath
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import mode
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from posevi.datasets import depth_images
from posevi.datasets.file_names import (
    Stamps,
    arrays_among,
    frame_keys,
    images_among,
    in_seconds,
    stamps_of,
    stem_of,
    step_of,
)
from posevi.datasets.recording import Pair
from posevi.datasets.streams import FrameFiles, Half, Stream, VideoStream
from posevi.errors import InputError
from posevi.formats.file_tree import Tree, lines_of, natural_key
from posevi.formats.text import is_number, to_number
from posevi.geometry import Array

Item = TypeVar("Item")
Indices = NDArray[np.int64]

_TOLERANCE_S = 0.02  # the largest time between the two images of a frame, as in TUM's benchmark
_TOLERANCE_PERIODS = 0.25  # the same as a fraction of the frame period, for slow cameras
_TRIGGERED_S, _TRIGGERED_FRACTION = (
    0.001,
    0.8,
)  # Two cameras share a hardware trigger if this fraction of their times agree this closely.
_SHORTEST_PERIOD_MS = 8
_log = logging.getLogger("posevi")


class Joined(NamedTuple, Generic[Item]):
    left: dict[int, Item]
    partner: dict[int, Item]
    times: Array
    partner_times: dict[int, float]


def join_by_time(
    left: Mapping[float, Item], partner: Mapping[float, Item], place: object, listed: bool = False
) -> Joined[Item]:
    """Pair two sensors' items by time. Frames are numbered in the order of the left times.

    An empty item stands for an image that is listed but missing. If the cameras share a trigger, an
    unpaired image of the partner shows that a left image is missing, and also gets a frame. That
    does not apply if the left times come from a list (``listed``).
    """
    times, others = (np.array(sorted(stamps), float) for stamps in (left, partner))
    triggered = len(mutually_nearest(times, others, _TRIGGERED_S)[0])
    period = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    tolerance_s = max(_TOLERANCE_S, _TOLERANCE_PERIODS * period)
    if not listed and triggered and triggered >= _TRIGGERED_FRACTION * max(len(times), len(others)):
        alone = np.delete(others, mutually_nearest(times, others, tolerance_s)[1])
        times = np.sort(np.r_[times, alone[(times[0] < alone) & (alone < times[-1])]])
    frames, partners = mutually_nearest(times, others, tolerance_s)
    if len(times) and len(others) and not len(frames):
        raise InputError(
            f"No two images of {place} were taken within {tolerance_s:.3g} s of each other: one "
            f"camera's run from {times[0]:.3f} to {times[-1]:.3f} s, the other's from "
            f"{others[0]:.3f} to {others[-1]:.3f} s. Put both on one clock."
        )
    lefts = enumerate(map(left.get, times.tolist()))
    partner_times = dict(zip(frames.tolist(), others[partners].tolist(), strict=True))
    return Joined(
        {frame: item for frame, item in lefts if item},
        {frame: partner[time] for frame, time in partner_times.items() if partner[time]},
        times,
        partner_times,
    )


def mutually_nearest(times: Array, others: Array, tolerance_s: float) -> tuple[Indices, Indices]:
    """The indices of the mutual nearest neighbours in two sorted arrays, within the tolerance."""
    if not (len(times) and len(others)):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    rows, nearest = np.arange(len(times)), _nearest(others, times)
    mutual = _nearest(times, others[nearest]) == rows
    kept = mutual & (abs(others[nearest] - times) <= tolerance_s)
    return rows[kept], nearest[kept]


def _nearest(increasing: Array, wanted: Array) -> Indices:
    return np.searchsorted((increasing[1:] + increasing[:-1]) / 2, wanted)


class Series(NamedTuple):
    """One camera's images in a folder, and the file that lists their times, if there is one."""

    folder: Tree
    images: list[str]
    listing: Tree | None = None

    @classmethod
    def all_in(cls, folder: Tree, listing: Tree | None = None) -> "Series":
        return cls(folder, images_among(folder.names()), listing)

    @classmethod
    def of_depth(
        cls, folder: Tree, names: Collection[str], listing: Tree | None = None
    ) -> "Series":
        """The depth images among ``names``, or the arrays if the images are only previews."""
        images, arrays = images_among(names), arrays_among(names)
        if arrays and (len(images) < len(arrays) or not _holds_depth(folder, images[0])):
            return cls(folder, arrays, listing)
        return cls(folder, images, listing)

    @property
    def is_listed(self) -> bool:
        return self.listing is not None and self.listing.is_file()


def join_files(left: Series, partner: Series | None = None) -> Pair:
    """Pair two series of images by time, by number, or else in the natural order of their names."""
    partner = partner or Series(left.folder, [])
    place, first, second = f"{left.folder} and {partner.folder}", _stamps(left), _stamps(partner)
    if first and second and _are_milliseconds(first, second):
        first, second = (
            Stamps({number / 1000: name for number, name in one.names.items()}, are_times=True)
            for one in (first, second)
        )
    if first and second and first.are_times and (second.are_times or not second.names):
        joined = join_by_time(first.names, second.names, place, left.is_listed)
        streams = FrameFiles(left.folder, joined.left), FrameFiles(partner.folder, joined.partner)
        return Pair(*streams, joined.times, joined.partner_times)
    if first and second:
        lefts, partners = (
            {int(number): name for number, name in one.names.items()} for one in (first, second)
        )
    else:
        keys = frame_keys(left.images), frame_keys(partner.images)
        frame_of = {key: frame for frame, key in enumerate(sorted({*keys[0], *keys[1]}))}
        lefts, partners = ({frame_of[key]: name for key, name in one.items()} for one in keys)
    if lefts and partners and not lefts.keys() & partners.keys():
        return join_in_order(left, partner)
    if shift := _shift(sorted(lefts), sorted(partners)):
        _log.warning(
            f"The images of {place} are as many, but numbered from {min(lefts)} and from "
            f"{min(lefts) + shift}. They are paired by number: if {lefts[min(lefts)]} and "
            f"{partners[min(partners)]} were taken together, the poses will be wrong."
        )
    streams = FrameFiles(left.folder, lefts), FrameFiles(partner.folder, partners)
    return Pair(*streams, stride=_stride(sorted(lefts)))


def join_in_order(left: Series | Path, partner: Series | Path | None = None) -> Pair:
    """Pair videos, or images whose names share no numbers: the first with the first, and so on."""

    def stream_of(source: Series | Path) -> Stream:
        if isinstance(source, Path):
            return VideoStream(source)
        return FrameFiles(source.folder, dict(enumerate(sorted(source.images, key=natural_key))))

    first = stream_of(left)
    second = stream_of(partner) if partner else FrameFiles(Tree(()), {})
    counts = len(first.frames), len(second.frames)
    if partner and abs(counts[0] - counts[1]) > isinstance(first, VideoStream):
        raise InputError(
            f"The images of {first} and {second} do not pair up: they share no numbers or times, "
            f"and there are {counts[0]} and {counts[1]} of them. Give as many of each."
        )
    if partner:
        _log.info(f"Pairing in order, from {first.label(0)} and {second.label(0)} on.")
    return Pair(first, second, first.video.times if isinstance(first, VideoStream) else np.empty(0))


def side_by_side(whole: Pair) -> Pair:
    """The stereo pair in the two halves of ``whole.left``."""
    return replace(whole, left=Half(whole.left, 0), partner=Half(whole.left, 1))


def _holds_depth(folder: Tree, image: str) -> bool:
    try:
        depth_images.checked(FrameFiles(folder, {0: image}).pixels(0, None), image)
    except InputError:
        return False
    return True


def _stamps(series: Series) -> Stamps | None:
    if series.listing and series.is_listed and (names := _listed(series.listing, series.images)):
        return Stamps(names, are_times=True)
    return stamps_of(series.images, series.folder)


def _are_milliseconds(first: Stamps, second: Stamps) -> bool:
    """Whether the numbers in the names are times in milliseconds, and not frame numbers.

    They are if they are far apart, and the two sensors mostly have different ones.
    """
    if first.are_times or second.are_times:
        return False
    far_apart = min(step_of(first.names), step_of(second.names)) >= _SHORTEST_PERIOD_MS
    shared = first.names.keys() & second.names.keys()
    return far_apart and 2 * len(shared) < min(len(first.names), len(second.names))


def _shift(first: list[int], second: list[int]) -> int:
    """The constant offset between two numberings, as when they start from 0 and 1; else 0."""
    if len(first) != len(second):
        return 0
    shifts = {later - earlier for earlier, later in zip(first, second, strict=True)}
    return shifts.pop() if len(shifts) == 1 else 0


def _stride(numbers: list[int]) -> int | None:
    """The regular step between frame numbers, or None if they are irregular.

    With images 0, 5 and 10 the step is 5, so no frames count as missing between them.
    """
    steps = [later - earlier for earlier, later in pairwise(numbers)] or [1]
    return mode(steps) if mode(steps) == math.gcd(*steps) else None


def _listed(index: Tree, images: list[str]) -> dict[float, str]:
    """Read a list of times and paths. Images are found even if their suffix has been changed."""
    by_stem, present = {stem_of(name): name for name in images}, set(images)
    stamps: list[float] = []
    names = []
    for place, line in lines_of(index):
        stamp, *paths = (field.strip("\"' ") for field in re.split(r"[\s,;]+", line, maxsplit=1))
        if not stamps and not is_number(stamp):  # a heading
            continue
        stamps.append(int(stamp) if stamp.isdecimal() else to_number(stamp, place))
        name = posixpath.basename(paths[0].replace("\\", "/")) if paths else f"{stamp}.png"
        names.append(name if name in present else by_stem.get(stem_of(name), ""))
    if 2 * len(set(stamps)) < len(stamps):
        _log.warning(f"{index} is not used: its times have lost digits, as in a spreadsheet.")
        return {}
    if images and not any(names):
        _log.warning(f"{index} is not used: it lists none of the images, such as {images[0]}.")
        return {}
    if unlisted := len(by_stem) - len(set(filter(None, names))):
        _log.warning(f"{index} leaves out {unlisted} of the images.")
    return dict(zip(in_seconds(stamps), names, strict=True))
