"""Ground-truth poses by frame, and detecting the frames where they were interpolated."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from posevi.datasets.frame_numbers import rows_of, runs
from posevi.errors import InputError
from posevi.formats.file_tree import Tree, read_file
from posevi.formats.trajectories import MAX_BYTES, MAX_POSES, Trajectory, parse_trajectory
from posevi.geometry import Array, Pose

_WIDEST_GAP_S = 0.15  # a frame's pose is interpolated only between true poses this close in time
_NEAR_S = 0.01  # a true pose this close in time is used even next to a wider gap

# These are limits on the relative change of the motion from one frame to the next. A measured
# rotation changes by about its own size, and an interpolated one by a few thousandths. Interpolated
# translations still have the jitter of the frame times, about 0.2%.
_TURN_TOLERANCE = 0.1
_STEP_TOLERANCE = 0.005
_TYPICAL_TURN_TOLERANCE = 0.01
_SHORTEST_STRETCH = 5


@dataclass(frozen=True, eq=False)
class Truth:
    """``world_from_cam0`` as (N, 3, 4), row by frame number; NaN for a frame that has none."""

    matrices: Array
    may_be_filled_in: bool = True  # whether to look for poses that KITTI interpolated

    @classmethod
    def unknown(cls) -> Truth:
        return cls(np.empty((0, 3, 4)))

    @classmethod
    def at_frames(cls, frames: ArrayLike, poses: Array, may_be_filled_in: bool = False) -> Truth:
        """The (N, 4, 4) poses of the frames with these increasing numbers."""
        numbers = np.asarray(frames)
        kept = numbers < MAX_POSES
        matrices = np.full((min(numbers[-1] + 1, MAX_POSES), 3, 4), np.nan)
        matrices[numbers[kept]] = poses[kept, :3]
        return cls(matrices, may_be_filled_in)

    @classmethod
    def at_times(cls, times: Array, track: Trajectory, body_from_cam: Pose | None = None) -> Truth:
        """Interpolate the camera's poses at ``times`` from those of the body that carries it."""
        known = track.times
        assert known is not None
        after = np.minimum(np.searchsorted(known, times), len(known) - 1)
        before = np.maximum(after - 1, 0)
        gap, since = known[after] - known[before], times - known[before]
        share = np.clip(since / np.maximum(gap, 1e-9), 0, 1)
        between = (since >= 0) & (since <= gap) & (gap <= _WIDEST_GAP_S)
        near = np.minimum(abs(since), abs(gap - since)) <= _NEAR_S
        if len(times) and not (between | near).any():
            raise InputError(
                f"{track.name} runs from {known[0]:.3f} to {known[-1]:.3f} s, and has no pose at "
                f"the time of an image, {times[0]:.3f} to {times[-1]:.3f} s. Put both on one clock."
            )
        share = np.where(between, share, share.round())[:, None, None]
        poses = (1 - share) * track.poses[before] + share * track.poses[after]
        u, _, vt = np.linalg.svd(poses[:, :3, :3])
        poses[:, :3, :3] = u @ vt
        poses = poses @ (body_from_cam or Pose.identity()).matrix
        poses[~(between | near)] = np.nan
        return cls(poses[:, :3], may_be_filled_in=False)

    @property
    def frames(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.matrices[:, 0, 0])).tolist()

    def pose(self, frame: int) -> Pose | None:
        known = 0 <= frame < len(self.matrices) and np.isfinite(self.matrices[frame, 0, 0])
        return Pose.from_matrix(self.matrices[frame]) if known else None

    @cached_property
    def interpolated(self) -> frozenset[int]:
        """The frames where KITTI interpolated a gap in its log, so the motion is constant."""
        if not self.may_be_filled_in:
            return frozenset()
        rotations, positions = self.matrices[..., :3], self.matrices[..., 3]
        turns = rotations[:-1].transpose(0, 2, 1) @ rotations[1:]
        turn_change = _relative_change((turns - turns.transpose(0, 2, 1)).reshape(-1, 9))
        step_change = _relative_change(np.diff(positions, axis=0))
        constant = (turn_change < _TURN_TOLERANCE) & (step_change < _STEP_TOLERANCE)
        frames: set[int] = set()
        for first, last in runs(np.flatnonzero(constant).tolist()):
            long_enough = last - first + 1 >= _SHORTEST_STRETCH
            if long_enough and np.median(turn_change[first : last + 1]) < _TYPICAL_TURN_TOLERANCE:
                frames.update(range(first, last + 3))  # change i involves frames i to i + 2
        return frozenset(frames)


def read_truth(
    file: Tree, frames: list[int], times: Array, body_from_cam: Pose | None = None
) -> Truth:
    """Read the ground truth of these frames, if the file exists.

    Poses are paired with images by time if both have times, and otherwise by row. Frame numbers in
    the file count, unless they only number its rows.
    """
    if not file.is_file():
        return Truth.unknown()
    track = parse_trajectory(read_file(file.file(), MAX_BYTES), str(file))
    for note in track.notes:
        logging.getLogger("posevi").info(note)
    count, stated = len(track.poses), track.frames
    if track.times is not None and len(times):
        return Truth.at_times(times, track, body_from_cam)
    if track.times is not None and count != len(frames):
        raise InputError(f"{file} goes by time, but the images have none. Add a times.txt.")
    if stated is None or (count == len(frames) and stated[-1] <= count):
        remedy = "Give it one row for each image, or start each row with its image's number."
        stated = np.array(rows_of(frames, count, str(file), remedy))
    return Truth.at_frames(stated, track.poses @ (body_from_cam or Pose.identity()).matrix)


def _relative_change(increments: Array) -> Array:
    sizes = np.linalg.norm(increments[1:], axis=1)
    return np.linalg.norm(np.diff(increments, axis=0), axis=1) / np.maximum(sizes, 1e-12)
