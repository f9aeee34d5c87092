"""Ground truth, and the stretches where it was filled in rather than measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posevi.datasets.frame_numbers import runs
from posevi.geometry import Array, Pose

# A measured turn changes by about its own size from one frame to the next, and an interpolated
# one by a few thousandths. Steps keep the jitter of the frame times, about 0.2%.
_TURN_TOLERANCE = 0.1
_STEP_TOLERANCE = 0.005
_TYPICAL_TURN_TOLERANCE = 0.01
_SHORTEST_STRETCH = 5


@dataclass(frozen=True, eq=False)
class Truth:
    """``world_from_cam0`` as (N, 3, 4), row by frame number; NaN for a frame that has none."""

    matrices: Array

    @property
    def frames(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.matrices[:, 0, 0])).tolist()

    def pose(self, frame: int) -> Pose | None:
        known = 0 <= frame < len(self.matrices) and np.isfinite(self.matrices[frame, 0, 0])
        return Pose.from_matrix(self.matrices[frame]) if known else None

    @cached_property
    def interpolated(self) -> frozenset[int]:
        """The frames where KITTI bridged a gap in the GPS/IMU log: increments stay constant."""
        rotations, positions = self.matrices[..., :3], self.matrices[..., 3]
        turns = rotations[:-1].transpose(0, 2, 1) @ rotations[1:]
        turn_change = _relative_change((turns - turns.transpose(0, 2, 1)).reshape(-1, 9))
        step_change = _relative_change(np.diff(positions, axis=0))
        steady = (turn_change < _TURN_TOLERANCE) & (step_change < _STEP_TOLERANCE)
        frames: set[int] = set()
        for first, last in runs(np.flatnonzero(steady).tolist()):
            long_enough = last - first + 1 >= _SHORTEST_STRETCH
            if long_enough and np.median(turn_change[first : last + 1]) < _TYPICAL_TURN_TOLERANCE:
                frames.update(range(first, last + 3))  # change i involves frames i to i + 2
        return frozenset(frames)


def _relative_change(increments: Array) -> Array:
    sizes = np.linalg.norm(increments[1:], axis=1)
    return np.linalg.norm(np.diff(increments, axis=0), axis=1) / np.maximum(sizes, 1e-12)
