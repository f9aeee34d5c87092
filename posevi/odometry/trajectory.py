"""What is kept of every frame, and the trajectory that this gives with a map."""

from bisect import bisect
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Pose
from posevi.geometry.pose import power
from posevi.mapping.insertion import Located
from posevi.mapping.keyframe import AT_REST
from posevi.mapping.map import Map
from posevi.odometry.motion import Moment, Velocity
from posevi.odometry.smoothing import smooth
from posevi.tracking.verdict import imprecision_of

NO_OBSERVATIONS = np.empty((0, 6), np.float32)

_MAX_OBSERVATIONS = 250  # of a frame
_VELOCITY_FRAMES = 3  # on each side of a gap; a single step would be too noisy to extrapolate


class Record(NamedTuple):
    """One frame. ``ref`` is the index of the keyframe that it was located against, if it was."""

    moment: Moment
    ref: int | None = None
    cam_from_ref: Pose = Pose.identity()
    is_measured: bool = False  # An uncertain pose is not, and only places a submap that it begins.
    covariance: NDArray | None = None
    observations: NDArray = NO_OBSERVATIONS  # to locate it again once the map is refined
    noise_px: float = 0.0
    handover: tuple[int, Pose] | None = None  # the keyframe that took over, and the pose against it

    @classmethod
    def of(cls, moment: Moment, located: Located | None, ref: int, cam_from_ref: Pose) -> Self:
        """``ref`` and ``cam_from_ref`` are what the tracker goes on with."""
        if located is None:
            return cls(moment)
        fit, matches, doubt = located.found
        kept = np.flatnonzero(fit.inliers)[:: -(-fit.count // _MAX_OBSERVATIONS)]
        kept = kept[:0] if doubt and doubt != imprecision_of(fit) else kept
        table = np.column_stack([matches.landmarks.feature, matches.pixels, matches.covariance])
        details = fit.covariance, table[kept].astype(np.float32), fit.noise_px
        handover = None if ref == located.ref else (ref, cam_from_ref)
        return cls(moment, located.ref, fit.cam_from_ref, not doubt, *details, handover)


class _Measured(NamedTuple):
    """The frames that have a pose of their own: the measured ones, and the keyframes."""

    records: list[Record]
    poses: list[Pose]  # world_from_cam
    submaps: list[int]

    def velocity(self, first: int, second: int) -> Velocity:
        moments = self.records[first].moment, self.records[second].moment
        return Velocity(self.poses[second].inverse() @ self.poses[first], *moments)


def restarts_of(records: list[Record], map: Map) -> list[int]:
    """The first frames of the submaps that were used but never joined to an earlier one."""
    return [map.keyframes[submap].frame for submap in _submaps_used(records, map) if submap]


def trajectory_of(records: list[Record], map: Map) -> list[Pose]:
    """Each frame's pose: measured, or at constant velocity between or beyond the two nearest."""
    measured = _measured(records, map)
    if len(measured.poses) < 2:
        return [Pose.identity()] * len(records)
    _place_submaps(measured, map)
    moments, covariances = [one.moment for one in measured.records], list[NDArray]()
    for record in reversed(measured.records):  # A submap's first frame may not have been located.
        covariances.append(covariances[-1] if record.covariance is None else record.covariance)
    seconds = np.array([moment.seconds for moment in moments])
    measured.poses[:] = smooth(seconds, measured.poses, np.array(covariances[::-1]))
    poses = []
    for record in records:
        index = max(bisect(moments, record.moment) - 1, 0)
        pose, first = measured.poses[index], min(index, len(moments) - 2)
        if record.moment != moments[index]:
            motion = measured.velocity(first, first + 1).over(moments[index], record.moment)
            pose = pose @ motion.inverse()
        poses.append(pose)
    return poses


def twists_of(records: list[Record], poses: list[Pose]) -> dict[int, Array]:
    """Each frame's velocity: the mean of those before and after it."""
    every = _Measured(records, poses, [])
    steps = [every.velocity(index, index + 1).twist for index in range(len(poses) - 1)] or [AT_REST]
    means = np.add([steps[0], *steps], [*steps, steps[-1]]) / 2
    return {record.moment.frame: twist for record, twist in zip(records, means, strict=False)}


def _submaps_used(records: list[Record], map: Map) -> list[int]:
    refs = {one.ref for one in records if one.is_measured and one.ref is not None}
    return np.unique(map.submaps[list(refs)]).tolist()


def _measured(records: list[Record], map: Map) -> _Measured:
    """Two keyframes put the frame of a handover in slightly different places.

    The difference is spread over the frames that used the first, so that the path has no step.
    """
    used, found, first = _submaps_used(records, map), _Measured([], [], []), 0
    keyframes = {one.frame: i for i, one in enumerate(map.keyframes) if map.submaps[i] in used}
    for record in records:
        index = keyframes.get(record.moment.frame)
        handover = record.handover if index is None else (index, Pose.identity())
        ref, cam_from_ref = (
            (record.ref, record.cam_from_ref) if record.is_measured else handover or (None, None)
        )
        if ref is None or cam_from_ref is None:
            continue
        if not (record.is_measured and found.records and found.records[-1].ref == ref):
            first = len(found.poses)
        found.records.append(record)
        found.poses.append(map.pose(ref) @ cam_from_ref.inverse())
        found.submaps.append(map.submaps[ref])
        if handover:
            change = map.pose(handover[0]) @ handover[1].inverse() @ found.poses[-1].inverse()
            count = len(found.poses) - first
            for rank, pose in enumerate(found.poses[first:], 1):
                found.poses[first + rank - 1] = power(change, rank / count) @ pose
            first = len(found.poses)
    return found


def _place_submaps(measured: _Measured, map: Map) -> None:
    """Begin each submap at the uncertain pose of its first frame, if it has one.

    Otherwise begin it where the velocities on both sides of the gap lead, half the way each.
    """
    records, poses, submaps = measured
    shifts = {submaps[0]: Pose.identity()}
    for index, (record, submap) in enumerate(zip(records, submaps, strict=True)):
        if submap not in shifts:
            if record.ref is not None and (other := map.submaps[record.ref]) in shifts:
                start = shifts[other] @ map.pose(record.ref) @ record.cam_from_ref.inverse()
            else:
                start, gap = poses[index - 1], (records[index - 1].moment, record.moment)
                for side in (range(index - 1, -1, -1), range(index, len(poses))):
                    run = [
                        i for i in side[: _VELOCITY_FRAMES + 1] if submaps[i] == submaps[side[0]]
                    ]
                    if len(run) > 1:
                        start = start @ power(
                            measured.velocity(min(run), max(run)).over(*gap), -0.5
                        )
            shifts[submap] = start @ poses[index].inverse()
        poses[index] = shifts[submap] @ poses[index]
