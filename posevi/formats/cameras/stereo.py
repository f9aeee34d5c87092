"""Stereo calibrations: two cameras, and the pose between them in each tool's terms."""

import re
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats.cameras.calibrated import CalibratedCamera
from posevi.formats.cameras.common_keys import calibrated_camera
from posevi.formats.cameras.entries import Entries
from posevi.formats.cameras.files import Source, read_tree
from posevi.formats.cameras.reading import left_and_right, require_cameras
from posevi.formats.text import errors_at
from posevi.geometry import Pose, Rig

_ROTATION = "r|om|(stereo)?rot(ation)?(mat(rix)?|vec(tor)?)?"
_TRANSLATION = "t|(stereo)?trans(lation)?(mat(rix)?|vec(tor)?)?"
_OTHER_FRAMES = re.compile("to|from|imu|lidar|body|base|world", re.IGNORECASE)


def read_rig(path: Source, right: Source | None = None) -> Rig:
    """The stereo pair in a calibration of OpenCV, ROS, Kalibr, EuRoC, KITTI, VINS or ORB-SLAM.

    A calibration in two files, such as ``left.yaml`` and ``right.yaml`` or ``intrinsics.yml`` and
    ``extrinsics.yml``, is given as their folder or as two paths. Of more than two cameras, the
    pair is those named left and right, or else the first two.
    """
    if right is None:
        return rig_in(read_tree(path), str(path))
    return rig_in({"first": read_tree(path), "second": read_tree(right)}, f"{path} with {right}")


def rig_in(tree: Any, file: str) -> Rig:
    cameras = require_cameras(tree, file)
    pair = left_and_right(cameras) if cameras[1:] else (cameras[0], cameras[0])
    (first, second), pose = map(calibrated_camera, pair), right_from_left(cameras)
    if pose is None and not cameras[1:]:
        raise InputError(
            f"{file} holds one camera, and a stereo rig needs two. "
            "If the other has a file of its own, give the folder that holds both."
        )
    return _rig(first, second, pose, file)


def right_from_left(cameras: list[Entries]) -> Pose | None:
    """The pose between a file's left and right cameras, in whichever way it is stated."""
    pair = left_and_right(cameras) if cameras[1:] else (cameras[0], cameras[0])
    first, second = map(calibrated_camera, pair)
    is_next = [camera.path for camera in cameras[:2]] == [camera.path for camera in pair]
    return (
        (pair[1].pose("tcncnm1") if is_next else None)  # Kalibr's: from the previous camera
        or (_stated_pose(*pair) if cameras[1:] else None)
        or _pose_between(first, second)
        or _baseline_pose(pair[0], first, second)
    )


def rig_of(left: CalibratedCamera, right: CalibratedCamera, name: str) -> Rig:
    """The rig of two cameras with poses in a common frame. ``name`` is used in errors."""
    return _rig(left, right, _pose_between(left, right), name)


def _rig(left: CalibratedCamera, right: CalibratedCamera, pose: Pose | None, name: str) -> Rig:
    if pose is None:
        raise InputError(
            f"{name} does not say where the right camera is. Add OpenCV's R and T, Kalibr's "
            "T_cn_cnm1 or a projection_matrix with the baseline; if they are in another file, "
            "such as extrinsics.yml, give the folder that holds both."
        )
    if left.size and right.size and left.size != right.size:
        raise InputError(
            "{}: the left camera's images are {}×{} pixels and the right one's {}×{}. "
            "A stereo pair needs one size.".format(name, *left.size, *right.size)
        )
    with errors_at(name):
        return Rig(left.camera, right.camera, pose, left.size or right.size)


def _stated_pose(left: Entries, right: Entries) -> Pose | None:
    """OpenCV's R and T, which are right_from_left, or ORB-SLAM's inverse of that."""
    shared = [one for one in left.shared_with(right) if not _OTHER_FRAMES.search(one.within)]
    around = Entries(left.file, (), [shared])
    if left_from_right := around.pose("stereotc1c2|tlr"):
        return left_from_right.inverse()
    if not (around.find(_ROTATION) and around.find(_TRANSLATION)):
        return None
    R, T = around.numbers(_ROTATION), around.numbers(_TRANSLATION)
    with errors_at(f"{left.file}, R and T"):
        return Pose(np.reshape(R, (3, 3)), T) if len(R) == 9 else Pose.from_opencv(R, T)


def _pose_between(left: CalibratedCamera, right: CalibratedCamera) -> Pose | None:
    """The relative pose through a common frame. Separate calibrations are both at its origin."""
    for from_left, from_right in (
        (left.body_from_cam, right.body_from_cam),
        (left.rectified_from_cam, right.rectified_from_cam),
    ):
        if from_left and from_right and (from_left.translation != from_right.translation).any():
            return from_right.inverse() @ from_left
    return None


def _baseline_pose(
    entries: Entries, left: CalibratedCamera, right: CalibratedCamera
) -> Pose | None:
    """A rectified pair needs only its baseline, or ORB-SLAM's product of that and fx."""
    whole = Entries(entries.file, (), [*entries.layers, *entries.unplaced])
    baseline = whole.scalar("baselinem?|stereob", 0)
    baseline = baseline or whole.scalar("bf|focalxbaseline", 0) / left.camera.K[0, 0]
    if not baseline:
        return None
    for camera in (left.camera, right.camera):
        if camera.has_distortion or (camera.K != left.camera.K)[1].any():
            raise InputError(
                f"{entries.file} gives a baseline, but its cameras are not a rectified pair. "
                "Add the whole pose between them, as OpenCV's R and T."
            )
    return Pose(np.eye(3), [-baseline, 0, 0])
