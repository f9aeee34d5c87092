import shutil

import cv2
import numpy as np
import pytest

from posevi import estimate_pose
from posevi.datasets import open_sequence
from posevi.errors import InputError, NoPoseError
from posevi.evaluation.pose_error import pose_error, true_motion
from posevi.locating.reference import correspond
from posevi.vision import FEATURES
from tests import corridor


@pytest.fixture
def root(tmp_path):
    return corridor.write(tmp_path, [0, 1, 6])


def error_m(sequence, frame, ref=None, **options):
    found = correspond(sequence, frame, ref, **options)
    result = estimate_pose(found.points3d, found.points2d, sequence.rig.camera, loss="cauchy")
    return pose_error(result.cam_from_world, true_motion(sequence, frame, found.ref)).position


@pytest.mark.parametrize("features", FEATURES)
def test_every_front_end_locates_near_and_far_frames(root, features):
    sequence = open_sequence(root, "00")
    assert error_m(sequence, 0, features=features) < 0.01
    assert error_m(sequence, 2, 0, features=features) < 0.05


def test_lidar_needs_no_right_image(tmp_path):
    corridor.write_scan(corridor.write(tmp_path, [0, 1], cameras=[0]), 0, 0)
    assert error_m(open_sequence(tmp_path, "00"), 1, depth="lidar") < 0.01


def test_one_step_corrects_a_misaligned_rig(tmp_path):
    corridor.write(
        tmp_path, [0, 1], lambda grey, frame, camera: corridor.moved(grey, camera, camera)
    )
    sequence = open_sequence(tmp_path, "00")
    assert error_m(sequence, 1) < 0.01 < 0.03 < error_m(sequence, 1, calibrate=False)


@pytest.mark.parametrize(
    ("left", "right", "error", "words"),
    [
        (lambda: corridor.photo(0, 1), lambda: corridor.photo(0, 0), InputError, "swapped"),
        (lambda: corridor.photo(0), lambda: corridor.photo(0), InputError, "the same"),
        (lambda: corridor.photo(0), lambda: corridor.photo(3, 1), InputError, "same moment"),
        (lambda: corridor.photo(0), lambda: corridor.photo(0, 1)[9:], InputError, "720×231"),
        (lambda: corridor.photo(0)[9:], lambda: corridor.photo(0, 1)[9:], InputError, "in size"),
        (lambda: corridor.photo(0)[:9], lambda: corridor.photo(0, 1)[:9], InputError, "only 720"),
        (lambda: corridor.photo(0), lambda: corridor.photo(0) * 0, NoPoseError, "right .* blank"),
        (
            lambda: corridor.photo(0, edit=lambda grey: 0 * grey + 99),
            lambda: corridor.photo(0, 1),
            NoPoseError,
            "left .* blank",
        ),
    ],
)
def test_a_faulty_pair_is_named(root, left, right, error, words):
    for camera, image in enumerate((left, right)):
        cv2.imwrite(str(corridor.image_file(root, 0, camera)), image())
    with pytest.raises(error, match=words):
        correspond(open_sequence(root, "00"), 1)


@pytest.mark.parametrize("features", ["lk", "orb"])
def test_another_scene_has_too_few_matches(root, features):
    other = corridor.texture(1)[: corridor.HEIGHT, : corridor.WIDTH].astype(np.uint8)
    cv2.imwrite(str(corridor.image_file(root, 1)), other)
    with pytest.raises(NoPoseError, match="Too few features"):
        correspond(open_sequence(root, "00"), 1, features=features)


def test_one_frame_is_not_enough(tmp_path):
    with pytest.raises(InputError, match="only frame 0"):
        correspond(open_sequence(corridor.write(tmp_path, [0]), "00"), 0)


@pytest.mark.parametrize(
    ("seq", "frame", "options"),
    [("01", 48, {}), ("00", 20, {"features": "orb"}), ("04", 2, {"depth": "lidar"})],
)
def test_kitti_steps_are_within_two_centimetres(kitti, seq, frame, options):
    assert error_m(open_sequence(kitti, seq), frame, **options) < 0.02


def test_descriptors_search_widely_but_take_no_backdrop_for_the_scene(kitti):
    assert error_m(open_sequence(kitti, "00"), 60, 50, features="orb") < 0.2
    with pytest.raises(NoPoseError, match="Too few features"):
        correspond(open_sequence(kitti, "04"), 45, 0, features="orb")


def test_kitti_with_a_late_right_image_is_refused(kitti, tmp_path):
    source, folder = kitti / "sequences/00", tmp_path / "sequences/00"
    for name, original in (("0/0", "0/000020"), ("0/1", "0/000021"), ("1/0", "1/000021")):
        (folder / f"image_{name[0]}").mkdir(parents=True, exist_ok=True)
        shutil.copy(source / f"image_{original}.png", folder / f"image_{name}.png")
    shutil.copy(source / "calib.txt", folder)
    with pytest.raises(InputError, match="same moment"):
        correspond(open_sequence(tmp_path, "00"), 1)
