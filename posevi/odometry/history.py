"""What is kept of every frame, and the trajectory that it gives with the final map."""

from bisect import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Pose
from posevi.geometry.pose import power
from posevi.mapping.adjustment import refine_all
from posevi.mapping.keyframe import AT_REST, Keyframe
from posevi.mapping.map import Map
from posevi.mapping.recognition import Found
from posevi.odometry.steps import Settings
from posevi.odometry.velocity import Moment, Velocity
from posevi.vision.landmarks import LandmarkMatches
from posevi.vision.misalignment import Misalignment

NO_OBSERVATIONS = np.empty((0, 4), np.float32)

_MAX_OBSERVATIONS = 300  # of a frame
_SHUTTER_ROUNDS = 2  # better poses give better velocities


class Record(NamedTuple):
    """One frame. ``ref`` is the keyframe that it was located against, if it was."""

    moment: Moment
    ref: int | None = None
    cam_from_ref: Pose = Pose.identity()
    observations: NDArray = NO_OBSERVATIONS  # to locate it again once the keyframe is refined
    noise_px: float = 0.0


def observations_of(found: Found, keyframe: Keyframe) -> NDArray[np.float32]:
    """(N, 4): the landmark's row in the keyframe, its pixel, and the pixel's variance."""
    rows = np.flatnonzero(found.fit.inliers)
    matches = found.matches[rows[:: -(-len(rows) // _MAX_OBSERVATIONS)]]
    in_keyframe = keyframe.rows_of(matches.landmarks.feature)
    return np.column_stack([in_keyframe, matches.pixels, matches.variance]).astype(np.float32)


def restarts_of(records: list[Record], map: Map) -> list[int]:
    """The first frames of the submaps that were used but never joined to an earlier one."""
    used = {map.submap(record.ref) for record in records if record.ref is not None}
    return sorted(used - {next(iter(map.places), None)})


def conclude(records: list[Record], map: Map, settings: Settings) -> tuple[Map, list[Pose]]:
    """The map refined as a whole, and each frame's ``world_from_cam`` by it."""
    if not map.misalignment.is_significant:  # correcting a good calibration would only add noise
        map = replace(map, misalignment=Misalignment())
    poses = _trajectory(records, map)
    for _ in range(_SHUTTER_ROUNDS if map.shutter.readout else 1):
        twists = _twists([record.moment for record in records], poses)
        keyframes = {
            frame: replace(one, twist=twists[frame]) for frame, one in map.keyframes.items()
        }
        map = refine_all(replace(map, keyframes=keyframes), settings.loss)
        records = [_again(record, twists[record.moment.frame], map, settings) for record in records]
        poses = _trajectory(records, map)
    return map, poses


def _trajectory(records: list[Record], map: Map) -> list[Pose]:
    """Each frame's pose: measured, or at constant velocity between or beyond the two nearest."""
    used = {map.submap(record.ref) for record in records if record.ref is not None}
    moments, poses, submaps = [], [], []
    for moment, ref, cam_from_ref, *_ in records:
        if (place := map.places.get(moment.frame)) and place.submap in used:
            ref, cam_from_ref = moment.frame, Pose.identity()
        if ref is not None:
            moments.append(moment)
            poses.append(map.pose(ref) @ cam_from_ref.inverse())
            submaps.append(map.submap(ref))
    if len(poses) < 2:
        return [Pose.identity()] * len(records)
    _place_submaps(moments, poses, submaps)
    bridged = []
    for moment, *_ in records:
        index = max(bisect(moments, moment) - 1, 0)
        pose = poses[index]
        if moment != moments[index]:
            velocity = _velocity(moments, poses, min(index, len(poses) - 2))
            pose = pose @ velocity.over(moments[index], moment).inverse()
        bridged.append(pose)
    return bridged


def _twists(moments: list[Moment], poses: list[Pose]) -> dict[int, Array]:
    """Each frame's velocity: the mean of those before and after it."""
    steps = [_velocity(moments, poses, index).twist for index in range(len(poses) - 1)] or [AT_REST]
    means = np.add([steps[0], *steps], [*steps, steps[-1]]) / 2
    return {moment.frame: twist for moment, twist in zip(moments, means, strict=False)}


def _again(record: Record, twist: Array, map: Map, settings: Settings) -> Record:
    """Located by its keyframe's landmarks as they are now."""
    observations, pose = record.observations.astype(float), record.cam_from_ref
    if not (len(observations) and record.ref in map.keyframes):
        return record
    keyframe = map.keyframes[record.ref]
    landmarks = keyframe.landmarks[observations[:, 0].astype(np.intp)]
    matches = LandmarkMatches(landmarks, observations[:, 1:3], observations[:, 3])
    twists, optics = (keyframe.twist, twist), keyframe.picture.optics
    matches = map.shutter.correct_matches(matches, pose, twists, optics)
    fit = settings.fitter(keyframe.camera, record.noise_px).fit(matches, pose)
    return record._replace(cam_from_ref=fit.cam_from_ref) if fit else record


def _place_submaps(moments: list[Moment], poses: list[Pose], submaps: list[int]) -> None:
    """Begin each submap where the velocities on both sides of the gap lead, half the way each."""
    shifts = {submaps[0]: Pose.identity()}
    for index, submap in enumerate(submaps):
        if submap not in shifts:
            gap, halves = moments[index - 1 : index + 1], Pose.identity()
            for side in (index - 2, index):
                if 0 <= side < len(poses) - 1 and submaps[side] == submaps[side + 1]:
                    halves = power(_velocity(moments, poses, side).over(*gap), 0.5) @ halves
            shifts[submap] = poses[index - 1] @ halves.inverse() @ poses[index].inverse()
        poses[index] = shifts[submap] @ poses[index]


def _velocity(moments: list[Moment], poses: list[Pose], index: int) -> Velocity:
    return Velocity(poses[index + 1].inverse() @ poses[index], *moments[index : index + 2])
