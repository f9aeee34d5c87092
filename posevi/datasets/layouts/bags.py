"""ROS 1 and ROS 2 bags: two image topics, each with its ``camera_info``."""

import logging
import re
from contextlib import suppress
from functools import cached_property
from itertools import permutations
from pathlib import Path

from posevi.datasets.calibration import from_files
from posevi.datasets.joining import join_by_time
from posevi.datasets.layouts.bag_cameras import camera_of, depth_camera, depth_units, stereo_rig
from posevi.datasets.parallax import is_reversed
from posevi.datasets.recording import RGBD, STEREO, Calibrated, Hints, Pair, Recording
from posevi.datasets.registration import DepthCamera
from posevi.datasets.sensors import Sensor, choose_sensors, listing, may_be_depth, naming
from posevi.datasets.streams import Topic
from posevi.datasets.truth import Truth
from posevi.errors import InputError
from posevi.formats.cameras import rig_of
from posevi.formats.file_tree import OnDisk, Tree
from posevi.formats.images import Pixels
from posevi.formats.ros_bags import Bag, Entry, fixed_pose, frame_of, trajectory_on
from posevi.formats.ros_images import pixels_of
from posevi.geometry import Rig

SUFFIXES = (".bag", ".mcap", ".db3")

_TRUTH = re.compile(r"ground_?truth|(?<![a-z])gt(?![a-z])|mocap|vicon|optitrack", re.IGNORECASE)
_SAMPLED_MESSAGES = 10
_log = logging.getLogger("posevi")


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
        return self._chosen[:1]

    @property
    def depth_scale(self) -> float | None:  # type: ignore[override]
        return depth_units(self._bag, self._topics[1])

    def pair(self, kind: str) -> Pair:
        return self._pair

    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        if kind == RGBD:
            return camera_of(self._bag, self._topics[0])
        rig, notes = stereo_rig(self._bag, *self._topics, hints, self._pair)
        for note in notes:
            _log.info(note)
        return rig

    def depth_camera(self) -> DepthCamera | None:
        return depth_camera(self._bag, *self._topics, self._hints)

    def truth(self, hints: Hints) -> Truth:
        """Read a topic that is named like ground truth. /tf_static must link it to the camera."""
        topics = list(filter(_TRUTH.search, self._bag.topics("Odometry", "TransformStamped")))
        if not topics:
            return Truth.unknown()
        track, body = trajectory_on(self._bag, topics[0])
        camera = frame_of(self._bag.first(self._topics[0])[0])
        if not (body_from_cam := fixed_pose(self._bag, body, camera)):
            raise InputError(
                f"{topics[0]} follows {body}, which /tf_static does not tie to {camera}."
            )
        return Truth.at_times(self.times(), track, body_from_cam)

    @cached_property
    def _bag(self) -> Bag:
        return Bag(self._path)

    @cached_property
    def _chosen(self) -> tuple[str, str, str]:
        """The kind of pair, and its two topics. The order of a stereo pair is not checked yet."""
        topics = self._bag.topics("Image", "CompressedImage")
        sensors = {topic.strip("/"): self._sensor(topic) for topic in topics}
        if named := [topic.strip("/") for topic in self._hints.topics]:
            if unknown := [name for name in named if name not in sensors]:
                raise InputError(
                    f"{self._path} has no images on /{unknown[0]}. "
                    f"Its image topics are: {', '.join(topics) or 'none'}."
                )
            left, partner = map(sensors.__getitem__, named)
            is_depth = partner.is_named_depth or (may_be_depth(partner) and not left.is_deep)
            by_depth = self._hints.depth == "image" if self._hints.depth else is_depth
            return RGBD if by_depth else STEREO, left.name, partner.name
        if found := choose_sensors(list(sensors.values()), self._hints.depth):
            kind, left, partner = found
            is_settled = kind == RGBD or naming(left, partner)
            placed = None if is_settled else self._by_calibration([left.name, partner.name])
            return placed or (kind, left.name, partner.name)
        if placed := self._by_calibration(topics):
            return placed
        raise InputError(
            f"Cannot tell which topics of {self._path} are a stereo pair, or colour and depth. "
            "Name them with --topics LEFT,RIGHT or --topics COLOUR,DEPTH. Its image topics are:\n"
            + (listing(list(sensors.values())) or "  none")
        )

    @cached_property
    def _topics(self) -> tuple[str, str]:
        """The left or colour topic, and its partner."""
        kind, left, partner = self._chosen
        if kind == STEREO and self._is_reversed(left, partner):
            if self._hints.topics:
                _log.warning(f"{left} seems to be the right camera. If so, reverse --topics.")
            else:
                left, partner = partner, left
        if not self._hints.topics:
            _log.info(f"Reading {self.name} as --topics {left},{partner}.")
        return left, partner

    @cached_property
    def _entries(self) -> dict[str, dict[float, Entry]]:
        topics = self._chosen[1:]
        return dict(zip(topics, self._bag.index(*topics), strict=True))

    @cached_property
    def _pair(self) -> Pair:
        return self._joined(*self._topics)

    def _joined(self, left: str, partner: str) -> Pair:
        joined = join_by_time(self._entries[left], self._entries[partner], f"{left} and {partner}")
        streams = Topic(self._bag, left, joined.left), Topic(self._bag, partner, joined.partner)
        return Pair(*streams, joined.times, joined.partner_times)

    def _is_reversed(self, left: str, right: str) -> bool:
        """Whether the transforms, or else the images, put ``left`` on the right."""
        with suppress(InputError):  # `Sequence` reports a missing or unsuitable calibration
            pair, hints = self._joined(left, right), self._hints
            if hints.camera:
                stated = from_files(hints.camera, STEREO, hints)
                return isinstance(stated, Rig) and bool(is_reversed(pair, stated))
            rig = stereo_rig(self._bag, left, right, hints, pair)[0]
            is_on_left = rig.right_from_left.translation[0] > rig.baseline_m / 2
            return is_on_left or bool(is_reversed(pair, rig))
        return False

    def _sensor(self, topic: str) -> Sensor[str]:
        def read(share: float) -> Pixels:
            messages = self._bag.first(topic, 1 + round(share * _SAMPLED_MESSAGES))
            if not messages:
                raise InputError(f"{self._path} has no images on {topic}.")
            return pixels_of(messages[-1], f"on {topic}", None)

        return Sensor(topic, self._bag.count(topic), read, topic)

    def _by_calibration(self, topics: list[str]) -> tuple[str, str, str] | None:
        """Two topics are a stereo pair if their camera_info places one beside the other."""
        for first, second in permutations(topics) if len(topics) == 2 else ():
            with suppress(InputError):
                rig = rig_of(camera_of(self._bag, first), camera_of(self._bag, second), "")
                if rig.right_from_left.translation[0] < 0:
                    return STEREO, first, second
        return None
