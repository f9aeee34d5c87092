from dataclasses import replace

import numpy as np
import pytest

import posevi
from posevi import Camera, InputError, Odometry
from tests import room
from tests.room import CAMERA

WALK = [room.pose((i, 5 * i, -i), (0.04 * i, 0.01 * i, 0.05 * i)) for i in range(7)]

BARREL = Camera.from_opencv([[250, 0, 155], [0, 252, 124], [0, 0, 1]], [-0.28, 0.07, 1e-3, -1e-3])
FISHEYE = Camera.from_opencv([[120, 0, 161], [0, 120, 118], [0, 0, 1]], [0.01, 0, 0, 0], "fisheye")
SPHERE = Camera.from_opencv([[96, 0, 161], [0, 96, 118], [0, 0, 1]], [-0.2, 0.58], "double_sphere")
EUCM = Camera.from_opencv(FISHEYE.K, [0.62, 1.05], "eucm")
RIGS = {
    "rectified": room.rig(),
    "distorted and askew": room.rig(BARREL, CAMERA, (0.03, -0.05, 0.02), (-0.12, 0.02, 0.015)),
    "fisheye": room.rig(FISHEYE, FISHEYE, (0.01, 0.02, 0), (-0.2, 0, 0)),
    "double sphere and EUCM": room.rig(SPHERE, EUCM, (0.01, 0.02, 0), (-0.2, 0, 0)),
    "one above the other": room.rig(offset=(0, -0.12, 0)),
    "the second on the left": room.rig(offset=(0.12, 0, 0)),
    "wide apart": room.rig(offset=(-0.9, 0, 0)),
}


@pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
def test_any_rig_gives_the_poses_of_its_left_camera(rig):
    odometry = Odometry(rig)
    steps = [odometry.track(*room.pair(pose, rig)) for pose in WALK]
    assert [step.status for step in steps] == ["start"] + ["tracked"] * 6
    for poses in ([step.world_from_cam for step in steps], odometry.trajectory()):
        assert np.less(room.errors(poses, WALK), (0.015, 0.3)).all()


def test_a_step_shows_its_matches_in_the_image_as_it_was_given():
    rig = RIGS["distorted and askew"]
    odometry, (left, right) = Odometry(rig), room.pair(WALK[0], rig)
    odometry.track(left, right)
    left[:, 100:] = 128
    step = odometry.track(left, right)
    assert step.rms_px < 0.3
    assert 88 < step.detected[step.inliers, 0].max() < 100


@pytest.mark.parametrize(
    ("image_as", "depth_as"),
    [
        (lambda grey: grey, lambda metres: np.where(metres < 2.7, metres, np.nan)),
        (lambda grey: np.dstack([grey] * 3), lambda metres: (1000 * metres).astype(np.uint16)),
        (lambda grey: grey.astype(np.uint16) * 16, lambda metres: metres[:, :, None]),
        (lambda grey: grey / 255, lambda metres: np.where(metres < 2.7, metres, np.inf)),
    ],
)
def test_rgbd_in_the_forms_that_cameras_give(image_as, depth_as):
    odometry = Odometry(BARREL)
    for pose in WALK[:4]:
        grey, metres = room.render(pose, BARREL)
        assert odometry.track(image_as(grey), depth=depth_as(metres)).ok
    assert np.less(room.errors(odometry.trajectory(), WALK[:4]), (0.005, 0.15)).all()


@pytest.mark.parametrize("scale", [0.02, 15])
def test_the_scene_may_have_any_size(scale):
    rig, paths = room.rig(), []
    for factor in (1, scale):
        odometry = Odometry(room.rig(offset=(-0.12 * factor, 0, 0)))
        for pose in WALK:
            odometry.track(*room.pair(pose, rig))
        paths.append([pose.translation / factor for pose in odometry.trajectory()])
    assert np.allclose(*paths, atol=1e-3)


