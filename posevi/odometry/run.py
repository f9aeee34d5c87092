"""The records that a run keeps for each frame, and its final result."""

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
from posevi.mapping.map import Loop
from posevi.odometry.api import Odometry
from posevi.odometry.steps import FrameStatus, Step, inlier_rms_px
from posevi.vision.misalignment import Misalignment

_WORST_KEPT = 3


@dataclass(frozen=True)
class Reprojection:
    """The detected and reprojected points of one frame, for drawing an overlay."""

    frame: int
    detected: Array  # (N, 2)
    reprojected: Array  # (N, 2)
    inliers: NDArray[np.bool_]

    @property
    def rms_px(self) -> float | None:
        return inlier_rms_px(self.detected, self.reprojected, self.inliers)


@dataclass(frozen=True, slots=True)
class FrameStatistics:
    """One row of a run's table. A value is None if no pose was fitted or OpenCV lacks it."""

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
    pose: Array  # (4, 4) world_from_cam0, as first estimated, before any refinement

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
    misalignment: Misalignment | None  # None without a stereo rig, or if it is not calibrated
    readout_s: float  # a rolling shutter's readout time, or 0 if none is detected
    restarts: list[int]  # the frames where tracking was lost and restarted
    keyframes: list[int]  # the frame numbers of the map's keyframes
    loops: list[Loop]
    worst: list[Reprojection]  # the frames with the largest RMS error, worst first
    seconds: float  # the time for tracking and for the final refinement

    @property
    def frames(self) -> list[int]:
        return [row.frame for row in self.statistics]

    @property
    def failure(self) -> str | None:
        """A message if most poses are bridged, that is, interpolated instead of measured.

        Frames that are missing from the data set do not count if the motion across the gap is
        measured. Nor do uncertain frames, which the summary lists.
        """
        bridged, measured_across = [], False
        for row in reversed(self.statistics):
            if row.status is not FrameStatus.MISSING:
                measured_across = row.rms_px is not None
            has_no_pose = row.status.is_bridged and row.status is not FrameStatus.UNCERTAIN
            if has_no_pose and not measured_across:
                bridged.append(row)
        if 2 * len(bridged) <= len(self.statistics):
            return None
        status = mode(row.status for row in bridged)
        cause = next(row.note for row in reversed(bridged) if row.status is status)
        return f"{len(bridged)} of {len(self.statistics)} frames are bridged, not located. {cause}"


def conclude(odometry: Odometry, sequence: Sequence, tracked: Iterable[TrackedFrame]) -> Run:
    """Build the final result.

    ``tracked`` must yield every frame that the odometry is given. It may be a generator that does
    the tracking as it is consumed.
    """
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
    return Run(poses, statistics, *found, odometry.loops, worst, seconds)


def _of_cam0(motion: Pose, sequence: Sequence) -> Array:
    """Convert the odometry's motion to that of camera 0.

    With a `RectifiedRig`, the odometry already reports camera 0. Otherwise it reports the left
    camera.
    """
    if isinstance(sequence.rig, RectifiedRig):
        return motion.matrix
    return (sequence.left_from_cam0.inverse() @ motion @ sequence.left_from_cam0).matrix
