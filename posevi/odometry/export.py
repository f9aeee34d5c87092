"""The map as files: a point cloud, and a COLMAP model with its images."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.colmap_models import import_pycolmap
from posevi.formats.colmap_writing import write_new_model
from posevi.formats.ply import format_ply
from posevi.geometry import Array, Pose
from posevi.mapping.map import Map
from posevi.runtime.storage import write_atomically

# A landmark is exported only if its distance is this many of its standard deviations. A farther one
# has a direction but no reliable position.
_SURE_SIGMAS = 10
_MAX_ERROR_PX = 2.0  # of an observation in a model


class _Observations(NamedTuple):
    view: NDArray[np.intp]
    ids: NDArray[np.intp]
    points3d: Array
    points2d: Array
    grey: NDArray[np.uint8]


def write_points(path: Path, map: Map, world_from_cam: list[Pose]) -> None:
    """``world_from_cam`` has the final pose of each keyframe."""
    seen = _observations(map, list(range(len(map.keyframes))), world_from_cam)
    first = np.unique(seen.ids, return_index=True)[1]
    write_atomically(path, format_ply(seen.points3d[first], seen.grey[first, None].repeat(3, 1)))


def write_model(folder: Path, map: Map, world_from_cam: list[Pose]) -> None:
    """Write the keyframes that have their image, and the landmarks that fit two or more of them."""
    import_pycolmap()
    seen = _observations(map, map.with_image, world_from_cam)
    keyframes = [map.keyframes[index] for index in map.with_image]
    poses = [world_from_cam[index].inverse() for index in map.with_image]
    _, first, point = np.unique(seen.ids, return_index=True, return_inverse=True)
    fits = np.zeros(len(point), np.bool_)
    for view, (keyframe, pose) in enumerate(zip(keyframes, poses, strict=True)):
        rows = slice(*np.searchsorted(seen.view, (view, view + 1)))
        pixels = keyframe.camera.project(pose.apply(seen.points3d[first[point[rows]]]))
        fits[rows] = np.hypot(*(pixels - seen.points2d[rows]).T) < _MAX_ERROR_PX
    if len(keyframes) > 1:  # COLMAP cannot adjust a point that is observed once.
        fits &= np.bincount(point, fits)[point] > 1
    names = [f"{keyframe.frame:06d}.png" for keyframe in keyframes]
    for name, keyframe in zip(names, keyframes, strict=True):
        picture = cv2.imencode(".png", keyframe.picture.image)[1]
        write_atomically(folder / "images" / name, picture.tobytes())
    for place in (folder, folder / "sparse" / "0"):  # Other programs expect the second.
        write_new_model(
            place,
            names=names,
            cameras=[keyframe.camera for keyframe in keyframes],
            sizes=[(one.picture.image.shape[1], one.picture.image.shape[0]) for one in keyframes],
            cam_from_world=poses,
            points3d=seen.points3d[first],
            colours=seen.grey[first, None].repeat(3, 1),
            view=seen.view[fits],
            point=point[fits],
            points2d=seen.points2d[fits],
        )


def _observations(map: Map, indices: list[int], world_from_cam: list[Pose]) -> _Observations:
    """These keyframes' observations of landmarks whose distance is known, in order."""
    if not indices:
        raise InputError("The map is empty. Track some frames with depth first.")
    parts = []
    for view, index in enumerate(indices):
        keyframe, landmarks = map.keyframes[index], map.seen_in(index)
        sure = landmarks[landmarks.inverse_depth > _SURE_SIGMAS * np.sqrt(landmarks.variance)]
        ids, image = keyframe.ids[sure.feature], keyframe.picture.image
        moved = world_from_cam[index] @ map.pose(index).inverse()
        last = np.subtract(image.shape[::-1], 1)
        x, y = np.clip(np.rint(sure.pixels / 2**keyframe.picture.level), 0, last).astype(int).T
        points = moved.apply(map.landmarks["position"][ids])
        parts.append((np.full(len(ids), view), ids, points, sure.pixels, image[y, x]))
    return _Observations(*(np.concatenate(column) for column in zip(*parts, strict=True)))
