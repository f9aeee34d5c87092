"""The final refinement: the whole map, and then every frame against it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from posevi.geometry import Array, Pose
from posevi.mapping.adjustment import adjust_all
from posevi.mapping.map import Map
from posevi.odometry.steps import Settings
from posevi.odometry.trajectory import Record, trajectory_of, twists_of
from posevi.tracking.verdict import imprecision_of
from posevi.vision.landmarks import LandmarkMatches, Landmarks
from posevi.vision.misalignment import Misalignment

_SHUTTER_ROUNDS = 3  # better poses give better velocities


def conclude(records: list[Record], map: Map, settings: Settings) -> tuple[Map, list[Pose]]:
    """A copy of the map that is refined as a whole, and each frame's ``world_from_cam`` by it."""
    map = map.copy()
    if not map.misalignment.is_significant:  # correcting a good calibration would only add noise
        map.misalignment = Misalignment()
    twists: dict[int, Array] = {}
    for _ in range(_SHUTTER_ROUNDS if map.shutter.readout else 1):
        if map.shutter.readout:
            twists = twists_of(records, trajectory_of(_taken_as_measured(records), map))
            for keyframe in map.keyframes:
                keyframe.twist = twists[keyframe.frame]
        adjust_all(map, settings.loss)
        seen_in = lru_cache(1)(map.seen_in)
        records = [
            _again(one, twists.get(one.moment.frame), map, seen_in, settings) for one in records
        ]
    is_any_sure = any(record.is_measured for record in records)
    return map, trajectory_of(records if is_any_sure else _taken_as_measured(records), map)


def _taken_as_measured(records: list[Record]) -> list[Record]:
    """With the uncertain poses too, for where they are better than none."""
    return [record._replace(is_measured=record.ref is not None) for record in records]


def _again(
    record: Record,
    twist: Array | None,
    map: Map,
    seen_in: Callable[[int], Landmarks],
    settings: Settings,
) -> Record:
    """Located by its keyframe's landmarks as they are now. An uncertain pose is judged again."""
    table, pose = record.observations.astype(float), record.cam_from_ref
    if record.ref is None or not len(table):
        return record
    keyframe, landmarks = map.keyframes[record.ref], seen_in(record.ref)
    matches = LandmarkMatches(landmarks[table[:, 0].astype(np.intp)], table[:, 1:3], table[:, 3:])
    if twist is not None:
        twists, optics = (keyframe.twist, twist), keyframe.picture.optics
        matches = map.shutter.correct_matches(matches, pose, twists, optics)
    fit = settings.fitter(keyframe.camera, record.noise_px).refine(matches, pose, 1.0)
    if fit and not (record.is_measured or imprecision_of(fit)):
        record = record._replace(is_measured=True, covariance=fit.covariance)
    return record._replace(cam_from_ref=fit.cam_from_ref) if fit else record
