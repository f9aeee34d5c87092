"""The cameras of a bag's image topics, and the poses between them.

Drivers do not all follow ROS's conventions, so the transforms and the images check ``camera_info``.
"""

import logging
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from posevi.datasets.calibration import rectified_pose
from posevi.datasets.parallax import best_fitting
from posevi.datasets.recording import Hints, Pair
from posevi.datasets.registration import DepthCamera
from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, from_camera_info, rig_of
from posevi.formats.ros_bags import Bag, fixed_pose, frame_of, pose_in
from posevi.geometry import Array, Pose, Rig

# kitti2bag puts rectified images on image_raw, beside the K and D of the raw ones.
_RECTIFIED = re.compile(r"(?<![a-z])rect|^/?kitti/", re.IGNORECASE)
_REGISTERED = re.compile(r"align|regist", re.IGNORECASE)
_SAME_VIEW = 0.001  # the difference of two camera matrices, as a fraction of the image's size
_SAME_PLACE_M, _SAME_DIRECTION = 5e-4, 5e-4
_WIDEST_TURN = 0.5  # between two cameras of one device. Beyond it, one frame is not an optical one
_log = logging.getLogger("posevi")


def camera_of(bag: Bag, topic: str, rectified: bool | None = None) -> CalibratedCamera:
    """The camera of a topic's images. By default, its name tells whether they are rectified."""
    if (name := _info_topic(bag, topic)) is None:
        raise InputError(
            f"{bag.path} has no camera_info beside {topic}. Give a calibration with --camera."
        )
    rectified = bool(_RECTIFIED.search(topic)) if rectified is None else rectified
    return from_camera_info(bag.first(name)[0], f"{name} of {bag.path}", rectified)


def stereo_rig(bag: Bag, left: str, right: str, hints: Hints, pair: Pair) -> tuple[Rig, list[str]]:
    """The rig, raw or rectified as the images show, and notes on what was corrected."""
    by_name = bool(_RECTIFIED.search(left))
    found = [_rig(bag, left, right, hints, by_name)]
    with suppress(InputError):
        found.append(_rig(bag, left, right, hints, not by_name))
    best = best_fitting(pair, [rig for rig, _ in found])
    if best:
        found[best][1].append(
            f"Going by their content, the images are {'not ' * by_name}rectified."
        )
    return found[best]


def depth_camera(bag: Bag, colour: str, depth: str, hints: Hints) -> DepthCamera | None:
    """The depth's own camera, or None if the depth is registered to the colour already."""
    pose = _pose_between(bag, colour, depth)
    infos = _info_topic(bag, colour), _info_topic(bag, depth)
    own = camera_of(bag, depth) if infos[1] not in (None, infos[0]) else None
    is_same_view = own is None or (infos[0] and _is_same_view(own, camera_of(bag, colour)))
    is_same_place = pose is None or (
        np.linalg.norm(pose.translation) < _SAME_PLACE_M and _turn(pose) < _SAME_DIRECTION
    )
    if is_same_view and is_same_place:
        return None
    if _REGISTERED.search(depth) and (is_same_view or not infos[0]):
        return None
    if own and pose:
        _log.info(f"Registering the depth on {depth} to the colour on {colour}.")
        return DepthCamera(own, pose)
    fact = (
        f"The depth on {depth} {'is not' if infos[0] else 'may not be'} registered to the colour "
        f"on {colour}, and the bag lacks its {'transform' if own else 'camera_info'}"
    )
    if infos[0] and not hints.topics:
        raise InputError(
            f"{fact}. Record that or the aligned depth, or name the depth and its own camera's "
            "images with --topics."
        )
    _log.warning(f"{fact}. It is used as it is, so the poses may be wrong.")
    return None


def depth_units(bag: Bag, topic: str) -> float | None:
    """The units in a metre that RealSense Viewer records among a sensor's options."""
    for name in bag.topics("Float32"):
        sensor = re.fullmatch(r"(.*/)option/Depth.Units/value", name)
        if sensor and topic.startswith(sensor[1]) and (metres := bag.first(name)[0].data) > 0:
            return float(f"{1 / metres:.6g}")
    return None


