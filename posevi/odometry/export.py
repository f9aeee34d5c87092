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
from posevi.mapping.keyframe import Keyframe
from posevi.runtime.storage import write_atomically

# A landmark is exported only if its inverse depth is this many standard deviations above zero. A
# farther one has a direction but no reliable position.
_SURE_SIGMAS = 10


class _Cloud(NamedTuple):
    points3d: Array
    colours: NDArray[np.uint8]
    view: NDArray[np.intp]  # this and the next two arrays have a row for each observation
    point: NDArray[np.intp]
    points2d: Array


def write_points(path: Path, keyframes: list[Keyframe], world_from_cam: list[Pose]) -> None:
    write_atomically(path, format_ply(*_cloud(keyframes, world_from_cam)[:2]))


def write_model(folder: Path, keyframes: list[Keyframe], world_from_cam: list[Pose]) -> None:
    import_pycolmap()
    cloud, names = _cloud(keyframes, world_from_cam), [f"{one.frame:06d}.png" for one in keyframes]
    for name, keyframe in zip(names, keyframes, strict=True):
        picture = cv2.imencode(".png", keyframe.picture.image)[1]
        write_atomically(folder / "images" / name, picture.tobytes())
    write_new_model(
        folder,
        names=names,
        cameras=[keyframe.camera for keyframe in keyframes],
        sizes=[(one.picture.image.shape[1], one.picture.image.shape[0]) for one in keyframes],
        cam_from_world=[pose.inverse() for pose in world_from_cam],
        **cloud._asdict(),
    )


def _cloud(keyframes: list[Keyframe], world_from_cam: list[Pose]) -> _Cloud:
    """Collect each landmark once, from the keyframe in which its depth is most precise."""
    if not keyframes:
        raise InputError("The map is empty. Track some frames with depth first.")
    parts = []
    for view, (keyframe, pose) in enumerate(zip(keyframes, world_from_cam, strict=True)):
        sigmas = keyframe.landmarks.inverse_depth / np.sqrt(keyframe.landmarks.variance)
        sure, sigmas = keyframe.landmarks[sigmas > _SURE_SIGMAS], sigmas[sigmas > _SURE_SIGMAS]
        points, (x, y) = (
            pose.apply(sure.points(keyframe.camera)),
            np.rint(sure.pixels).astype(int).T,
        )
        grey = keyframe.picture.image[y, x]
        parts.append((sure.feature, sigmas, points, grey, np.full(len(sure), view), sure.pixels))
    ids, sigmas, points, grey, views, pixels = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-sigmas, kind="stable")
    distinct, first = np.unique(ids[order], return_index=True)
    colours = np.repeat(grey[order[first], None], 3, axis=1)
    return _Cloud(points[order[first]], colours, views, np.searchsorted(distinct, ids), pixels)
