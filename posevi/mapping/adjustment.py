"""Bundle adjustment of the map: around a new keyframe, and of all of it in the end."""

import numpy as np
from numpy.typing import NDArray

from posevi.bundle import adjust
from posevi.geometry import Array, Pose
from posevi.mapping.map import Map
from posevi.vision.landmarks import Landmarks

_LATEST, _ANCHORS = 4, 2  # keyframes that move, and those around them that hold still
_LOCAL_TOLERANCE, _FINAL_TOLERANCE = 5e-2, 1e-4
_MOST_KEYFRAMES, _MOST_ANCHORS = 600, 50  # in the final adjustment
_MAX_ITERATIONS = 300
_LOSS_SIGMAS = 1.5


def adjust_latest(map: Map, loss: str) -> None:
    """Adjust the latest keyframes, held by the others that observe most of the same landmarks."""
    last = len(map.keyframes) - 1
    latest = [
        i
        for i in range(max(last + 1 - _LATEST, 0), last + 1)
        if map.submaps[i] == map.submaps[last]
    ]
    shared = sorted((count, i) for i, count in map.shared(latest).items() if i not in latest)
    anchors = [index for count, index in shared[-_ANCHORS:] if count]
    _adjust(map, anchors + latest, len(anchors) or 1, loss, _LOCAL_TOLERANCE)


def adjust_all(map: Map, loss: str) -> None:
    """Adjust each submap. To bound memory, a large one is adjusted in parts."""
    for submap in np.unique(map.submaps):
        indices = np.flatnonzero(map.submaps == submap)
        for part in np.array_split(indices, -(-len(indices) // _MOST_KEYFRAMES)):
            observed, others = map.observed_by(part.tolist()), np.setdiff1d(indices, part).tolist()
            shared = sorted((observed[map.keyframes[i].ids].sum(), i) for i in others)
            anchors = [index for count, index in shared[-_MOST_ANCHORS:] if count]
            fixed = len(anchors) + (part[0] == submap or not anchors)
            _adjust(map, anchors + part.tolist(), fixed, loss, _FINAL_TOLERANCE)


def _adjust(map: Map, indices: list[int], fixed: int, loss: str, tolerance: float) -> None:
    """Adjust these keyframes, of which the first few hold still, and the landmarks they share."""
    keyframes = [map.keyframes[index] for index in indices]
    observed = np.concatenate([keyframe.ids for keyframe in keyframes])
    counts = np.bincount(observed)
    ids, parts, variances = np.flatnonzero(counts > 1), [], []
    for keyframe in keyframes:
        is_shared = counts[keyframe.ids] > 1
        parts.append(map.as_measured(keyframe)[is_shared])
        variances.append(keyframe.pixel_variance[is_shared])
    if len(ids):
        view = np.repeat(np.arange(len(indices)), [len(part) for part in parts])
        measured, variance = Landmarks.joined(parts), np.concatenate(variances)
        variance += np.median([keyframe.noise_px for keyframe in keyframes]) ** 2
        typical, has_depth = 1 / np.mean(1 / variance), np.isfinite(measured.variance)
        # A depth counts as the disparity of a rig with which it would be as noisy as its pixel.
        disparity_at_1_m = np.sqrt(variance / np.where(has_depth, measured.variance, 1))
        camera = keyframes[0].camera
        result = adjust(
            [map.pose(index).inverse() for index in indices],
            map.landmarks["position"][ids],
            camera,
            view=view,
            point=np.searchsorted(ids, observed[counts[observed] > 1]),
            points2d=measured.pixels,
            weights=typical / variance,
            disparity=np.where(has_depth, disparity_at_1_m * measured.inverse_depth, np.nan),
            baseline=disparity_at_1_m / camera.K[0, 0],
            fixed_views=np.arange(fixed),
            loss=loss,
            loss_scale_px=_LOSS_SIGMAS * np.sqrt(typical),
            max_iterations=_MAX_ITERATIONS,
            tolerance=tolerance,
            workers=1,
        )
        _keep(map, indices, result.cam_from_world, ids, result.points3d)
    for index, keyframe in zip(indices, keyframes, strict=True):
        is_alone = (counts[keyframe.ids] == 1) & (map.landmarks["origin"][keyframe.ids] == index)
        map.place(map.as_measured(keyframe)[is_alone], index)


def _keep(
    map: Map, indices: list[int], cam_from_world: tuple[Pose, ...], ids: NDArray, points: Array
) -> None:
    """The variance of a distance is scaled, so that the variance of its inverse stays the same."""
    landmarks = map.landmarks[ids]
    centres = map.world_from_cam[landmarks["origin"], :3, 3]
    before, after = (
        np.sum((one - centres) ** 2, axis=1) for one in (landmarks["position"], points)
    )
    landmarks["position"], landmarks["variance"] = (
        points,
        landmarks["variance"] * (after / before) ** 2,
    )
    map.landmarks[ids] = landmarks
    map.world_from_cam[indices] = [pose.inverse().matrix for pose in cam_from_world]