def _rig(bag: Bag, left: str, right: str, hints: Hints, rectified: bool) -> tuple[Rig, list[str]]:
    cameras = camera_of(bag, left, rectified), camera_of(bag, right, rectified)
    by_transforms = _pose_between(bag, right, left)
    if by_transforms and not by_transforms.translation.any():
        by_transforms = None
    try:
        rig = rig_of(*cameras, str(bag.path))
    except InputError:
        has_distortion = any(one.camera.has_distortion for one in cameras)
        if not by_transforms and (has_distortion or not hints.baseline_m):
            raise InputError(
                f"{bag.path} does not place {right} beside {left}: neither the P of its "
                "camera_info nor its transforms do. Give a stereo calibration with --camera."
            ) from None
        pose = by_transforms or rectified_pose(hints.baseline_m or 0)
        return Rig(cameras[0].camera, cameras[1].camera, pose, cameras[0].size), []
    # RealSense and OAK drivers have published P[0,3] with the wrong sign.
    pose = rig.right_from_left
    expected = (by_transforms and _side(by_transforms.translation)) or -1
    if _side(pose.translation) != -expected:
        return rig, []
    corrected = replace(rig, right_from_left=Pose(pose.rotation, -pose.translation))
    return corrected, [f"P[0,3] of {left} or {right} has the wrong sign, which was corrected."]


def _side(translation: Array) -> int:
    """The sign of a translation that is mainly along x, or else 0."""
    return int(np.sign(translation[0])) if np.argmax(abs(translation)) == 0 else 0


def _turn(pose: Pose) -> float:
    """About the angle of the rotation, in radians."""
    return float(np.linalg.norm(pose.rotation - np.eye(3)) / np.sqrt(2))


def _is_same_view(one: CalibratedCamera, other: CalibratedCamera) -> bool:
    if not (one.size and other.size):
        return bool(np.allclose(one.camera.K, other.camera.K))
    first, second = (
        (each.camera.K[:2] + np.array([0, 0, 0.5])) / np.reshape(size, (2, 1))
        for each, size in ((one, one.size), (other, other.size))
    )
    return bool(abs(first - second).max() < _SAME_VIEW)


def _pose_between(bag: Bag, target: str, source: str) -> Pose | None:
    """``target_from_source`` for the cameras of two image topics, if the bag gives it."""
    # RealSense Viewer has no frame ids. STREAM/tf/N holds stream_from_reference, for reference N.
    placed = [
        {
            reference: pose_in(bag.first(name)[0])
            for name in bag.topics("Transform")
            for stream, _, reference in [name.rpartition("/tf/")]
            if stream and topic.startswith(f"{stream}/")
        }
        for topic in (target, source)
    ]
    for reference in placed[0].keys() & placed[1].keys():
        return placed[0][reference] @ placed[1][reference].inverse()
    for topics in ((target, source), (_info_topic(bag, target), _info_topic(bag, source))):
        frames = [frame_of(bag.first(topic)[0]) if topic else "" for topic in topics]
        if all(frame and not frame.isdecimal() for frame in frames):
            pose = fixed_pose(bag, *frames)
            if pose and _turn(pose) < _WIDEST_TURN:
                return pose
    return None


def _info_topic(bag: Bag, topic: str) -> str | None:
    """The camera_info in the topic's namespace. RealSense Viewer keeps it under ``info``."""

    def namespace(info: str) -> str:
        return info.rpartition("/")[0].removesuffix("/info")

    def nearness(info: str) -> tuple[int, int]:
        shared = next((i for i, (a, b) in enumerate(zip(info, topic, strict=False)) if a != b), 0)
        return len(namespace(info)), shared

    beside = [
        info
        for info in bag.topics("CameraInfo")
        if topic.startswith(f"{namespace(info)}/") or "/" not in info
    ]
    return max(beside, key=nearness, default=None)
