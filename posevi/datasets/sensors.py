"""Which series of images are a stereo pair, or colour and depth.

The images decide. Names only break ties, and stand in where the images cannot be read or have too
little texture. Folders and the topics of a bag follow the same rules.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Generic, TypeVar

import numpy as np

from posevi.datasets.parallax import Likeness, likeness
from posevi.datasets.recording import RGBD, STEREO
from posevi.datasets.streams import SAMPLED_FRACTIONS
from posevi.errors import InputError
from posevi.formats.images import Pixels

Source = TypeVar("Source")

_EQUAL_LENGTH = 0.8  # the least ratio of two series' lengths, which allows for dropped frames
_MAX_COMPARED = 8  # among more series than this, only those with matching names are compared
_LEAST_SIDE = 8  # a smaller array is a matrix, such as a pose
_SAME_SHAPE = 0.01
_LEAST_LEVELS = 16  # an image with fewer grey levels is a mask


@dataclass(frozen=True, eq=False)
class Sensor(Generic[Source]):
    """A series of images whose role is not known yet."""

    name: str
    count: int
    read: Callable[[float], Pixels]  # the image at this fraction of the series, as stored
    source: Source

    @cached_property
    def sample(self) -> Pixels | None:
        for share in SAMPLED_FRACTIONS[:3]:
            with suppress(InputError):
                return self.read(share)
        return None

    @cached_property
    def is_deep(self) -> bool:
        """Whether the images have one channel of more than 8 bits, as depth images do."""
        pixels = self.sample
        if pixels is None or pixels.dtype == np.uint8:
            return False
        return pixels.ndim == 2 or bool((pixels == pixels[..., :1]).all())

    @property
    def is_named_depth(self) -> bool:
        return self.says("depth(?!.?cam)")  # a depth camera has colour images too

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.name, re.IGNORECASE))

    def __str__(self) -> str:
        if self.sample is None:
            return f"{self.name}: {self.count} files that cannot be read as images"
        (height, width, *channels), kind = self.sample.shape, self.sample.dtype
        values = "floating-point" if kind.kind == "f" else f"{8 * kind.itemsize}-bit"
        colour = "colour" if channels else "grey"
        return f"{self.name}: {self.count} images, {width}×{height}, {values} {colour}"


Choice = tuple[str, Sensor[Source], Sensor[Source]]


def choose_sensors(sensors: Sequence[Sensor[Source]], depth: str | None) -> Choice[Source] | None:
    """The kind of pair and its two sensors, or None if there is none or if it is in doubt.

    A stereo pair comes first, unless ``depth`` asks for depth images. The order of its two cameras
    is that of their names, and is to be checked with `parallax.is_reversed`.
    """
    if len(sensors) < 2:
        return None
    sensors = sorted(sensors, key=lambda one: (len(one.name), one.name))
    cameras = cameras_among(sensors)
    rgbd = _colour_and_depth(cameras, sensors)
    if rgbd and depth == "image":
        return rgbd
    # Beside depth, a second series is more likely an undistorted copy or infrared than a partner.
    return _stereo(cameras, named_only=bool(rgbd) and depth != STEREO) or rgbd


def cameras_among(sensors: Sequence[Sensor[Source]]) -> list[Sensor[Source]]:
    """The sensors that may be cameras. Some cameras store 16 bits, as depth images do."""
    return [
        one
        for one in sensors
        if not (one.is_named_depth or one.name.endswith(".npy"))
        if one.sample is None or min(one.sample.shape[:2]) >= _LEAST_SIDE
    ]


def may_be_depth(sensor: Sensor[Source]) -> bool:
    """Disparity looks like depth, and only its name tells it apart."""
    pixels = sensor.sample
    is_image = pixels is not None and min(pixels.shape[:2]) >= _LEAST_SIDE
    return sensor.is_named_depth or (sensor.is_deep and is_image and not sensor.says("disp"))


def listing(sensors: Sequence[Sensor[Source]], most: int = 12) -> str:
    lines = [f"  {sensor}" for sensor in sensors[:most]]
    return "\n".join(lines + [f"  and {len(sensors) - most} more"] * (len(sensors) > most))


def _colour_and_depth(
    cameras: list[Sensor[Source]], sensors: list[Sensor[Source]]
) -> Choice[Source] | None:
    def rank(colour: Sensor[Source], depth: Sensor[Source]) -> tuple[int, ...]:
        return (
            depth.is_deep and not colour.is_deep,
            _are_as_long(colour, depth),
            _have_one_shape(colour, depth),
            _is_textured(colour),
            depth.is_named_depth,
            depth.says("align|regist"),
            colour.says(r"rgb|colou?r(?![a-z]{2})"),
            len(_words(colour) & _words(depth)),
            colour.says("image|img"),
            colour.says("left"),
            not depth.says(r"\.npy$"),
        )

    ranks = {
        (colour, depth): rank(colour, depth)
        for depth in filter(may_be_depth, sensors)
        for colour in cameras
        if colour is not depth
        # Without the name, the content must leave no doubt.
        if depth.is_named_depth or (all(rank(colour, depth)[:3]) and not _has_twin(depth, cameras))
    }
    top = max(ranks.values(), default=None)
    best = [pair for pair, one in ranks.items() if one == top]
    # Of "depth" and "depth_filtered", or "cam0" and "cam1", take the first. Others are in doubt.
    if best and all(all(map(_stands_for, best[0], other)) for other in best[1:]):
        return RGBD, *best[0]
    return None


def _stereo(cameras: list[Sensor[Source]], named_only: bool) -> Choice[Source] | None:
    pairs = [pair for pair in permutations(cameras, 2) if _are_alike_in_format(*pair)]
    sided = [pair for pair in pairs if naming(*pair) == "sides"]
    if len(sided) == 1:
        return STEREO, *sided[0]
    pairs = [pair for pair in pairs if _are_as_long(*pair)]
    numbered = [pair for pair in pairs if naming(*pair) == "numbers"]
    undecided = []
    for pair in (sided + numbered)[:_MAX_COMPARED]:
        if (found := _likeness(*pair)) == Likeness.STEREO:
            return STEREO, *pair
        undecided += [pair] * (found == Likeness.UNKNOWN or pair in sided)
    if undecided:
        return STEREO, *undecided[0]
    if named_only or len(cameras) > _MAX_COMPARED:
        return None
    unnamed = (pair for pair in pairs if pair[0].name < pair[1].name and pair not in numbered)
    alike = [pair for pair in unnamed if _likeness(*pair) == Likeness.STEREO]
    return (STEREO, *alike[0]) if len(alike) == 1 else None


def _likeness(first: Sensor[Source], second: Sensor[Source]) -> Likeness:
    def by_frame() -> Iterator[Likeness]:
        if first.sample is not None and second.sample is not None:
            yield likeness(first.sample, second.sample)
        for share in SAMPLED_FRACTIONS[1:3]:
            with suppress(InputError):
                yield likeness(first.read(share), second.read(share))

    found = list(by_frame())
    if 2 * found.count(Likeness.STEREO) > len(found):
        return Likeness.STEREO
    return Likeness.UNLIKE if 2 * found.count(Likeness.UNLIKE) > len(found) else Likeness.UNKNOWN


def naming(first: Sensor[Source], second: Sensor[Source]) -> str | None:
    """Whether the names differ only in left and right ("sides"), or by counting on ("numbers")."""
    a, b = (re.sub("(l)eft|(r)ight", r"\1\2", one.name.lower()) for one in (first, second))
    changes = {(x, y) for x, y in zip(a, b, strict=False) if x != y}
    if len(a) != len(b) or not changes:
        return None
    counted = {(x, y) for x, y in changes if (x + y).isdecimal() and int(y) == int(x) + 1}
    if changes - counted == {("l", "r")}:
        return "sides"
    return "numbers" if changes == counted else None


def _has_twin(sensor: Sensor[Source], cameras: list[Sensor[Source]]) -> bool:
    """Whether a series of 16 bits is one of two cameras, and so is not depth."""
    twins = (other for other in cameras if other.is_deep)
    return any(naming(sensor, other) or naming(other, sensor) for other in twins)


def _stands_for(first: Sensor[Source], other: Sensor[Source]) -> bool:
    stems = [re.sub(r"[*/]*\.\w+$", "", one.name) for one in (first, other)]
    return stems[0] in stems[1] or _words(first) <= _words(other) or bool(naming(first, other))


def _words(sensor: Sensor[Source]) -> set[str]:
    stem = re.sub(r"\.\w+$", "", sensor.name.lower())
    return set(re.findall(r"[a-z]+\d*", stem)) - {"depth"}


def _are_as_long(first: Sensor[Source], second: Sensor[Source]) -> bool:
    return min(first.count, second.count) >= _EQUAL_LENGTH * max(first.count, second.count)


def _are_alike_in_format(first: Sensor[Source], second: Sensor[Source]) -> bool:
    return first.sample is None or second.sample is None or first.is_deep == second.is_deep


def _have_one_shape(first: Sensor[Source], second: Sensor[Source]) -> bool:
    if first.sample is None or second.sample is None:
        return False
    (height, width), (other_height, other_width) = first.sample.shape[:2], second.sample.shape[:2]
    return abs(width * other_height / (height * other_width) - 1) <= _SAME_SHAPE


def _is_textured(sensor: Sensor[Source]) -> bool:
    return sensor.sample is not None and len(np.unique(sensor.sample[::4, ::4])) >= _LEAST_LEVELS
