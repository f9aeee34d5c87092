"""ROS 1 and ROS 2 bags, read through rosbags."""

import logging
import threading
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from posevi.errors import InputError
from posevi.formats.trajectories import MAX_POSES, Trajectory
from posevi.geometry import Pose


class Entry(NamedTuple):
    """The location of a message within its topic."""

    received_ns: int
    position: int  # its index among the messages received in the same nanosecond
    size: int


class Bag:
    """A ``.bag``, ``.mcap`` or ``.db3`` file, or ROS 2's folder. Safe to share among threads."""

    def __init__(self, path: Path) -> None:
        try:
            from rosbags.highlevel import AnyReader
            from rosbags.typesys import Stores, get_typestore
        except ImportError:
            raise InputError("ROS bags need rosbags: pip install rosbags") from None
        self.path, self._lock = path, threading.Lock()
        with self._reading("Copy it again, or rebuild its index with `rosbag reindex`."):
            types = None if path.suffix == ".bag" else get_typestore(Stores.ROS2_HUMBLE)
            self._reader = AnyReader([path], default_typestore=types)
            self._reader.open()
        weakref.finalize(self, self._reader.close)

    def topics(self, *types: str) -> list[str]:
        """The topics that have messages of these types, such as ``"Image"``."""
        found = (one for one in self._reader.connections if one.msgcount)
        return sorted({one.topic for one in found if one.msgtype.rpartition("/")[2] in types})

    def count(self, topic: str) -> int:
        return sum(one.msgcount for one in self._reader.connections if one.topic == topic)

    def first(self, topic: str, count: int = 1) -> list[Any]:
        with self._reading(), closing(self._rows(topic)) as rows:
            return [self._message(*row) for row in islice(rows, count)]

    def index(self, *topics: str) -> list[dict[float, Entry]]:
        """Index each topic's messages by the time in their headers. This reads all of them once.

        If a message's header has no time or cannot be read, the time of its receipt is used.
        """
        found: dict[str, dict[float, Entry]] = {topic: {} for topic in topics}
        latest: dict[str, Entry] = {}
        try:
            with self._reading():
                for connection, received_ns, data in self._rows(*topics):
                    topic, before = connection.topic, latest.get(connection.topic)
                    same = before and before.received_ns == received_ns
                    position = before.position + 1 if before and same else 0
                    latest[topic] = Entry(received_ns, position, len(data))
                    found[topic].setdefault(
                        self._time(connection, received_ns, data), latest[topic]
                    )
        except InputError as error:
            if not all(found.values()):
                raise
            logging.getLogger("posevi").warning("Only the start of the bag is used. %s", error)
        return list(found.values())

    def message(self, topic: str, entry: Entry) -> Any:
        span = entry.received_ns, entry.received_ns + 1
        with self._reading():
            return self._message(*list(self._rows(topic, span=span))[entry.position])

    def _rows(self, *topics: str, span: tuple[int | None, int | None] = (None, None)) -> Any:
        chosen = [one for one in self._reader.connections if one.topic in topics]
        return self._reader.messages(chosen, *span)

    def _message(self, connection: Any, received_ns: int, data: bytes) -> Any:
        return self._reader.deserialize(data, connection.msgtype)

    def _time(self, connection: Any, received_ns: int, data: bytes) -> float:
        from rosbags.highlevel import AnyReaderError

        try:
            return _seconds_of(self._message(connection, received_ns, data)) or received_ns / 10**9
        except AnyReaderError:
            return received_ns / 10**9

    @contextmanager
    def _reading(self, remedy: str = "Copy it again.") -> Iterator[None]:
        """Hold the lock, and convert any error to an InputError.

        A damaged bag can raise errors from rosbags, its decompressors, SQLite and others.
        """
        try:
            with self._lock:
                yield
        except MemoryError:
            raise
        except Exception as error:
            cause = str(error).rstrip(".") or "it is damaged"
            raise InputError(f"Cannot read the bag {self.path}: {cause}. {remedy}") from error


def _seconds_of(message: Any) -> float:
    stamp = message.header.stamp
    return (stamp.sec * 10**9 + stamp.nanosec) / 10**9


def frame_of(message: Any) -> str:
    return message.header.frame_id.lstrip("/")


def trajectory_on(bag: Bag, topic: str) -> tuple[Trajectory, str]:
    """The poses in Odometry or TransformStamped messages, and the name of the moving frame."""
    messages = {_seconds_of(message): message for message in bag.first(topic, MAX_POSES)}
    times = sorted(messages)
    poses = np.array([_pose_in(messages[time]).matrix for time in times])
    return Trajectory(topic, poses, np.array(times)), messages[times[0]].child_frame_id.lstrip("/")


def _pose_in(message: Any) -> Pose:
    from scipy.spatial.transform import Rotation

    if hasattr(message, "transform"):
        position, orientation = message.transform.translation, message.transform.rotation
    else:
        position, orientation = message.pose.pose.position, message.pose.pose.orientation
    try:
        turn = Rotation.from_quat([orientation.x, orientation.y, orientation.z, orientation.w])
    except ValueError:
        raise InputError("A pose in the bag has no valid quaternion. Record it again.") from None
    return Pose(turn.as_matrix(), (position.x, position.y, position.z))


def fixed_pose(bag: Bag, target: str, source: str) -> Pose | None:
    """``target_from_source``, if the static transforms connect these two frames."""
    links = {
        link.child_frame_id.lstrip("/"): link
        for topic in bag.topics("TFMessage", "tfMessage")
        if topic.endswith("tf_static")
        for message in bag.first(topic, 100)
        for link in message.transforms
    }

    def to_root(frame: str) -> tuple[str, Pose]:
        pose, left = Pose.identity(), dict(links)
        while link := left.pop(frame, None):
            step = _pose_in(link)
            frame, pose = frame_of(link), step @ pose
        return frame, pose

    (root, root_from_target), (other, root_from_source) = map(to_root, (target, source))
    return root_from_target.inverse() @ root_from_source if root == other else None
