"""Bags as particular drivers write them."""

import struct

import numpy as np
import pytest

from posevi import Pose
from posevi.datasets import Hints, open_sequence
from tests.datasets import recordings
from tests.datasets.bag_writer import bag
from tests.datasets.recordings import BASELINE_M, WALL_K, wall

SIZE = 240, 160
LEFT, RIGHT = wall(), wall(disparity=9)
COLOUR_FROM_DEPTH = Pose.from_opencv((0.004, -0.01, 0.006), (-0.059, 0.001, 0.002))  # like a D455
DEPTH_K = WALL_K * [[0.993], [0.993], [1]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "walk.bag"


def opened(path, **hints):
    return open_sequence(path, None, hints=Hints(**hints))


def depth_seen_by(K, cam_from_colour):
    """A square 0.6 m from the colour camera, before a slanted wall."""
    pose, pixels = cam_from_colour.inverse(), np.indices(SIZE[::-1])[::-1].transpose(1, 2, 0)
    rays = np.dstack([(pixels - K[:2, 2]) / K[0, 0], np.ones(SIZE[::-1])]) @ pose.rotation.T
    near = (0.6 - pose.translation[2]) / rays[..., 2]
    on_square = abs(near[..., None] * rays + pose.translation)[..., :2].max(2) < 0.1
    normal = np.array([0.5, 0, 1])
    return np.where(on_square, near, (2 - pose.translation @ normal) / (rays @ normal))


def assert_registered(sequence):
    error = abs(sequence.depth(1) / depth_seen_by(WALL_K, Pose.identity()) - 1)
    assert np.isnan(error).mean() < 0.1 and np.nanmedian(error) < 0.002
    assert (error > 0.01).mean() < 0.01  # only at the square's edge


def depths(units=1000, K=DEPTH_K):
    return [np.round(units * depth_seen_by(K, COLOUR_FROM_DEPTH.inverse())).astype("u2")] * 4


@pytest.mark.parametrize("own_calibration", [False, True])
@pytest.mark.parametrize(
    "K", [DEPTH_K, WALL_K, WALL_K * [[0.7], [0.7], [1]] + [[0, 0, 36], [0, 0, 24], [0, 0, 0]]]
)
def test_depth_is_registered_by_the_frame_ids_and_transforms(path, own_calibration, K):
    with bag(path) as ros:
        ros.images("/camera/color/image_raw", LEFT, frame_id="colour")
        ros.camera_info("/camera/color/camera_info", WALL_K, SIZE, frame_id="colour")
        ros.images("/camera/depth/image_rect_raw", depths(K=K), "16UC1", "depth")
        ros.camera_info("/camera/depth/camera_info", K, SIZE, frame_id="depth")
        ros.static(("colour", "depth", COLOUR_FROM_DEPTH))
    camera = (recordings.write_camera(path.with_name("camera.json"), WALL_K),) * own_calibration
    assert_registered(opened(path, camera=camera))


@pytest.mark.parametrize("version", ["0", "1"])
def test_realsense_viewer_has_its_own_topics_and_depth_unit(path, version):
    with bag(path) as ros:
        ros.after_images = struct.pack("<f", 1e-4) * int(version)
        for stream, images, encoding, K, pose in (
            ("/device_0/sensor_0/Depth_0", depths(10_000), "mono16", DEPTH_K, Pose.identity()),
            ("/device_0/sensor_1/Color_0", LEFT, "8UC1", WALL_K, COLOUR_FROM_DEPTH),
        ):
            ros.images(f"{stream}/image/data", images, encoding, version)
            ros.camera_info(f"{stream}/info/camera_info", K, SIZE, frame_id="", rectified_K=0 * K)
            ros.publish(f"{stream}/tf/0", 0, ros.transform(0, "", "", pose).transform)
        unit = ros.make("std_msgs/Float32", 1e-4)
        ros.publish("/device_0/sensor_0/option/Depth_Units/value", 0, unit)
    assert_registered(opened(path))


@pytest.mark.parametrize("has_transforms", [False, True])
@pytest.mark.parametrize(
    ("names", "places"),
    [
        (("infra1", "infra2"), (0, -BASELINE_M)),  # RealSense's positive P[0,3]
        (("left", "right"), (BASELINE_M, 0)),  # OAK's negative one, on the left camera
        (("cam1", "cam0"), (0, BASELINE_M)),  # no fault: the names run from right to left
    ],
)
def test_the_transforms_or_the_images_correct_the_sign_of_p(path, names, places, has_transforms):
    with bag(path) as ros:
        for name, images, x in zip(names, (LEFT, RIGHT), places, strict=True):
            ros.images(f"/{name}/image_rect", images, frame_id=name)
            ros.camera_info(f"/{name}/camera_info", WALL_K, SIZE, x, frame_id=names[0])
        if has_transforms:
            ros.static((*names, Pose(np.eye(3), (BASELINE_M, 0, 0))))
    sequence = opened(path)
    assert np.array_equal(sequence.stereo(1), (LEFT[1], RIGHT[1]))
    assert sequence.rig.right_from_left.translation == pytest.approx((-BASELINE_M, 0, 0))


@pytest.mark.parametrize(("prefix", "has_texture"), [("/kitti", False), ("/car", True)])
def test_rectified_images_on_image_raw_get_the_projection_matrix(path, prefix, has_texture):
    with bag(path) as ros:
        for side, images, x, cy in (("left", LEFT, 0, 90), ("right", RIGHT, BASELINE_M, 98)):
            raw, camera = np.array([[270, 0, 134], [0, 270, cy], [0, 0, 1]]), f"{prefix}/{side}"
            ros.images(f"{camera}/image_raw", [one * has_texture for one in images], frame_id=side)
            ros.camera_info(
                f"{camera}/camera_info", raw, SIZE, x, [-0.37, 0.2, 0, 0, 0], side, WALL_K
            )
    camera = opened(path).camera
    assert np.allclose(camera.K, WALL_K) and not camera.has_distortion
