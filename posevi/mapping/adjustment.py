"""Bundle adjustment of the map: its latest keyframes as it grows, and all of it in the end."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from posevi.bundle import BundleResult, adjust
from posevi.mapping.keyframe import Keyframe
from posevi.mapping.map import Map, Place
from posevi.vision.landmarks import Landmarks

_LATEST, _ANCHORS = 4, 4  # keyframes that move, and those around them that hold still
_WINDOW_TOLERANCE, _FINAL_TOLERANCE = 1e-2, 1e-4
_MAX_ITERATIONS = 300
_DRIFT_PX = 0.45  # of a landmark, as it is handed from keyframe to keyframe
_LOSS_SIGMAS = 0.75  # most drift far less than that, and a few far more


def refine_latest(map: Map, loss: str) -> Map:
    """The latest keyframes, held by the others that show most of the same landmarks."""
    latest = _latest(map, _LATEST)
    shared = map.sharing([map.keyframes[frame] for frame in latest])
    others = sorted((frame for frame in shared if frame not in latest), key=shared.__getitem__)
    anchors = others[-_ANCHORS:]
    window = _Window.of(map, anchors + latest, len(anchors) or 1)
    return window.refined(loss, _WINDOW_TOLERANCE) if window else map


def refine_all(map: Map, loss: str) -> Map:
    """Adjust each submap, back to the last keyframe that was dropped from it."""
    for submap in sorted({map.submap(frame) for frame in map.keyframes}):
        frames = [frame for frame, place in map.places.items() if place.submap == submap]
        dropped = max((frame for frame in frames if frame not in map.keyframes), default=-1)
        if free := [frame for frame in frames if frame > dropped][1:]:
            shared = map.sharing([map.keyframes[frame] for frame in free])
            anchors = [frame for frame in shared if frame < free[0]]
            if window := _Window.of(map, anchors + free, len(anchors) or 1):
                map = window.refined(loss, _FINAL_TOLERANCE)
    return map


def _latest(map: Map, count: int) -> list[int]:
    frames = list(map.keyframes)[-count:]
    return [frame for frame in frames if map.submap(frame) == map.submap(frames[-1])]


@dataclass(frozen=True)
class _Window:
    """Some keyframes, of which the first few hold still. Arrays have a row for each observation."""

    map: Map
    keyframes: list[Keyframe]
    fixed: int
    measured: Landmarks
    view: NDArray[np.intp]
    point: NDArray[np.intp]
    linking: NDArray[np.bool_]  # whether another of the keyframes shows the landmark too

    @classmethod
    def of(cls, map: Map, frames: list[int], fixed: int) -> Self | None:
        keyframes = [map.keyframes[frame] for frame in frames]
        measured = Landmarks.joined([map.as_measured(keyframe) for keyframe in keyframes])
        view = np.repeat(np.arange(len(frames)), [len(keyframe) for keyframe in keyframes])
        _, point, observations = np.unique(
            measured.feature, return_inverse=True, return_counts=True
        )
        linking = observations[point] > 1
        return cls(map, keyframes, fixed, measured, view, point, linking) if linking.any() else None

    def adjusted(self, loss: str, tolerance: float) -> BundleResult:
        keyframes, camera = self.keyframes, self.keyframes[0].camera
        poses, points = (
            [self.map.pose(one.frame) for one in keyframes],
            np.empty((self.point.max() + 1, 3)),
        )
        each = zip(keyframes, poses, strict=True)
        points[self.point] = np.vstack(
            [pose.apply(self.map.corrected_landmarks(one).points(camera)) for one, pose in each]
        )
        variance = np.concatenate([keyframe.pixel_variance for keyframe in keyframes])[self.linking]
        variance += np.median([keyframe.noise_px for keyframe in keyframes]) ** 2 + _DRIFT_PX**2
        measured, typical = self.measured[self.linking], 1 / np.mean(1 / variance)
        has_depth = np.isfinite(measured.variance)
        # A depth counts as the disparity of a rig with which it would be as noisy as its pixel.
        disparity_at_1_m = np.sqrt(variance / np.where(has_depth, measured.variance, 1))
        return adjust(
            [pose.inverse() for pose in poses],
            points,
            camera,
            view=self.view[self.linking],
            point=self.point[self.linking],
            points2d=measured.pixels,
            weights=typical / variance,
            disparity=np.where(has_depth, disparity_at_1_m * measured.inverse_depth, np.nan),
            baseline=disparity_at_1_m / camera.K[0, 0],
            fixed_views=np.arange(self.fixed),
            loss=loss,
            loss_scale_px=_LOSS_SIGMAS * np.sqrt(typical),
            max_iterations=_MAX_ITERATIONS,
            tolerance=tolerance,
            workers=1,
        )

    def refined(self, loss: str, tolerance: float) -> Map:
        """The map with the adjusted poses, and each keyframe's depths of the adjusted points."""
        result, map = self.adjusted(loss, tolerance), self.map
        keyframes, places = dict(map.keyframes), dict(map.places)
        information = np.bincount(self.point, 1 / self.measured.variance)[self.point]
        for index, keyframe in enumerate(self.keyframes):
            rows, pose, old = self.view == index, result.cam_from_world[index], keyframe.landmarks
            linking, is_free = self.linking[rows], index >= self.fixed
            depths = pose.apply(result.points3d[self.point[rows]])[:, 2]
            inverse_depth = np.where(linking, 1 / depths, self.measured.inverse_depth[rows])
            change = inverse_depth - map.corrected_landmarks(keyframe).inverse_depth
            change[(information[rows] == 0) | ~(linking | is_free)] = 0
            variance = 1 / np.maximum(information[rows], 1 / old.variance)
            landmarks = replace(old, inverse_depth=old.inverse_depth + change, variance=variance)
            keyframes[keyframe.frame] = replace(keyframe, landmarks=landmarks)
            if is_free:
                places[keyframe.frame] = Place(pose.inverse(), map.submap(keyframe.frame))
        return replace(map, keyframes=keyframes, places=places)
