"""What a run keeps of each frame, and what it comes to."""

from __future__ import annotations

import heapq
import time
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import mode
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.datasets import Sequence
from posevi.errors import NoPoseError
from posevi.geometry import Array, Pose, RectifiedRig
from posevi.odometry.api import Odometry
from posevi.odometry.steps import FrameStatus, Step
from posevi.vision.misalignment import Misalignment

_WORST_KEPT = 3


@dataclass(frozen=True)
class Reprojection:
    """What an overlay shows of one frame."""

    frame: int
    detected: Array  # (N, 2)
    reprojected: Array  # (N, 2)
    inliers: NDArray[np.bool_]

    @property
    def rms_px(self) -> float | None:
        errors = (self.reprojected - self.detected)[self.inliers]
        return float(np.sqrt(np.nansum(errors**2) / len(errors))) if len(errors) else None


@dataclass(frozen=True, slots=True)
class FrameStatistics:
    """One row of a run's table. What a bridged frame, or OpenCV, does not tell is None."""

    frame: int
    status: FrameStatus
    ref: int | None
    matches: int
    inliers: int
    rms_px: float | None
    iterations: int | None
    position_sd_m: float | None
    rotation_sd_deg: float | None
    offset_px: float  # the rig's disparity offset, as estimated up to this frame
    seconds: float
    note: str


class TrackedFrame(NamedTuple):
    statistics: FrameStatistics
    seen: Reprojection
    pose: Array  # (4, 4) world_from_cam0, as it was known at once

    @classmethod
    def of(cls, step: Step, seconds: float, sequence: Sequence) -> TrackedFrame:
        statistics = FrameStatistics(
            frame=step.frame,
            status=step.status,
            ref=step.ref,
            matches=len(step.inliers),
            inliers=int(step.inliers.sum()),
            rms_px=step.rms_px,
            iterations=step.iterations,
            position_sd_m=step.position_sd_m,
            rotation_sd_deg=step.rotation_sd_deg,
            offset_px=step.offset_px,
            seconds=seconds,
            note=step.note,
        )
        seen = Reprojection(step.frame, step.detected, step.reprojected, step.inliers)
        return cls(statistics, seen, _of_cam0(step.world_from_cam, sequence))


@dataclass(frozen=True)
class Run:
    poses: Array  # (N, 4, 4) world_from_cam0; the first is the identity
    statistics: list[FrameStatistics]  # one for each pose
    misalignment: Misalignment | None  # unless the rig is taken as calibrated, or there is none
    readout_s: float  # of a rolling shutter, from the top row to the bottom one; else 0
    restarts: list[int]  # the lost frames that tracking went on from
    keyframes: list[int]  # the frames that the map holds
    worst: list[Reprojection]  # of the frames with the largest RMS, worst first
    seconds: float  # of tracking and of the final refinement

    @property
    def frames(self) -> list[int]:
        return [row.frame for row in self.statistics]

    @property
    def failure(self) -> str | None:
        """Why the trajectory is not to be trusted, if most of it was bridged.

        Frames that the data set leaves out do not count where the motion across them is measured.
        """
        bridged, measured_across = [], False
        for row in reversed(self.statistics):
            if row.status is not FrameStatus.MISSING:
                measured_across = row.rms_px is not None
            if row.status.is_bridged and not measured_across:
                bridged.append(row)
        if 2 * len(bridged) <= len(self.statistics):
            return None
        status = mode(row.status for row in bridged)
        cause = next(row.note for row in reversed(bridged) if row.status is status)
        return f"{len(bridged)} of {len(self.statistics)} frames are bridged, not located. {cause}"


def conclude(odometry: Odometry, sequence: Sequence, tracked: Iterable[TrackedFrame]) -> Run:
    """``tracked`` has every frame that the odometry has been given, or gives them as it goes."""
    statistics: list[FrameStatistics] = []
    worst: list[Reprojection] = []
    for row, seen, _ in tracked:
        statistics.append(row)
        if row.rms_px is not None:
            worst = heapq.nlargest(_WORST_KEPT, [*worst, seen], key=lambda one: one.rms_px or 0)
    if not worst:
        reason = next((row.note for row in statistics if row.note), "")
        raise NoPoseError(f"No frame could be located against another. {reason}")
    started = time.perf_counter()
    poses = np.array([_of_cam0(pose, sequence) for pose in odometry.trajectory()])
    seconds = time.perf_counter() - started + sum(row.seconds for row in statistics)
    found = odometry.misalignment, odometry.readout_s, odometry.restarts, odometry.keyframes
    return Run(poses, statistics, *found, worst, seconds)


def _of_cam0(motion: Pose, sequence: Sequence) -> Array:
    """A rectified rig knows where KITTI's camera 0 is. Any other gives its left camera's motion."""
    if isinstance(sequence.rig, RectifiedRig):
        return motion.matrix
    return (sequence.left_from_cam0.inverse() @ motion @ sequence.left_from_cam0).matrix
