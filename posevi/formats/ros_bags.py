"""ROS 1 and ROS 2 bags, read through rosbags."""

import logging
import re
import threading
import weakref
from collections.abc import Collection, Generator, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from posevi.errors import InputError
from posevi.formats.text import MEGABYTE
from posevi.formats.trajectories import MAX_POSES, Trajectory
from posevi.geometry import Pose

_RECENT_BYTES, _RECENT = 100 * MEGABYTE, (24, 100)  # the cache, with its least and most messages
_LONGEST_SKIP = 0.1  # of the bag's duration. To get further ahead, the bag is searched anew


class _UriPath(type(Path())):  # type: ignore[misc]
    """rosbags puts a path into SQLite's URI as it is, where ``#``, ``?`` and ``%`` are syntax."""

    def __format__(self, spec: str) -> str:
        return re.sub(r"[#?%]", lambda match: quote(match[0]), str(self))


class Entry(NamedTuple):
    """The location of a message within its topic."""

    received_ns: int
    position: int  # its index among the messages received in the same nanosecond
    size: int


Row = tuple[Any, Entry, Any]  # a message's connection, its location and its bytes


class _Cursor:
    """The one pass through the messages that a reader can make at a time."""

    def __init__(self, reader: Any) -> None:
        self._reader, self.at_ns = reader, -1
        self.rows: Generator[Row, None, None] = self._read((), None)

    def start(self, topics: Collection[str], start_ns: int | None = None) -> Iterator[Row]:
        """Begin a pass through these topics' messages, in the order of their receipt."""
        self.rows.close()
        self.rows = self._read(topics, start_ns)
        return self.rows

    def close(self) -> None:
        self.rows.close()  # SQLite refuses to close with a query still open
        self._reader.close()

    def _read(self, topics: Collection[str], start_ns: int | None) -> Generator[Row, None, None]:
        chosen = [one for one in self._reader.connections if one.topic in topics]
        latest: dict[str, Entry] = {}
        messages = self._reader.messages(chosen, start_ns) if chosen else ()
        for connection, received_ns, data in messages:
            self.at_ns = received_ns
            before = latest.get(connection.topic)
            position = before.position + 1 if before and before.received_ns == self.at_ns else 0
            latest[connection.topic] = Entry(self.at_ns, position, len(data))
            yield connection, latest[connection.topic], data


class Bag:
    """A ``.bag``, ``.mcap`` or ``.db3`` file, or ROS 2's folder. Safe to share among threads."""

    def __init__(self, path: Path) -> None:
        try:
            from rosbags.highlevel import AnyReader
            from rosbags.typesys import Stores, get_typestore
        except ImportError:
            raise InputError("ROS bags need rosbags: pip install rosbags") from None
        self.path, self._lock = path, threading.Lock()
        self._indexed: tuple[str, ...] = ()
        self._recent: dict[tuple[str, Entry], tuple[Any, Any]] = {}
        with self._reading("Copy it again, or rebuild its index with `rosbag reindex`."):
            types = None if path.suffix == ".bag" else get_typestore(Stores.ROS2_HUMBLE)
            self._reader = AnyReader([_UriPath(path)], default_typestore=types)
            self._reader.open()
        self._cursor = _Cursor(self._reader)
        weakref.finalize(self, self._cursor.close)

    def topics(self, *types: str) -> list[str]:
        """The topics that have messages of these types, such as ``"Image"``."""
        found = (one for one in self._reader.connections if one.msgcount)
        return sorted({one.topic for one in found if one.msgtype.rpartition("/")[2] in types})

    def count(self, topic: str) -> int:
        return sum(one.msgcount for one in self._reader.connections if one.topic == topic)

    def first(self, topic: str, count: int = 1) -> list[Any]:
        """The topic's first messages."""
        with self._reading():
            rows = islice(self._cursor.start([topic]), min(count, self.count(topic)))
            return [self._message(connection, data) for connection, _, data in rows]

    def index(self, *topics: str) -> list[dict[float, Entry]]:
        """Index each topic's messages by the time in their headers. This reads all of them once.

        If a message's header has no time or cannot be read, the time of its receipt is used.
        """
        found: dict[str, dict[float, Entry]] = {topic: {} for topic in topics}
        self._indexed = topics
        try:
            with self._reading():
                for connection, entry, data in self._cursor.start(topics):
                    time = self._time(connection, entry.received_ns, data)
                    found[connection.topic].setdefault(time, entry)
        except InputError as error:
            if not all(found.values()):
                raise
            logging.getLogger("posevi").warning("Only the start of the bag is used. %s", error)
        return list(found.values())

    def message(self, topic: str, entry: Entry) -> Any:
        """An indexed message. The bag is read in sequence, and recent messages are kept.

        Looking each one up would take quadratic time in a file without an index.
        """
        with self._reading():
            if (topic, entry) not in self._recent:
                self._read_up_to(topic, entry)
            connection, data = self._recent[topic, entry]
            return self._message(connection, data)

    def _read_up_to(self, topic: str, entry: Entry) -> None:
        cursor = self._cursor
        is_near = 0 <= entry.received_ns - cursor.at_ns <= self._reader.duration * _LONGEST_SKIP
        for restart in (False, True)[not is_near :]:
            if restart:
                cursor.start(self._indexed, entry.received_ns)
            for connection, found, data in cursor.rows:
                self._recent[connection.topic, found] = connection, data
                while len(self._recent) > np.clip(_RECENT_BYTES // max(found.size, 1), *_RECENT):
                    del self._recent[next(iter(self._recent))]
                if (connection.topic, found) == (topic, entry):
                    return
                if found.received_ns > entry.received_ns:
                    break
        raise EOFError("it has changed since it was opened")

    def _message(self, connection: Any, data: bytes) -> Any:
        from rosbags.highlevel import AnyReaderError

        try:
            return self._reader.deserialize(data, connection.msgtype)
        except AnyReaderError:
            if self.path.suffix != ".bag" or not connection.msgtype.endswith("/Image"):
                raise
            # RealSense Viewer appends the depth unit, which its message definition does not list.
            return self._reader.deserialize(data[:-4], connection.msgtype)

    def _time(self, connection: Any, received_ns: int, data: bytes) -> float:
        from rosbags.highlevel import AnyReaderError

        try:
            return _seconds_of(self._message(connection, data)) or received_ns / 10**9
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
    poses = np.array([pose_in(messages[time]).matrix for time in times])
    return Trajectory(topic, poses, np.array(times)), messages[times[0]].child_frame_id.lstrip("/")


def pose_in(message: Any) -> Pose:
    """The pose in an Odometry, TransformStamped or Transform message."""
    from scipy.spatial.transform import Rotation

    if hasattr(message, "pose"):
        position, orientation = message.pose.pose.position, message.pose.pose.orientation
    else:
        transform = getattr(message, "transform", message)
        position, orientation = transform.translation, transform.rotation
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
            step = pose_in(link)
            frame, pose = frame_of(link), step @ pose
        return frame, pose

    (root, root_from_target), (other, root_from_source) = map(to_root, (target, source))
    return root_from_target.inverse() @ root_from_source if root == other else None
