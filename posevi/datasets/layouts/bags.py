"""ROS 1 and ROS 2 bags: two image topics, each with its ``camera_info``."""

import logging
import re
from contextlib import suppress
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

from posevi.datasets.calibration import rectified_pose
from posevi.datasets.joining import join_by_time
from posevi.datasets.recording import RGBD, STEREO, Calibrated, Hints, Pair, Recording
from posevi.datasets.sensors import Sensor, choose_sensors
from posevi.datasets.streams import Topic
from posevi.datasets.truth import Truth
from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, from_camera_info, rig_of
from posevi.formats.file_tree import OnDisk, Tree
from posevi.formats.images import Pixels
from posevi.formats.ros_bags import Bag, fixed_pose, frame_of, trajectory_on
from posevi.formats.ros_images import is_depth, pixels_of
from posevi.geometry import Rig

SUFFIXES = (".bag", ".mcap", ".db3")

_TRUTH = re.compile(r"ground_?truth|(?<![a-z])gt(?![a-z])|mocap|vicon|optitrack", re.IGNORECASE)
_SAMPLED_MESSAGES = 10
_SAME_VIEW = 0.02  # the allowed relative difference between the two fields of view


def find(place: Tree, name: str, hints: Hints) -> Recording | None:
    file = place.file()
    if not isinstance(file, OnDisk):
        return None
    names = place.names()
    is_folder = "metadata.yaml" in names and any(s in one for one in names for s in SUFFIXES[1:])
    if is_folder or (place.is_file() and file.path.suffix in SUFFIXES):
        return RosBag(name if is_folder else file.path.stem, file.path, hints)
    return None


class RosBag(Recording):
    source = "bag"

    def __init__(self, name: str, path: Path, hints: Hints) -> None:
        super().__init__(name, path)
        self._path, self._hints = path, hints

    @property
    def kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._topics[:1]

    def pair(self, kind: str) -> Pair:
        return self._pair

    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        left_topic, partner_topic = self._topics[1:]
        left, left_info = self._camera(left_topic)
        if kind == RGBD:
            self._check_registered()
            return left
        right, right_info = self._camera(partner_topic)
        try:
            return rig_of(left, right, str(self._path))
        except InputError:
            frames = frame_of(right_info), frame_of(left_info)
            if frames[0] != frames[1] and (pose := fixed_pose(self._bag, *frames)):
                return Rig(left.camera, right.camera, pose, left.size)
            if hints.baseline_m and not (left.camera.dist.any() or right.camera.dist.any()):
                return Rig(left.camera, right.camera, rectified_pose(hints.baseline_m), left.size)
        raise InputError(
            f"{self._path} does not place {partner_topic} beside {left_topic}: neither the P of "
            "its camera_info nor /tf_static does. Give a stereo calibration with --camera."
        )

    def truth(self, hints: Hints) -> Truth:
        """Read a topic that is named like ground truth. /tf_static must link it to the camera."""
        topics = list(filter(_TRUTH.search, self._bag.topics("Odometry", "TransformStamped")))
        if not topics:
            return Truth.unknown()
        track, body = trajectory_on(self._bag, topics[0])
        camera = frame_of(self._bag.first(self._topics[1])[0])
        if not (body_from_cam := fixed_pose(self._bag, body, camera)):
            raise InputError(
                f"{topics[0]} follows {body}, which /tf_static does not tie to {camera}."
            )
        return Truth.at_times(self.times(), track, body_from_cam)

    @cached_property
    def _bag(self) -> Bag:
        return Bag(self._path)

    @cached_property
    def _topics(self) -> tuple[str, str, str]:
        """The kind of pair, and its two topics."""
        topics = self._bag.topics("Image", "CompressedImage")
        listed = f"Its image topics are: {', '.join(topics) or 'none'}."
        if not self._hints.topics:
            found = choose_sensors(list(map(self._sensor, topics)), self._hints.depth)
            named = found and (found[0], found[1].name, found[2].name)
            if chosen := named or self._by_calibration(topics):
                logging.getLogger("posevi").info("Reading the topics %s and %s.", *chosen[1:])
                return chosen
            raise InputError(
                f"Cannot tell which topics of {self._path} are a stereo pair, or colour and "
                f"depth. Name them with --topics LEFT,RIGHT or --topics COLOUR,DEPTH. {listed}"
            )
        known = {topic.strip("/"): topic for topic in topics}
        for name in self._hints.topics:
            if name.strip("/") not in known:
                raise InputError(f"{self._path} has no images on {name}. {listed}")
        left, partner = (known[name.strip("/")] for name in self._hints.topics)
        by_depth = self._hints.depth == "image" if self._hints.depth else self._is_depth(partner)
        return RGBD if by_depth else STEREO, left, partner

    @cached_property
    def _pair(self) -> Pair:
        _, left, partner = self._topics
        lefts, partners = self._bag.index(left, partner)
        joined = join_by_time(lefts, partners, f"{left} and {partner}")
        streams = Topic(self._bag, left, joined.left), Topic(self._bag, partner, joined.partner)
        return Pair(*streams, joined.times, joined.partner_times)

    def _sensor(self, topic: str) -> Sensor[str]:
        def read(share: float) -> Pixels:
            message = self._bag.first(topic, 1 + round(share * _SAMPLED_MESSAGES))[-1]
            return pixels_of(message, f"on {topic}", None)

        return Sensor(topic, self._bag.count(topic), read, topic)

    def _by_calibration(self, topics: list[str]) -> tuple[str, str, str] | None:
        """Two topics are a stereo pair if their camera_info places one beside the other."""
        for first, second in permutations(topics) if len(topics) == 2 else ():
            with suppress(InputError):
                rig = rig_of(self._camera(first)[0], self._camera(second)[0], "")
                if rig.right_from_left.translation[0] < 0:
                    return STEREO, first, second
        return None

    def _is_depth(self, topic: str) -> bool:
        return "depth" in topic.lower() or is_depth(self._bag.first(topic)[0])

    def _camera(self, topic: str) -> tuple[CalibratedCamera, Any]:
        """The calibration from the camera_info in the image topic's namespace, and that message."""
        beside_it = [
            info
            for info in self._bag.topics("CameraInfo")
            if topic.startswith(info.rpartition("/")[0] + "/") or "/" not in info
        ]
        if not beside_it:
            raise InputError(
                f"{self._path} has no camera_info beside {topic}. Give a calibration with --camera."
            )
        name = max(beside_it, key=lambda info: (info.count("/"), _shared(info, topic)))
        info = self._bag.first(name)[0]
        return from_camera_info(info, f"{name} of {self._path}", rectified="rect" in topic), info

    def _check_registered(self) -> None:
        try:
            cameras = [self._camera(topic) for topic in self._topics[1:]]
        except InputError:  # registered depth often has no camera_info of its own
            return
        colour, depth = (one.camera.focal_px / max(info.width, 1) for one, info in cameras)
        if abs(colour / depth - 1) > _SAME_VIEW and not self._hints.topics:
            raise InputError(
                "The depth on {2} is not registered to the colour on {1}: their camera_info give "
                "different fields of view. Record the aligned depth, or name the depth and its "
                "own camera's image with --topics.".format(*self._topics)
            )


def _shared(one: str, other: str) -> int:
    """How many letters two names start with alike."""
    pairs = enumerate(zip(one, other, strict=False))
    return next((count for count, (a, b) in pairs if a != b), min(len(one), len(other)))
