"""The cameras of a rig of any size, each with its place on the rig."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from posevi.errors import InputError
from posevi.formats import fields
from posevi.formats.cameras.calibrated import CalibratedCamera
from posevi.formats.cameras.common_keys import calibrated_camera
from posevi.formats.cameras.entries import Entries
from posevi.formats.cameras.files import Source, WithDistortion, read_tree
from posevi.formats.cameras.reading import (
    camera_in,
    left_and_right,
    read_calibrated,
    require_cameras,
)
from posevi.formats.cameras.stereo import right_from_left
from posevi.formats.text import quoted
from posevi.geometry import Pose, so3
from posevi.runtime.storage import expand_home

_KEYS = (
    *("name", "calibration", "camera_name", "distortion", "fisheye"),
    *("position", "rotation_deg", "roll_pitch_yaw_deg"),
)
# A robot's axes are x forward, y left and z up. A camera that looks forward has these.
_ROBOT_FROM_CAM = np.array([(0.0, 0, 1), (-1, 0, 0), (0, -1, 0)])


class Mount(NamedTuple):
    calibrated: CalibratedCamera
    cam_from_rig: Pose


def read_mounts(path: Path, fisheye: bool = False) -> list[Mount]:
    """Read posevi's rig file, Kalibr's chain, cameras with poses on a body, or a stereo pair."""
    tree, name = read_tree(path), str(path)
    listed = tree.get("cameras") if isinstance(tree, dict) else None
    if isinstance(listed, list) and any(isinstance(e, dict) and "calibration" in e for e in listed):
        fields.check_top_level(tree, ["cameras"], name)
        return [_from_ours(entry, path, k, fisheye) for k, entry in enumerate(listed, start=1)]
    entries = require_cameras(tree, name)
    cameras = [calibrated_camera(one, fisheye) for one in entries]
    on_body = [camera.body_from_cam for camera in cameras if camera.body_from_cam]
    places = {tuple(pose.translation) for pose in on_body}
    frame = "the body or the IMU"
    if len(on_body) == len(cameras) and len(places) >= min(len(cameras), 2):
        poses = [pose.inverse() for pose in on_body]
    else:
        (entries, poses), frame = _from_first_camera(entries, name), "its first camera"
        cameras = [calibrated_camera(one, fisheye) for one in entries]
    order = f" Its cameras are {', '.join(c.name for c in cameras)}." * bool(cameras[-1].name)
    note = f"The rig's frame is that of {frame} in {name}.{order}"
    return [
        Mount(replace(camera, notes=(*camera.notes, note)), pose)
        for camera, pose in zip(cameras, poses, strict=True)
    ]


def _from_first_camera(entries: list[Entries], name: str) -> tuple[list[Entries], list[Pose]]:
    poses, steps = [Pose.identity()], [camera.pose("tcncnm1") for camera in entries[1:]]
    if steps and all(steps):  # Kalibr's: each from the previous camera
        for step in filter(None, steps):
            poses.append(step @ poses[-1])
        return entries, poses
    if pose := right_from_left(entries):
        pair = left_and_right(entries) if entries[1:] else entries * 2
        return list(pair), [*poses, pose]
    raise InputError(
        f"{name} does not say where its cameras are. Add OpenCV's R and T or Kalibr's T_cn_cnm1, "
        "or write a rig file: a list 'cameras', each with a 'calibration' and a 'position'."
    )


def _from_ours(entry: Any, path: Path, index: int, fisheye: bool) -> Mount:
    place = f"{path}, camera {index}"
    calibration = fields.item(entry, "calibration", place)
    fields.refuse_unknown(entry, _KEYS, place)
    fisheye = fisheye or str(entry.get("fisheye")).lower() in ("true", "yes")
    if isinstance(calibration, str):
        file = _beside(path, calibration, place)
        source: Source = file
        if "distortion" in entry:
            source = WithDistortion(file, _beside(path, entry["distortion"], place))
        camera = read_calibrated(source, entry.get("camera_name"), fisheye)
    elif "distortion" in entry:
        raise InputError(f"{place}: give the distortion within 'calibration', beside the matrix.")
    else:
        camera = camera_in(calibration, place, entry.get("camera_name"), fisheye)
    rig_from_cam = fields.placed_pose(entry, place)
    if ("rotation_deg" in entry) == ("roll_pitch_yaw_deg" in entry):
        raise InputError(
            f"{place} needs either roll_pitch_yaw_deg, where [0, 0, 0] looks along the x of a "
            "robot whose z is up, or rotation_deg, where [0, 0, 0] has the rig's own axes."
        )
    if "roll_pitch_yaw_deg" in entry:
        angles = fields.vector(entry["roll_pitch_yaw_deg"], f"{place}, 'roll_pitch_yaw_deg'")
        roll, pitch, yaw = map(so3.exp, np.diag(np.radians(angles)))
        rig_from_cam = Pose(yaw @ pitch @ roll @ _ROBOT_FROM_CAM, rig_from_cam.translation)
    return Mount(replace(camera, name=str(entry.get("name", index))), rig_from_cam.inverse())


def _beside(path: Path, name: Any, place: str) -> Path:
    if not (isinstance(name, str) and name.isprintable()):
        raise InputError(f"{place}: {quoted(name)} is not a file's name. Correct it.")
    return path.parent / expand_home(name)
