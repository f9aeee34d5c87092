"""Running `Odometry` on a whole sequence, while threads read and prepare the next frames."""

import time
from collections.abc import Iterator
from functools import partial

from posevi.datasets import Sequence
from posevi.datasets.frame_numbers import describe, within
from posevi.errors import InputError
from posevi.odometry.api import Odometry
from posevi.odometry.run import Run, TrackedFrame, conclude
from posevi.odometry.steps import LONGEST_GAP, Settings
from posevi.odometry.tracker import fault_of
from posevi.runtime.workers import map_ahead

_FRAMES_PROBED = 12
_THREADS, _FRAMES_AHEAD = 2, 6


def run_odometry(sequence: Sequence, settings: Settings, span: slice = slice(None)) -> Run:
    """Compute the trajectory over a range of frame numbers, without writing any file."""
    frames, odometry = plan(sequence, settings, span), Odometry(sequence.rig, **settings.options)
    return conclude(odometry, sequence, track(odometry, sequence, settings.depth, frames))


def plan(sequence: Sequence, settings: Settings, span: slice) -> list[int]:
    """The frames that get a pose, missing ones included. Raises if a run could not succeed."""
    present = within(sequence.frames, span)
    if len(present) < 2:
        raise InputError(
            f"Odometry needs two frames or more, and has {len(present)}. Sequence {sequence.name} "
            f"holds frames {describe(sequence.frames)}."
        )
    _probe(sequence, settings, present)
    return within(sequence.with_missing(LONGEST_GAP), span)


def track(
    odometry: Odometry, sequence: Sequence, depth: str, frames: list[int]
) -> Iterator[TrackedFrame]:
    """Track those of the frames that the odometry has not seen yet."""
    last = odometry.last_frame
    remaining = [frame for frame in frames if last is None or frame > last]
    read, started = partial(odometry.read, sequence, depth=depth), time.perf_counter()
    for prepared in map_ahead(read, remaining, _THREADS, _FRAMES_AHEAD):
        step, now = odometry.advance(prepared), time.perf_counter()
        yield TrackedFrame.of(step, now - started, sequence)
        started = now


def _probe(sequence: Sequence, settings: Settings, frames: list[int]) -> None:
    """Raise at once if frames sampled from the whole range all fail, because the data is wrong."""
    odometry, errors = Odometry(sequence.rig, **settings.options), []
    for frame in frames[:: max(1, len(frames) // _FRAMES_PROBED)]:
        if (error := fault_of(odometry.read(sequence, frame, settings.depth))) is None:
            return
        errors.append(error)
    raise errors[0]
