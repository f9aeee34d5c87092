"""Drift: the error that builds up over a stretch of the drive, per distance driven.

``estimate`` and ``truth`` are (N, 4, 4) ``world_from_camera``, row for row, in any two worlds.
``frames`` are the rows' increasing frame numbers, where some are left out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.evaluation.trajectory_error import distance_driven, motion_errors
from posevi.geometry import Array

KITTI_LENGTHS_M = (100, 200, 300, 400, 500, 600, 700, 800)
KITTI_START_EVERY = 10
SHORT_STRETCH_FRAMES = 20

# An error per distance is meaningless while the vehicle stands still. So a stretch is ignored if it
# is shorter than this fraction of the mean stretch, or than this distance.
_STANDING_FRACTION, _STANDING_M = 0.1, 0.01


@dataclass(frozen=True, eq=False)
class Drift:
    """Each stretch's length in metres, and its error in metres and in degrees."""

    lengths_m: Array
    errors_m: Array
    errors_deg: Array

    @property
    def stretches(self) -> int:
        return len(self.lengths_m)

    @property
    def translation_percent(self) -> float:
        return float(100 * np.mean(self.errors_m / self.lengths_m))

    @property
    def rotation_deg_per_100m(self) -> float:
        return float(100 * np.mean(self.errors_deg / self.lengths_m))

    def by_length(self) -> dict[float, "Drift"]:
        groups = {float(length): self.lengths_m == length for length in np.unique(self.lengths_m)}
        return {
            length: Drift(self.lengths_m[rows], self.errors_m[rows], self.errors_deg[rows])
            for length, rows in groups.items()
        }


def kitti_drift(estimate: Array, truth: Array, frames: ArrayLike | None = None) -> Drift | None:
    """The KITTI odometry benchmark's metric, or None for a drive of at most 100 m.

    A stretch starts at the first pose of every ten frames, and ends at the first that is more than
    100, 200, ... 800 m farther along the true path.
    """
    numbers, driven = _numbers(frames, truth), distance_driven(truth)
    firsts = np.unique((numbers - numbers[0]) // KITTI_START_EVERY, return_index=True)[1]
    starts, lengths = np.meshgrid(firsts, KITTI_LENGTHS_M)
    ends = np.searchsorted(driven, driven[starts] + lengths, side="right")
    fits = ends < len(truth)
    return _drift(estimate, truth, starts[fits], ends[fits], lengths[fits].astype(float))


def short_drift(
    estimate: Array,
    truth: Array,
    frames: ArrayLike | None = None,
    window: int = SHORT_STRETCH_FRAMES,
) -> Drift | None:
    """Drift over every stretch of ``window`` frames, or None if the camera moves in none."""
    numbers = _numbers(frames, truth)
    starts = np.flatnonzero(np.isin(numbers + window, numbers))
    if not len(starts):
        return None
    ends, driven = np.searchsorted(numbers, numbers[starts] + window), distance_driven(truth)
    lengths = driven[ends] - driven[starts]
    moving = lengths > max(_STANDING_FRACTION * lengths.mean(), _STANDING_M)
    return _drift(estimate, truth, starts[moving], ends[moving], lengths[moving])


def short_window(frames: NDArray[np.int64]) -> int:
    """The length of a short stretch, in frames.

    It is 20, or the next length that these frame numbers allow, or the whole of a shorter drive.
    """
    ends = np.searchsorted(frames, frames + SHORT_STRETCH_FRAMES)
    fits = ends < len(frames)
    lengths = np.sort(frames[ends[fits]] - frames[fits])
    return int(lengths[len(lengths) // 2] if len(lengths) else frames[-1] - frames[0])


def _numbers(frames: ArrayLike | None, truth: Array) -> NDArray[np.int64]:
    return np.arange(len(truth)) if frames is None else np.asarray(frames)


def _drift(
    estimate: Array, truth: Array, starts: NDArray[np.intp], ends: NDArray[np.intp], lengths: Array
) -> Drift | None:
    return Drift(lengths, *motion_errors(estimate, truth, starts, ends)) if len(starts) else None
