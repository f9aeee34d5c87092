"""Reading the inputs of an evaluation: trajectory files, runs, and recordings' ground truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from posevi.datasets import Hints, Sequence
from posevi.datasets.opening import choose, find_recordings
from posevi.errors import InputError
from posevi.formats.run_records import POSE_FILES, RECORD, read_record, read_run
from posevi.formats.trajectories import Trajectory

# The time between frames that a run assumes if it has no times. For other sources it is 1 s.
_NOMINAL_PERIODS_S = {"kitti": 0.1, "demo": 0.1}
_LONGEST_GAP = 100  # the longest gap of missing frames for which a run still has rows


def read_poses(path: Path) -> Trajectory:
    """Read a trajectory file or a run's folder, with a note if the run is unfinished."""
    trajectory, record = read_run(path), _run_folder(path) / RECORD
    if trajectory.frames is None or not record.is_file():
        return trajectory
    if read_record(record).get("complete") is False:
        note = f"The run in {record.parent} is unfinished: its poses lack the final refinement."
        return replace(trajectory, notes=(*trajectory.notes, note))
    return trajectory


def with_own_times(trajectory: Trajectory, path: Path) -> Trajectory:
    """Add the recording's times to a run's poses, from the run's TUM file, if they are real."""
    folder = _run_folder(path)
    is_of_the_run = trajectory.name == str(folder / POSE_FILES[0]) and (folder / RECORD).is_file()
    if not (is_of_the_run and (folder / POSE_FILES[1]).is_file()):
        return trajectory
    timed = read_run(folder / POSE_FILES[1])
    if timed.times is None or timed.frames is None:
        return trajectory
    period_s = _NOMINAL_PERIODS_S.get(str(read_record(folder / RECORD).get("source")), 1.0)
    if np.allclose(timed.times, period_s * timed.frames, rtol=0):
        return trajectory
    return replace(timed, notes=trajectory.notes)


def is_a_recording(path: Path) -> bool:
    return path.is_dir() and not (path / POSE_FILES[0]).is_file()


def recorded_truth(data: Path, seq: str | None, hints: Hints) -> Trajectory:
    """The camera's true pose at each frame. ``seq`` chooses among several recordings."""
    recordings = find_recordings(data, hints)
    if recordings[1:] and seq is None:
        raise InputError(f"{data} holds several recordings. Name one, or its file of ground truth.")
    sequence = Sequence(choose(recordings, seq if recordings[1:] else None), hints=hints)
    frames = sequence.with_missing(_LONGEST_GAP)
    known = {frame: pose.matrix for frame in frames if (pose := sequence.truth(frame))}
    if not known:
        raise InputError(f"{sequence.title} in {data} has no ground truth. Name a file of it.")
    times = np.array([sequence.time(frame) for frame in known], float)
    return Trajectory(
        str(data),
        np.array(list(known.values())),
        times if np.isfinite(times).all() else None,
        np.array(list(known), np.int64),
        sequence.name,
    )


def _run_folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent
