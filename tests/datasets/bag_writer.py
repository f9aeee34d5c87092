"""Bags for the tests, written with rosbags."""

from contextlib import contextmanager

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.datasets import made_up
from tests.datasets.recordings import BASELINE_M, nanoseconds

_LATENCY_NS = 31_000_000  # from a message's own time to that at which the bag gets it


@contextmanager
def bag(path, storage="ros1"):
    """``storage`` is ros1, sqlite3 or mcap."""
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2

    if storage == "ros1":
        writer = rosbag1.Writer(path)
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
    with writer:
        yield Publisher(writer, storage == "ros1")


class Publisher:
    after_images = b""  # bytes that the definition of the message does not list

    def __init__(self, writer, ros1):
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore

        self.writer, self.ros1, self.connections = writer, ros1, {}
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        if "tf2_msgs/msg/TFMessage" not in self.store.types:
            text = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(text, "tf2_msgs/msg/TFMessage"))

    def make(self, kind, *values, **fields):
        return self.store.types[kind.replace("/", "/msg/")](*values, **fields)

    def header(self, frame, frame_id):
        stamp = self.make("builtin_interfaces/Time", *divmod(nanoseconds(frame), 10**9))
        return self.make("std_msgs/Header", *[0] * self.ros1, stamp, frame_id)

    def publish(self, topic, frame, message):
        kind = message.__msgtype__
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        received = nanoseconds(frame) + _LATENCY_NS
        data = bytes(serialize(message, kind)) + self.after_images * kind.endswith("/Image")
        self.writer.write(self.connections[topic], received, data)

    def images(self, topic, images, encoding="mono8", frame_id="left"):
        """``encoding`` may also be png, for compressed images. Bytes are sent as they are."""
        for frame, image in enumerate(images):
            if image is None:
                continue
            header = self.header(frame, frame_id)
            if encoding == "png":
                data = image if isinstance(image, bytes) else cv2.imencode(".png", image)[1]
                fields = "CompressedImage", header, "png", np.frombuffer(data, np.uint8)
            else:
                data = np.frombuffer(image.tobytes(), np.uint8)
                fields = "Image", header, *image.shape[:2], encoding, 0, image.strides[0], data
            self.publish(topic, frame, self.make(f"sensor_msgs/{fields[0]}", *fields[1:]))

    def camera_info(
        self, topic, K=made_up.K, size=(48, 24), x=0.0, dist=(), frame_id="left", rectified_K=None
    ):
        """``x`` is where the camera stands, right of the left one."""
        P = (K if rectified_K is None else rectified_K) @ np.column_stack([np.eye(3), (-x, 0, 0)])
        arrays = (np.array(one, float).ravel() for one in (dist or [0] * 5, K, np.eye(3), P))
        whole = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        fields = self.header(0, frame_id), size[1], size[0], "plumb_bob", *arrays, 0, 0, whole
        self.publish(topic, 0, self.make("sensor_msgs/CameraInfo", *fields))

    def stereo(self, left, right, K=made_up.K, baseline=BASELINE_M, encoding="mono8"):
        suffix = "/compressed" * (encoding == "png")
        for side, images, x in (("left", left, 0), ("right", right, baseline)):
            self.images(f"/stereo/{side}/image_raw{suffix}", images, encoding, side)
            self.camera_info(f"/stereo/{side}/camera_info", K, left[0].shape[1::-1], x, (), side)

    def transform(self, frame, parent, child, pose):
        shift = self.make("geometry_msgs/Vector3", *pose.translation)
        turn = Rotation.from_matrix(pose.rotation.copy()).as_quat()
        rigid = self.make(
            "geometry_msgs/Transform", shift, self.make("geometry_msgs/Quaternion", *turn)
        )
        return self.make("geometry_msgs/TransformStamped", self.header(frame, parent), child, rigid)

    def static(self, *links):
        """Each link is a parent, a child and parent_from_child."""
        transforms = [self.transform(0, *link) for link in links]
        self.publish("/tf_static", 0, self.make("tf2_msgs/TFMessage", transforms))