def test_a_camera_may_fill_the_same_buffer_again():
    odometry, (image, depth) = Odometry(CAMERA), room.render(WALK[0])
    for pose in WALK:
        image[:], depth[:] = room.render(pose)
        odometry.track(image, depth=depth)
    assert np.less(room.errors(odometry.trajectory(), WALK), (0.005, 0.15)).all()


def test_times_place_a_dropped_frame():
    odometry, poses = Odometry(CAMERA), [room.pose(position=(0.02 * i, 0, 0)) for i in range(9)]
    for index in (0, 1, 2, 3, 7, 8):
        image, depth = room.render(poses[index])
        step = odometry.track(None if index == 7 else image, depth=depth, time=1e9 + index / 30)
        assert step.ok == (index != 7)
        assert abs(step.world_from_cam.translation[0] - 0.02 * index) < 0.004
    assert abs(odometry.trajectory()[4].translation[0] - 0.14) < 0.002


def test_a_rolling_shutter_is_measured_and_undone():
    beats = np.arange(24) / 2.5
    turns, speeds = (12 * np.outer(wave(beats), (0.7, 1, 0)) for wave in (np.sin, np.cos))
    poses, errors = [room.pose(turn) for turn in turns], []
    frames = [
        room.render(pose, sweep=0.8 * np.radians(speed) / 2.5)
        for pose, speed in zip(poses, speeds, strict=True)
    ]
    for calibrate in (False, True):
        odometry = Odometry(CAMERA, calibrate=calibrate)
        for index, (image, depth) in enumerate(frames):
            odometry.track(image, depth=depth, time=index / 30)
        errors.append(room.errors(odometry.trajectory(), poses)[0])
    assert odometry.readout_s == pytest.approx(0.8 / 30, rel=0.2)
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (room.rig(offset=(-120, 0, 0)), "1000 if it is in millimetres"),
        (room.rig(offset=(-1e-4, 0, 0)), "too short"),
        (CAMERA.K, "read_rig"),
    ],
)
def test_an_implausible_rig_is_named(rig, words):
    with pytest.raises(InputError, match=words):
        posevi.Odometry(rig)


@pytest.mark.parametrize(
    ("rig", "frame", "words"),
    [
        (CAMERA, lambda left, right, depth: (left, None, 1000 * depth), "millimetres by 1000"),
        (CAMERA, lambda left, right, depth: (left, None, depth / 1000), "divided twice"),
        (CAMERA, lambda left, right, depth: (left, None, depth[::2, ::2]), "160×120"),
        (CAMERA, lambda left, right, depth: (left, None, left), "picture of the depth"),
        (CAMERA, lambda left, right, depth: (left, None, None), r"depth=metres"),
        (CAMERA, lambda left, right, depth: (left, depth, None), r"depth="),
        (room.rig(), lambda left, right, depth: (right, left, None), "swapped"),
        (room.rig(), lambda left, right, depth: (left, None, depth), "one camera"),
        (room.rig(), lambda left, right, depth: ("left.png", right, None), "grey or BGR"),
        (room.rig(offset=(0, 0, -0.1)), lambda *images: (*images[:2], None), "in front"),
    ],
)
def test_a_wrong_set_up_is_named_at_the_first_frame(rig, frame, words):
    left, right, depth = frame(*room.pair(WALK[0], room.rig()), room.render(WALK[0])[1])
    with pytest.raises(InputError, match=words):
        Odometry(rig).track(left, right, depth=depth)


def test_images_of_another_size_than_the_calibration_are_named(caplog):
    left, right = (image[::2, ::2] for image in room.pair(WALK[0], room.rig()))
    with pytest.raises(InputError, match="calibrated for 320×240"):
        Odometry(replace(room.rig(), size=(320, 240))).track(left, right)
    Odometry(room.rig()).track(left, right)
    assert "resized" in caplog.text


def test_swapped_cameras_of_an_unrectified_rig_are_named():
    rig = RIGS["distorted and askew"]
    with pytest.raises(InputError, match="left and right are swapped"):
        Odometry(rig).track(*room.pair(WALK[0], rig)[::-1])
