"""The frame numbers and times in the names of files."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from posevi.formats.file_tree import natural_key
from posevi.formats.images import ARRAY_SUFFIX, IMAGE_SUFFIXES

_NUMBER = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_SECONDS_AND_FRACTION = re.compile(r"(?<!\d)(1\d{9})[_-](\d{9}|\d{6}|\d{3})(?!\d)", re.ASCII)
_DATE = re.compile(
    r"(?<!\d)(20\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)(?:\D?(\d{3,9}))?(?!\d)", re.ASCII
)
_LARGEST_FRAME, _WIDEST_STRIDE = 10**8, 1000  # numbers beyond either are times
_UNITS_A_SECOND = (1, 10**3, 10**6, 10**9)
_PLAUSIBLE_EPOCH_S = (3e8, 4e9)
_LONGEST_PERIOD_S = 2.5


class Stamps(NamedTuple):
    """File names by the frame number or the time in seconds that they show."""

    names: dict[float, str]
    are_times: bool = False


def numbered(names: Iterable[str], *suffixes: str) -> dict[int, str]:
    """The file names that are a frame number and one of ``suffixes``, by that number."""
    parts = ((name, *name.partition(".")) for name in sorted(names))
    return {
        int(stem): name
        for name, stem, _, suffix in parts
        if stem.isdecimal() and len(stem) < 20 and suffix.lower() in suffixes
        if int(stem) < _LARGEST_FRAME
    }


def images_among(names: Iterable[str]) -> list[str]:
    return sorted(name for name in names if name.rpartition(".")[2].lower() in IMAGE_SUFFIXES)


def is_array(name: str) -> bool:
    return name.lower().endswith(f".{ARRAY_SUFFIX}")


def arrays_among(names: Iterable[str]) -> list[str]:
    return sorted(filter(is_array, names))


def stem_of(name: str) -> str:
    return name.rpartition(".")[0]


def pattern_of(name: str) -> str:
    """What the names of one series share, as in ``frame-#.depth``."""
    return _NUMBER.sub("#", stem_of(name))


def fields_of(name: str) -> list[str]:
    """A file name in pieces: its numbers, the text between them, and its suffix."""
    stem, dot, suffix = name.rpartition(".")
    return [*re.split(f"({_NUMBER.pattern})", stem), dot, suffix]


def stamps_of(images: Collection[str], place: object) -> Stamps | None:
    """None unless a number tells the images apart. One named unlike the others is left out."""
    patterns = Counter(map(pattern_of, images)).most_common(1)
    if not patterns or "#" not in patterns[0][0] or 2 * patterns[0][1] <= len(images):
        return None if images else Stamps({})
    series = [name for name in images if pattern_of(name) == patterns[0][0]]
    stamps = _dated(series) or _counted(series)
    if stamps and (strays := sorted(set(images) - set(stamps.names.values()))):
        logging.getLogger("posevi").warning(
            f"Left out of {place}: {strays[0]}{f' and {len(strays) - 1} more' * (len(strays) > 1)}"
            ", named unlike the other images, or with the number of another."
        )
    return stamps


def step_of(stamps: Iterable[float]) -> float:
    return median([later - earlier for earlier, later in pairwise(sorted(set(stamps)))] or [0])


def in_seconds(stamps: list[float]) -> list[float]:
    """The unit is the one that gives a date of our age, or else a camera's frame rate."""
    step = step_of(stamps)
    earliest, latest = _PLAUSIBLE_EPOCH_S
    by_date = [
        unit
        for unit in _UNITS_A_SECOND
        if stamps and earliest < stamps[0] / unit < latest and step / unit < 4 * _LONGEST_PERIOD_S
    ]
    by_rate = [unit for unit in _UNITS_A_SECOND if step / unit < _LONGEST_PERIOD_S]
    unit = (*by_date, *by_rate, _UNITS_A_SECOND[-1])[0]
    return [stamp / unit for stamp in stamps]


def frame_keys(names: list[str]) -> dict[tuple, str]:
    """The names by natural sort keys that both images of a frame share.

    The keys leave out the words that all of the names have, such as the sensor's name.
    """
    words = [re.findall(r"[^\W\d_]+|[\d.]+", stem_of(name).lower()) for name in names]
    common = set(words[0]).intersection(*words) if words[1:] else set()
    keys = (
        " ".join(word for word in row if word not in common or word[0].isdigit()) for row in words
    )
    return dict(zip(map(natural_key, keys), names, strict=True))


def _counted(series: list[str]) -> Stamps | None:
    """By the one number that changes. Where a counter and a time do, by the time."""
    stems = (_SECONDS_AND_FRACTION.sub(r"\1.\2", stem_of(name)) for name in series)
    rows = [_NUMBER.findall(stem) for stem in stems]
    if len(set(map(len, rows))) > 1:
        return None
    columns = list(zip(*rows, strict=True))
    changing = [column for column in columns if len(set(column)) > 1] or columns[-1:]
    for column in changing:
        numbers = [float(text) if "." in text else int(text) for text in column]
        has_fraction = any("." in text for text in column)
        if has_fraction or max(numbers) >= _LARGEST_FRAME or step_of(numbers) >= _WIDEST_STRIDE:
            return Stamps(dict(zip(in_seconds(numbers), series, strict=True)), are_times=True)
    if len(changing) > 1:
        return None
    return Stamps(dict(zip(map(int, changing[0]), series, strict=True)))


def _dated(series: list[str]) -> Stamps | None:
    """By a date and a time of day, which are taken as UTC."""
    names = {}
    for name in series:
        if not (found := _DATE.search(stem_of(name))):
            return None
        year, month, day, hour, minute, second = map(int, found.groups()[:6])
        try:
            moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        except ValueError:
            return None
        names[moment.timestamp() + float(f"0.{found[7] or 0}")] = name
    counter_follows = any(b - a < 0.0015 for a, b in pairwise(sorted(names)))
    return Stamps(names, True) if len(names) == len(series) and not counter_follows else None
