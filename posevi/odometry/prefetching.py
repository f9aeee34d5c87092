"""A whole sequence: threads prepare the frames ahead while each is tracked in turn."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

from posevi.datasets import Sequence
from posevi.datasets.frame_numbers import describe, within
from posevi.errors import InputError, NoPoseError
from posevi.odometry.journal import Journal
from posevi.odometry.run import Run, conclude
from posevi.odometry.tracker import (
    LONGEST_GAP,
    Prepared,
    Settings,
    State,
    Step,
    Tracker,
    add_depth,
    load_view,
    prepare,
)

_FRAMES_PROBED = 12
_THREADS, _FRAMES_AHEAD = 2, 6


def run_odometry(sequence: Sequence, settings: Settings, span: slice = slice(None)) -> Run:
    """The trajectory over a range of frame numbers. Leaves no file behind."""
    frames = plan(sequence, settings, span)
    with closing(Journal()) as journal:
        deque(track(sequence, settings, frames, journal), maxlen=0)
        return conclude(sequence, settings, journal)


def plan(sequence: Sequence, settings: Settings, span: slice) -> list[int]:
    """The frames that get a pose, missing ones included. Raises if a run could not succeed."""
    present = within(sequence.frames, span)
    if len(present) < 2:
        raise InputError(
            f"Odometry needs two frames or more, and has {len(present)}. Sequence {sequence.name} "
            f"holds frames {describe(sequence.frames)}."
        )
    _probe(sequence, settings, present)
    frames = [sequence.frames[0]]
    for earlier, later in pairwise(sequence.frames):
        frames += range(earlier + 1 if later - earlier <= LONGEST_GAP + 1 else later, later + 1)
    return within(frames, span)


def track(
    sequence: Sequence, settings: Settings, frames: list[int], journal: Journal
) -> Iterator[Step]:
    """Add a step to the journal for each of the frames that it still lacks, and yield it."""
    last = journal.last()
    tracker = Tracker(sequence, settings, last.state if last else State())
    remaining = [frame for frame in frames if not last or frame > last.frame]
    started = time.perf_counter()
    for prepared in _prepared_ahead(sequence, settings, remaining):
        step, now = tracker.advance(prepared), time.perf_counter()
        step, started = replace(step, seconds=now - started), now
        journal.append(step)
        yield step


def _prepared_ahead(
    sequence: Sequence, settings: Settings, frames: list[int]
) -> Iterator[Prepared]:
    pending: deque[Future[Prepared]] = deque()
    pool = ThreadPoolExecutor(_THREADS)
    try:
        for frame in frames:
            pending.append(pool.submit(prepare, sequence, frame, settings))
            if len(pending) > _FRAMES_AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _probe(sequence: Sequence, settings: Settings, frames: list[int]) -> None:
    """A fault that frames all along the range share is the data set's: report it at once."""
    errors = []
    for frame in frames[:: max(1, len(frames) // _FRAMES_PROBED)]:
        try:
            add_depth(sequence, load_view(sequence, frame, settings.features), settings.depth)
        except (InputError, NoPoseError) as error:
            errors.append(error)
        else:
            return
    raise errors[0]
