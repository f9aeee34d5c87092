"""Pairing the poses of an estimate with the true ones. Any pose that is left out is reported."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from posevi.datasets.frame_numbers import bounds, describe
from posevi.datasets.joining import mutually_nearest
from posevi.errors import InputError
from posevi.formats.trajectories import Trajectory
from posevi.geometry import Array

TIME_TOLERANCE_S = 0.01

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Pairs:
    """Estimated and true poses, paired row by row."""

    estimate: Array
    truth: Array
    frames: Indices  # the truth's frame numbers: its row numbers, unless it states others
    by: str  # "time", "frame" or "row"
    notes: tuple[str, ...]  # what was left out


def pair_up(
    estimate: Trajectory,
    truth: Trajectory,
    span: slice | None = None,
    time_tolerance_s: float = TIME_TOLERANCE_S,
) -> Pairs:
    """Pair by frame numbers or times where the files have them, else row by row.

    ``span`` selects a range of frames. If the estimate has exactly that many rows, and no frame
    numbers or times, ``span`` also gives its frame numbers.
    """
    true_frames = np.arange(len(truth.poses)) if truth.frames is None else truth.frames
    numbered = estimate.frames is not None and truth.frames is not None
    if estimate.times is not None and truth.times is not None and not numbered:
        by = "time"
        rows, true_rows = mutually_nearest(estimate.times, truth.times, time_tolerance_s)
        _check_overlap_in_time(len(rows), estimate, truth, time_tolerance_s)
    else:
        by = "row" if estimate.frames is None and span is None else "frame"
        frames, true_frames = _frame_numbers(estimate, truth, true_frames, span)
        _, rows, true_rows = np.intersect1d(frames, true_frames, True, return_indices=True)
    notes = _left_out(len(rows), estimate, truth, true_frames[true_rows])
    if by == "frame" and truth.times is not None and truth.frames is None and notes:
        notes += (
            f"{estimate.name} has no times, so each row of {truth.name} was taken for a frame. "
            "If the truth has a rate of its own, give the frames' times with --times.",
        )
    pairs = Pairs(estimate.poses[rows], truth.poses[true_rows], true_frames[true_rows], by, notes)
    if span is not None:
        pairs = _keep(pairs, span)
    if len(pairs.frames) < 2:
        raise InputError(
            f"{estimate.name} and {truth.name} have {len(pairs.frames)} poses in common"
            f"{' within --frames' if span else ''}. An error needs at least 2."
        )
    return pairs


def _check_overlap_in_time(
    count: int, estimate: Trajectory, truth: Trajectory, tolerance_s: float
) -> None:
    if count < 2 <= min(len(estimate.poses), len(truth.poses)):
        spans = (
            f"{one.name} runs from {one.times[0]:.3f} to {one.times[-1]:.3f} s"
            for one in (estimate, truth)
            if one.times is not None
        )
        raise InputError(
            f"Too few times agree to within {tolerance_s:g} s: {', and '.join(spans)}. "
            "Put both on one clock, in seconds, or raise --time-tolerance."
        )


def _frame_numbers(
    estimate: Trajectory, truth: Trajectory, true_frames: Indices, span: slice | None
) -> tuple[Indices, Indices]:
    """The frame numbers of both, for files that are not paired by time."""
    count, true_count = len(estimate.poses), len(truth.poses)
    if estimate.frames is not None:
        if truth.frames is not None or estimate.frames[-1] < true_count:
            return estimate.frames, true_frames
        if count == true_count:  # the truth was cut to the same frames
            return estimate.frames, estimate.frames
        raise InputError(
            f"{estimate.name} holds frames {describe(estimate.frames.tolist())}, but {truth.name} "
            f"has only {true_count} poses. Check that both are of the same sequence."
        )
    if count == true_count:
        return true_frames, true_frames
    if span is not None:
        start = span.start or 0
        stop = int(true_frames[-1]) + 1 if span.stop is None else span.stop
        if stop - start == count or (start == 0 and stop <= count):
            if stop > true_frames[-1] + 1:
                raise InputError(f"{truth.name} ends at frame {true_frames[-1]}. Check --frames.")
            return start + np.arange(count), true_frames
    raise InputError(_unequal_lengths(estimate, truth, span))


def _unequal_lengths(estimate: Trajectory, truth: Trajectory, span: slice | None) -> str:
    count, true_count = len(estimate.poses), len(truth.poses)
    message = f"{estimate.name} has {count} poses and {truth.name} has {true_count}"
    if count > true_count:
        message += (
            ". Check that the estimate comes first, and that both are of the same sequence. "
            f"If they start together, --frames 0:{true_count} compares the part they share."
        )
    else:
        start = (span.start or 0) if span else 0
        message += (
            f", and {'--frames covers another number' if span else 'nothing says which they share'}"
            f". If the estimate starts at frame {start} and skips none, give --frames "
            f"{start}:{start + count}."
        )
    if (estimate.times is None) != (truth.times is None):
        message += " To pair them by time, give the KITTI file's times.txt with --times."
    return message


def _left_out(
    count: int, estimate: Trajectory, truth: Trajectory, frames: Indices
) -> tuple[str, ...]:
    notes = []
    if unpaired := len(estimate.poses) - count:
        notes.append(f"{unpaired} of the estimate's {len(estimate.poses)} poses have no true pose.")
    if count < len(truth.poses):
        notes.append(
            f"The estimate covers {count} of the truth's {len(truth.poses)} poses: "
            f"frames {describe(frames.tolist())}."
        )
    return tuple(notes)


def _keep(pairs: Pairs, span: slice) -> Pairs:
    kept = slice(*np.searchsorted(pairs.frames, bounds(span)))
    frames, notes = pairs.frames[kept], pairs.notes
    if len(frames) < len(pairs.frames):
        notes += (f"--frames keeps {len(frames)} of {len(pairs.frames)} pairs.",)
    estimate, truth = pairs.estimate[kept], pairs.truth[kept]
    return replace(pairs, estimate=estimate, truth=truth, frames=frames, notes=notes)
