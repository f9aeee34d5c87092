"""What is kept of every frame, and the trajectory that it gives with the final map."""

from bisect import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Pose
from posevi.geometry.screw import power
from posevi.locating.reference.motion import Motion
from posevi.odometry.map import Map
from posevi.odometry.steps import Settings
from posevi.odometry.velocity import Moment, Velocity
from posevi.vision.landmarks import Matches

SIGHTING = np.dtype([("id", "<i8"), ("pixel", "<f4", 2), ("variance", "<f4")])
NO_SIGHTINGS = np.empty(0, SIGHTING)
MOST_SIGHTINGS = 200  # of a frame


class Record(NamedTuple):
    """One frame. ``ref`` is the keyframe that it was located against, if it was."""

    moment: Moment
    ref: int | None = None
    cam_from_ref: Pose = Pose.identity()
    sightings: NDArray = NO_SIGHTINGS  # to locate it again once the keyframe is refined
    noise_px: float = 0.0


def sightings_of(fit: Motion) -> NDArray:
    rows = np.flatnonzero(fit.inliers)
    matches = fit.matches[rows[:: -(-len(rows) // MOST_SIGHTINGS)]]
    sightings = np.empty(len(matches), SIGHTING)
    sightings["id"], sightings["pixel"] = matches.landmarks.feature, matches.pixels
    sightings["variance"] = matches.variance
    return sightings


def restarts_of(records: list[Record], map: Map) -> list[int]:
    """Where the pieces of the map begin that were used, and never joined to an earlier one."""
    return sorted({map.piece(record.ref) for record in records if record.ref is not None})[1:]


def trajectory_of(records: list[Record], map: Map, settings: Settings) -> list[Pose]:
    """Each frame's ``world_from_cam``: measured, or at constant velocity from its neighbours'."""
    used = {map.piece(record.ref) for record in records if record.ref is not None}
    known: dict[Moment, Pose] = {}
    pieces: list[int] = []
    for record in records:
        if (place := map.places.get(record.moment.frame)) and place.piece in used:
            known[record.moment] = place.world_from_cam
            pieces.append(place.piece)
        elif record.ref is not None:
            known[record.moment] = map.pose(record.ref) @ _again(record, map, settings).inverse()
            pieces.append(map.piece(record.ref))
    if len(known) < 2:
        return [Pose.identity()] * len(records)
    moments, poses = list(known), list(known.values())
    _place_pieces(moments, poses, pieces)
    frames = [moment.frame for moment in moments]
    bridged = []
    for moment, *_ in records:
        index = max(bisect(frames, moment.frame) - 1, 0)
        pose = poses[index]
        if moment != moments[index]:
            velocity = _velocity(moments, poses, min(index, len(poses) - 2))
            pose = pose @ velocity.over(moments[index], moment).inverse()
        bridged.append(pose)
    return bridged


def _again(record: Record, map: Map, settings: Settings) -> Pose:
    """``cam_from_ref``, by the keyframe's landmarks as they are now."""
    keyframe = map.keyframes.get(record.ref or 0)
    if keyframe is None or not len(record.sightings):
        return record.cam_from_ref
    _, rows, kept = np.intersect1d(keyframe.ids, record.sightings["id"], True, return_indices=True)
    pixels, variance = (
        record.sightings[name][kept].astype(float) for name in ("pixel", "variance")
    )
    fitter = replace(settings.fitter(keyframe.camera), noise_px=record.noise_px)
    fit = fitter.fit(Matches(keyframe.landmarks[rows], pixels, variance), record.cam_from_ref)
    return fit.cam_from_ref if fit else record.cam_from_ref


def _place_pieces(moments: list[Moment], poses: list[Pose], pieces: list[int]) -> None:
    """Begin each piece where the velocities on both sides of the gap lead, half the way each."""
    shifts = {pieces[0]: Pose.identity()}
    for index, piece in enumerate(pieces):
        if piece not in shifts:
            gap, halves = moments[index - 1 : index + 1], Pose.identity()
            for side in (index - 2, index):
                if 0 <= side < len(poses) - 1 and pieces[side] == pieces[side + 1]:
                    halves = power(_velocity(moments, poses, side).over(*gap), 0.5) @ halves
            shifts[piece] = poses[index - 1] @ halves.inverse() @ poses[index].inverse()
        poses[index] = shifts[piece] @ poses[index]


def _velocity(moments: list[Moment], poses: list[Pose], index: int) -> Velocity:
    return Velocity(poses[index + 1].inverse() @ poses[index], *moments[index : index + 2])
