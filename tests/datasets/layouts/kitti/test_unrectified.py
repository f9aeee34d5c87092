import shutil

import numpy as np
import pytest

from posevi.datasets import open_sequence
from tests.datasets import made_up
from tests.datasets.made_up import DATE, line

DRIVE = made_up.DRIVE.replace("sync", "extract")
DISTORTION = (-0.37, 0.2, 0.002, 0.001, -0.07)


def stamps(seconds):
    return "".join(f"2011-09-26 13:08:{24 + second:012.9f}\n" for second in seconds).encode()


@pytest.fixture
def root(tmp_path):
    """Due east at 10 m/s. The right camera and the lidar start a frame before the left camera."""
    archives = made_up.raw_archives()
    lenses = "".join(
        line(f"S_0{i}:", (48, 24))
        + line(f"K_0{i}:", made_up.K)
        + line(f"D_0{i}:", DISTORTION)
        + line(f"R_0{i}:", np.eye(3))
        + line(f"T_0{i}:", offset)
        for i, offset in enumerate(made_up.OFFSETS)
    )
    archives[f"{DATE}_calib.zip"][f"{DATE}/calib_cam_to_cam.txt"] += lenses.encode()
    files = {"oxts/timestamps.txt": stamps(np.arange(50) / 100 - 0.025)}
    for packet in range(50):
        numbers = [0, np.degrees(packet / 10 / 6378137), *[0] * 28]
        files[f"oxts/data/{packet:010d}.txt"] = line("", numbers).encode()
    for camera, early in enumerate((0, 1, 0, 0)):
        files[f"image_0{camera}/timestamps.txt"] = stamps((np.arange(5) - early) / 10)
        for number in range(5):
            image = made_up.png(max(number - early, 0), camera)
            files[f"image_0{camera}/data/{number:010d}.png"] = image
    files["velodyne_points/timestamps.txt"] = stamps(np.arange(5) / 10 - 0.11)
    for number in range(5):
        files[f"velodyne_points/data/{number:010d}.txt"] = f"{9 + number} 2 -1 0.5\n".encode()
    archives[f"{made_up.DRIVE}.zip"] = {f"{DATE}/{DRIVE}/{name}": x for name, x in files.items()}
    return made_up.unpack(archives, tmp_path)


def test_every_sensor_is_joined_to_the_left_camera_by_time(root):
    sequence = open_sequence(root, "9")
    assert sequence.name == DRIVE and sequence.rig.right.dist == pytest.approx(DISTORTION)
    assert [image[0, :2].tolist() for image in sequence.stereo(2)] == [[2, 0], [2, 1]]
    assert sequence.scan(2)[0] == pytest.approx(made_up.CAM0_FROM_LIDAR @ (12, 2, -1, 1))
    step = sequence.truth(1).inverse() @ sequence.truth(3)
    assert step.translation == pytest.approx((0, 0, 2), abs=1e-4)


def test_the_colour_pair_knows_where_camera_0_is(root):
    sequence, (left, right) = open_sequence(root, "9", colour=True), made_up.OFFSETS[2:]
    assert sequence.left_from_cam0.translation == pytest.approx(left)
    assert sequence.rig.right_from_left.translation == pytest.approx(right - left)


def test_a_number_means_the_rectified_drive_where_both_are_there(root):
    shutil.copytree(root / DATE / DRIVE, root / DATE / made_up.DRIVE)
    assert open_sequence(root, "9").name == made_up.DRIVE
    assert open_sequence(root, DRIVE).name == DRIVE
