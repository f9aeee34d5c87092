"""A finished run: every step solved again with the final calibration, and the gaps bridged."""

from __future__ import annotations

import heapq
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from posevi.datasets import Sequence
from posevi.errors import NoPoseError
from posevi.geometry import Array, Camera, Pose, RectifiedRig
from posevi.geometry.screw import power
from posevi.odometry.journal import Journal
from posevi.odometry.tracker import MOST_FRAMES_COASTED, FrameStatus, Settings, Step
from posevi.vision.misalignment import Misalignment

_WORST_KEPT = 3


@dataclass(frozen=True)
class Reprojection:
    """What an overlay shows of one frame."""

    frame: int
    detected: Array  # (N, 2)
    reprojected: Array  # (N, 2)
    inliers: NDArray[np.bool_]

    @classmethod
    def of(cls, step: Step, camera: Camera) -> Reprojection:
        if step.fit is None:
            return cls(step.frame, np.empty((0, 2)), np.empty((0, 2)), np.empty(0, np.bool_))
        points = step.cam_from_ref.apply(step.fit.matches.landmarks.points(camera))
        return cls(step.frame, step.fit.matches.pixels, camera.project(points), step.fit.inliers)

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

    @classmethod
    def of(cls, step: Step, seen: Reprojection) -> FrameStatistics:
        fit = step.fit
        return cls(
            frame=step.frame,
            status=step.status,
            ref=step.ref,
            matches=len(seen.inliers),
            inliers=int(seen.inliers.sum()),
            rms_px=seen.rms_px,
            iterations=fit.iterations if fit else None,
            position_sd_m=fit.position_sd_m if fit else None,
            rotation_sd_deg=fit.rotation_sd_deg if fit else None,
            offset_px=float(step.state.misalignment.disparity_px[0]),
            seconds=step.seconds,
            note=step.note,
        )


@dataclass(frozen=True)
class Run:
    poses: Array  # (N, 4, 4) world_from_cam0; the first is the identity
    statistics: list[FrameStatistics]  # one for each pose
    misalignment: Misalignment
    worst: list[Reprojection]  # of the frames with the largest RMS, worst first

    @property
    def frames(self) -> list[int]:
        return [row.frame for row in self.statistics]

    @property
    def restarts(self) -> list[int]:
        """The lost frames that tracking went on from. All later poses rest on their guessed one."""
        used = {row.ref for row in self.statistics if not row.status.is_bridged}
        lost = (row.frame for row in self.statistics if row.status is FrameStatus.LOST)
        return [frame for frame in lost if frame in used]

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


def conclude(sequence: Sequence, settings: Settings, journal: Journal) -> Run:
    """Chain the journal's steps into a trajectory."""
    chained: dict[int, Pose] = {}
    statistics: list[FrameStatistics] = []
    worst: list[Reprojection] = []
    velocity = None
    for step in final_steps(sequence, settings, journal):
        seen = Reprojection.of(step, sequence.rig.camera)
        statistics.append(FrameStatistics.of(step, seen))
        if step.fit and step.ref is not None:
            if step.ref not in chained:
                chained[step.ref] = _guessed(chained, step.ref, velocity, step.state.velocity)
            chained[step.frame] = chained[step.ref] @ step.cam_from_ref.inverse()
            velocity = step.state.velocity
            worst = heapq.nlargest(_WORST_KEPT, [*worst, seen], key=lambda one: one.rms_px or 0)
    if not worst:
        reason = next(row.note for row in statistics if row.note)
        raise NoPoseError(f"No frame could be located against another. {reason}")
    poses = list(_bridged(chained, [row.frame for row in statistics]))
    matrices = [of_cam0(poses[0].inverse() @ pose, sequence.rig) for pose in poses]
    return Run(np.array(matrices), statistics, step.state.misalignment, worst)


def final_steps(sequence: Sequence, settings: Settings, journal: Journal) -> Iterator[Step]:
    """The journal's steps, each solved again on its inliers with the last calibration."""
    last, fitter = journal.last(), settings.fitter(sequence.rig.camera)
    for step in journal:
        if last and step.fit and last.state.misalignment.steps > step.state.misalignment.steps:
            matches = step.fit.matches
            landmarks = last.state.misalignment.correct(
                matches.landmarks, sequence.rig, step.state.misalignment
            )
            matches = replace(matches, landmarks=landmarks)
            if fit := fitter.fit_among(matches, step.fit.inliers, step.cam_from_ref):
                step = replace(step, fit=fit, cam_from_ref=fit.cam_from_ref)
        yield step


def of_cam0(first_from_left: Pose, rig: RectifiedRig) -> Array:
    """A motion of the left camera as the 4×4 motion of camera 0, which KITTI's poses describe."""
    return (rig.left_from_cam0.inverse() @ first_from_left @ rig.left_from_cam0).matrix


def _guessed(known: dict[int, Pose], frame: int, before: Pose | None, after: Pose | None) -> Pose:
    """Where tracking starts afresh: half the way there at the velocity of each side."""
    if not (before and after):  # the first reference
        return Pose.identity()
    latest = next(reversed(known))
    half = min(frame - latest, MOST_FRAMES_COASTED) / 2
    return known[latest] @ (power(after, half) @ power(before, half)).inverse()


def _bridged(known: dict[int, Pose], frames: list[int]) -> Iterator[Pose]:
    """Each frame's pose: known, or at constant velocity between or beyond the two nearest."""
    numbers = list(known)
    for frame in frames:
        if frame in known:
            yield known[frame]
            continue
        position = min(max(bisect(numbers, frame), 1), len(numbers) - 1)
        earlier, later = numbers[position - 1 : position + 1]
        reached = min(max(frame, earlier - MOST_FRAMES_COASTED), later + MOST_FRAMES_COASTED)
        motion = known[earlier].inverse() @ known[later]
        yield known[earlier] @ power(motion, (reached - earlier) / (later - earlier))
