"""Closing a loop: testing that it is no look-alike place, and removing the drift."""

from dataclasses import replace

import numpy as np

from posevi.geometry import Pose
from posevi.mapping import pose_graph
from posevi.mapping.insertion import Located, carried
from posevi.mapping.keyframe import Keyframe
from posevi.mapping.map import Loop, Map
from posevi.mapping.overlap import most_overlapping
from posevi.mapping.recognition import Recogniser
from posevi.tracking.fitting import Fitter
from posevi.tracking.view import View
from posevi.vision.corners import nearest

# Drift as a share of the way around the loop: up to the first it needs no further evidence, and
# beyond the second it would be a failure of tracking, which the verdict on each frame rules out.
_USUAL_DRIFT, _MAX_DRIFT = 0.01, 0.2
_TURNED_BACK = 0.6  # This is well above the largest drift, so that the index is ready in time.
_MIN_INLIERS = 50
_SAME_VIEW_OVERLAP = 0.6
_KEYFRAMES_RETRACED = 60
_SAME_LANDMARK_PX = 2.0


def has_turned_back(map: Map, index: int) -> bool:
    """Whether a loop may be coming: some keyframe is much nearer than the way from it is long.

    On a way that only leads away, no credible drift could hide a return.
    """
    poses = map.world_from_cam[: index + 1]
    steps = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
    steps += map.depths[:index] * np.linalg.norm(np.diff(poses[:, :3, 2], axis=0), axis=1)
    distances = np.linalg.norm(poses[:-1, :3, 3] - poses[-1, :3, 3], axis=1)
    ways = np.cumsum(steps[::-1])[::-1] - map.depths[index]
    return bool(map.submaps[index] or (distances < _TURNED_BACK * ways).any())


def is_credible(
    map: Map, recogniser: Recogniser, fitter: Fitter, index: int, older: Located
) -> bool:
    """Whether a keyframe that matches an older one was really taken there.

    Two identical corridors match perfectly, so the images alone cannot tell. But the drift must be
    one that the way between can explain. And wherever the way here would have followed the older
    way, it must have looked the same.
    """
    here, there, depth = map.pose(index), older.world_from_cam(map), map.depths[index]
    drift = pose_graph.size_of((here.inverse() @ there).matrix[None], depth)[0]
    length = pose_graph.path_length(map, older.ref, index)
    if older.found.fit.count < _MIN_INLIERS or drift > _MAX_DRIFT * length:
        return False
    if drift < _USUAL_DRIFT * length < np.inf:
        return True
    pairs = _retraced(map, index - 1, older.ref, there @ here.inverse())
    tested = sorted({len(pairs) * quarter // 4 for quarter in range(3)}) if pairs else []
    return all(
        recogniser.search(old, recogniser.query(new, fitter)).find(guess)
        for new, old, guess in (pairs[one] for one in tested)
    )


def remove_drift(map: Map, index: int, older: Located) -> None:
    """Move the keyframes, so that this one is where the older one shows it."""
    here, there = map.pose(index), older.world_from_cam(map)
    first, second = sorted(map.submaps[[older.ref, index]])
    if first == second:
        map.move(pose_graph.optimise(map, older.ref, index, older.cam_from_ref.inverse()))
        drift, frame = here.inverse() @ there, map.keyframes[index].frame
        size = float(np.linalg.norm(drift.translation)), drift.angle_deg
        map.loops.append(Loop(frame, map.keyframes[older.ref].frame, *size))
    else:  # The later submap moves as a whole, since only a guess had placed it.
        change = there @ here.inverse() if second == map.submaps[index] else here @ there.inverse()
        moves, poses = map.submaps == second, map.world_from_cam.copy()
        poses[moves] = change.matrix @ poses[moves]
        map.move(poses)
        map.submaps[moves] = first
    map.links[index].append(older.ref)
    map.links[older.ref].append(index)


def _retraced(map: Map, last: int, older: int, correction: Pose) -> list[tuple[int, int, Pose]]:
    """The keyframes up to ``last`` that would share their view with an old one, earliest first.

    Each comes with that old keyframe, and with its pose against it.
    """
    pairs, indices = [], np.arange(len(map.keyframes))
    is_old = map.submaps == map.submaps[older]
    for new in range(last, max(last - _KEYFRAMES_RETRACED, -1), -1):
        pose = correction @ map.pose(new)
        best = most_overlapping(map, is_old & (abs(indices - older) < abs(indices - new)), pose)
        if map.submaps[new] != map.submaps[last + 1] or not best or best[0][0] < _SAME_VIEW_OVERLAP:
            break
        pairs.append((new, best[0][1], pose.inverse() @ map.pose(best[0][1])))
    return pairs[::-1]


def merge_landmarks(map: Map, index: int, view: View, older: Located) -> None:
    """Let a keyframe observe the older one's landmarks too, in place of its own duplicates."""
    keyframe, (old, variance) = map.keyframes[index], carried(map, view, [older])
    is_unknown = ~np.isin(old.feature, keyframe.ids)
    old, variance, own = old[is_unknown], variance[is_unknown], keyframe.measured.pixels
    partner = nearest(own, old.pixels)
    offsets = old.pixels - own[partner]
    rows = np.flatnonzero(np.hypot(*offsets.T) < _SAME_LANDMARK_PX)
    rows = rows[np.unique(keyframe.ids[partner[rows]], return_index=True)[1]]
    replaced, row_of = keyframe.ids[partner[rows]], np.full(map.landmark_count, -1, np.int32)
    row_of[replaced] = rows
    for other in map.keyframes[map.landmarks["origin"][replaced].min(initial=index) :]:
        if not len(found := np.flatnonzero(row_of[other.ids] >= 0)):
            continue
        which = row_of[other.ids[found]]
        is_free = ~np.isin(old.feature[which], other.ids)
        other.ids[found[is_free]] = old.feature[which[is_free]]
        other.observations[found[is_free], :2] += offsets[which[is_free]]
    rest = np.setdiff1d(np.arange(len(old)), rows)
    no_depth = replace(old[rest], variance=np.full(len(rest), np.inf))
    added = np.vstack([keyframe.observations, Keyframe.pack(no_depth, variance[rest])])
    keyframe.ids, keyframe.observations = np.append(keyframe.ids, old.feature[rest]), added
