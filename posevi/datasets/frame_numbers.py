"""Parsing the range of ``--frames``, and describing sets of frame numbers in messages."""

import math
import re
from collections.abc import Collection, Iterable

from posevi.errors import InputError

_RANGE = re.compile(r"\s*(\d{0,10})\s*:\s*(\d{0,10})\s*", re.ASCII)
_MAX_RUNS_SHOWN = 6


def parse_range(text: str | None) -> slice:
    """``"10:20"`` as a slice of frame numbers. The end is excluded; either may be left open."""
    if text is None:  # no --frames
        return slice(None)
    match = _RANGE.fullmatch(text)
    if not match:
        raise InputError(
            f"{text!r} is not a range of frames. Write START:END with the end excluded, "
            "as in 0:20, 100: or :50."
        )
    start, stop = (int(number) if number else None for number in match.groups())
    if stop is not None and stop <= (start or 0):
        raise InputError(f"The range {text} holds no frames: its end is excluded. Raise the end.")
    return slice(start, stop)


def bounds(span: slice) -> tuple[float, float]:
    """The first frame of a range and the one after its last, which may be infinite."""
    return span.start or 0, math.inf if span.stop is None else span.stop


def within(frames: Iterable[int], span: slice) -> list[int]:
    """The frames whose numbers, not positions, lie in a range from `parse_range`."""
    start, stop = bounds(span)
    return [frame for frame in frames if start <= frame < stop]


def runs(frames: Collection[int]) -> list[tuple[int, int]]:
    """The first and last frame of each run of consecutive frames."""
    present = set(frames)
    firsts = sorted(frame for frame in present if frame - 1 not in present)
    lasts = sorted(frame for frame in present if frame + 1 not in present)
    return list(zip(firsts, lasts, strict=True))


def rows_of(frames: list[int], count: int, file: str, remedy: str) -> list[int]:
    """The frame that each of a file's ``count`` rows belongs to. Raises if that is in doubt.

    There is a row for each image or, where images are missing or were thinned out, for each number
    up to the last image's. Any other count may mean another rate or another start.
    """
    first, last = frames[0], frames[-1]
    stride = math.gcd(*(frame - first for frame in frames)) or 1
    if count == len(frames):
        return frames
    for span in (range(first, last + 1, stride), range(first, last + 1)):
        if count == len(span):
            return list(span)
    if last < count <= last + stride:
        return list(range(count))
    raise InputError(
        f"{file} has {count} rows for {len(frames)} images, numbered {describe(frames)}, so it is "
        f"not clear which row is whose. {remedy}"
    )


def describe(frames: Collection[int]) -> str:
    """Describe frame numbers in a short form, such as ``0-9, 12, 20-50``."""
    parts = [f"{first}-{last}" if last > first else str(first) for first, last in runs(frames)]
    if len(parts) > _MAX_RUNS_SHOWN:
        parts[_MAX_RUNS_SHOWN - 1 : -1] = ["..."]
    return ", ".join(parts) or "none"
