"""One camera from a calibration file, a message or the command line."""

import re
from dataclasses import replace
from typing import Any, BinaryIO

from posevi.errors import InputError
from posevi.formats.cameras import ros
from posevi.formats.cameras.calibrated import CalibratedCamera
from posevi.formats.cameras.common_keys import USE_FLAGS, calibrated_camera
from posevi.formats.cameras.entries import Entries
from posevi.formats.cameras.files import Source, parse_tree, read_coefficients, read_tree
from posevi.formats.cameras.search import cameras_in
from posevi.formats.dialect import numbers_in
from posevi.formats.structured import plain_key
from posevi.formats.text import quoted
from posevi.geometry import Camera

_MAX_LISTED = 8


class NoCameraError(InputError):
    """The file is valid, but describes no camera."""


def read_camera(path: Source, name: str | None = None) -> Camera:
    """The camera in a calibration file of OpenCV, ROS, Kalibr, COLMAP or another tool.

    The format is detected automatically. ``name`` picks one of several cameras, such as ``"cam1"``.
    Raises `InputError` rather than ignore anything that the file says about the lens.
    """
    return read_calibrated(path, name).camera


def read_calibrated(
    path: Source, name: str | None = None, fisheye: bool = False
) -> CalibratedCamera:
    """Like `read_camera`. ``fisheye`` is for a file that does not name its lens model."""
    return camera_in(read_tree(path), str(path), name, fisheye)


def read_all_calibrated(path: Source) -> list[CalibratedCamera]:
    return [calibrated_camera(entries) for entries in require_cameras(read_tree(path), str(path))]


def from_camera_info(message: Any, name: str, rectified: bool = False) -> CalibratedCamera:
    """The camera of a ROS message's raw image, or of its rectified one. ``name`` is for errors."""
    return camera_in(ros.message_tree(message, rectified), name)


def camera_from_flags(intrinsics: str, distortion: str | None, fisheye: bool) -> CalibratedCamera:
    K, dist = numbers_in(intrinsics, "--intrinsics"), read_coefficients(distortion or "")
    return camera_in({"K": [K], "D": dist}, "The camera's flags", fisheye=fisheye)


def parse_camera(stream: BinaryIO, file: str, fisheye: bool = False) -> CalibratedCamera:
    return camera_in(parse_tree(stream, file), file, fisheye=fisheye)


def camera_in(
    tree: Any, file: str, name: str | None = None, fisheye: bool = False
) -> CalibratedCamera:
    cameras = require_cameras(tree, file)
    meant = cameras if name is None else _named(cameras, str(name))
    main = [camera for camera in meant if _is_main(camera, cameras)] if name is None else []
    first = calibrated_camera((main or meant)[0], fisheye)
    if not all(_same(first, calibrated_camera(other, fisheye)) for other in (main or meant)[1:]):
        raise InputError(
            f"{file} holds several different cameras: {_listed(meant)}. "
            "Choose one with --camera-name, or with name= in Python."
        )
    if 0 < len(main) < len(cameras):
        others = _listed([camera for camera in cameras if not _is_main(camera, cameras)])
        note = f"The file's main camera was read; --camera-name picks one of {others}."
        return replace(first, notes=(*first.notes, note))
    return first


def require_cameras(tree: Any, file: str) -> list[Entries]:
    if cameras := cameras_in(tree, file):
        return cameras
    raise NoCameraError(
        f"{file} holds no camera: it has no camera_matrix, no K, and no fx, fy, cx and cy. "
        f"Name its entries so, or {USE_FLAGS}."
    )


def _named(cameras: list[Entries], name: str) -> list[Entries]:
    """Select by the name that messages show, or else by any other name in the file."""
    wanted = plain_key(name)
    found = [camera for camera in cameras if plain_key(camera.name) == wanted]
    found = found or [camera for camera in cameras if wanted in _other_names(camera)]
    if not found and len(cameras) == 2 and wanted in ("left", "right"):
        return [left_and_right(cameras)[wanted == "right"]]
    if not found:
        held = f"It has {_listed(cameras)}." if cameras[1:] else "It has only one: omit the name."
        raise InputError(f"{cameras[0].file} has no camera named {quoted(name)}. {held}")
    return found


def _other_names(camera: Entries) -> set[str]:
    """The keys on the camera's path, its topic, and OpenCV's ``M1`` for camera 1."""
    stated = [camera.text(key) for key in ("name", "id", "rostopic")]
    stated += [str(entry.value) for entry in camera.anywhere("frameid")[:1]]
    names = [*camera.path, *stated, *(f"{letter}{camera.name}" for letter in "MK")]
    return {plain_key(part) for name in names for part in (name, *name.split("/"))} - {""}


def left_and_right(cameras: list[Entries]) -> tuple[Entries, Entries]:
    """The cameras named left and right, or else the first two."""
    left, right = (
        [camera for camera in cameras if re.search(side, camera.name, re.IGNORECASE)]
        for side in ("left|^l$", "right|^r$")
    )
    return (left[0], right[0]) if left and right else (cameras[0], cameras[1])


def _is_main(camera: Entries, cameras: list[Entries]) -> bool:
    """Whether it encloses the others, is ORB-SLAM's ``Camera1``, or is rectified (KITTI)."""
    holds_all = camera is cameras[0] and cameras[-1].path[: len(camera.path)] == camera.path
    return holds_all or re.fullmatch(r"camera1|P\d", camera.name) is not None


def _same(one: CalibratedCamera, other: CalibratedCamera) -> bool:
    a, b = one.camera, other.camera
    return (a.model, a.K.tolist(), a.dist.tolist()) == (b.model, b.K.tolist(), b.dist.tolist())


def _listed(cameras: list[Entries]) -> str:
    names = ", ".join(quoted(camera.name) for camera in cameras[:_MAX_LISTED])
    return names + (f" and {len(cameras) - _MAX_LISTED} more" if cameras[_MAX_LISTED:] else "")
