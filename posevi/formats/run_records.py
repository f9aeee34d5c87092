"""Reading a trajectory file together with the run.json or the times.txt that belongs to it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.documents import refuse_newer
from posevi.formats.structured import MAX_JSON_BYTES, read_json
from posevi.formats.text import opened, read_bytes
from posevi.formats.trajectories import MAX_BYTES, Trajectory, parse_times, read_trajectory

POSE_FILES = ("poses_kitti.txt", "poses_tum.txt")
RECORD = "run.json"


def read_run(path: Path) -> Trajectory:
    """A trajectory file, or an odometry run's folder. A run's poses get their frame numbers."""
    if (path / POSE_FILES[0]).is_file():
        path = path / POSE_FILES[0]
    trajectory, record = read_trajectory(path), path.parent / RECORD
    if path.name not in POSE_FILES or not record.is_file():
        return trajectory
    fields = read_record(record)
    frames = _frame_numbers(fields.get("frames"), record)
    if fields.get("complete") is False:  # an interrupted run has only its first frames
        frames = frames[: len(trajectory.poses)]
    if len(frames) != len(trajectory.poses):
        raise InputError(
            f"{path} has {len(trajectory.poses)} poses, but {record} lists {len(frames)} frames. "
            "If the poses were edited, copy them elsewhere and give --frames."
        )
    return replace(trajectory, frames=frames, sequence=str(fields.get("sequence") or "") or None)


def with_times(trajectory: Trajectory, path: Path) -> Trajectory:
    """A KITTI trajectory with the times of its frames, from the sequence's times.txt."""
    times, count = parse_times(read_bytes(path, MAX_BYTES), str(path)), len(trajectory.poses)
    if trajectory.frames is not None and trajectory.frames[-1] < len(times):
        times = times[trajectory.frames]
    if len(times) != count:
        raise InputError(
            f"{path} has {len(times)} times, but {trajectory.name} has {count} poses. "
            "Give the times of that sequence."
        )
    return replace(trajectory, times=times)


def read_record(path: Path) -> dict[str, Any]:
    """A run's ``run.json``, with every number as a float."""
    with opened(path, MAX_JSON_BYTES) as stream:
        record = read_json(stream, str(path))
    fields = record if isinstance(record, dict) else {}
    refuse_newer(fields.get("format_version"), path, "Upgrade.")
    return fields


def _frame_numbers(frames: object, path: Path) -> NDArray[np.int64]:
    if isinstance(frames, list) and all(map(_is_frame_number, frames)):
        numbers = np.array(frames, np.int64)
        if (np.diff(numbers) > 0).all():
            return numbers
    raise InputError(
        f"{path} should list the frame of each pose, in increasing order, under 'frames'. "
        "Remove the file and give --frames instead."
    )


def _is_frame_number(value: object) -> bool:
    return isinstance(value, float) and value.is_integer() and 0 <= value < 2**31
