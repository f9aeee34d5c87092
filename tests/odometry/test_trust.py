"""Scenes in which a tracker can be wrong without noticing."""

import cv2
import numpy as np
import pytest

from posevi import Odometry, Pose
from posevi.odometry.smoothing import smooth
from tests import corridor, room
from tests.room import CAMERA, HEIGHT, WIDTH

WALK = [room.pose((0, i, 0), (0.02 * i, 0, 0.01 * i)) for i in range(7)]
WALL_M = np.full((HEIGHT, WIDTH), 2.0)


def noisy(image, sd, rng):
    return np.clip(rng.normal(image, sd), 0, 255).astype(np.uint8)


def tiled_wall(x_px, y_px, rng):
    """A plain wall with a few slanted joints, seen by a camera that slides along it."""
    y, x = np.mgrid[:HEIGHT, :WIDTH] + np.reshape((y_px, x_px), (2, 1, 1))
    joints = [np.abs((one + 45) % 90 - 45) for one in (0.9 * x + 0.4 * y, 0.9 * y - 0.4 * x)]
    return noisy(200 - 120 * np.exp(-(np.minimum(*joints) ** 2) / 2), 1, rng)


def test_patches_do_not_slide_on_a_tiled_wall():
    odometry, rng = Odometry(CAMERA), np.random.default_rng(0)
    shifts = np.cumsum([(0, 0), (3, 1), (6, 0), (7, -3), (2, -5), (-3, -2), (-6, 2)], axis=0)
    assert all(odometry.track(tiled_wall(*one, rng), depth=WALL_M).ok for one in shifts)
    truth = [room.pose(position=(*one * 2 / 260, 0)) for one in shifts]
    assert np.less(room.errors(odometry.trajectory(), truth), (0.005, 0.15)).all()


def test_a_still_and_noisy_camera_keeps_its_keyframe():
    odometry, rng, (image, depth) = Odometry(CAMERA), np.random.default_rng(0), room.render(WALK[0])
    dim = np.where(np.arange(WIDTH) % 160 < 90, 40.0, image / 2)  # Over half is only noise.
    assert all(odometry.track(noisy(dim, 6, rng), depth=depth).ok for _ in range(30))
    assert odometry.keyframes == [0]
    assert np.less(room.errors(odometry.trajectory(), WALK[:1] * 30), (0.004, 0.1)).all()


def test_texture_in_one_place_gives_uncertain_poses_that_are_bridged_and_not_mapped():
    odometry, rng, steps = Odometry(CAMERA), np.random.default_rng(0), []
    lit = np.zeros((HEIGHT, WIDTH))
    lit[50:190, 80:240] = 1
    for index, pose in enumerate(WALK):
        image, depth = room.render(pose)
        if index == 3:
            blurred = cv2.GaussianBlur(image, (0, 0), 2)
            image = noisy(128 + (blurred - 128.0) * cv2.blur(lit, (15, 15)), 8, rng)
        steps.append(odometry.track(image, depth=depth))
    assert [step.status for step in steps[2:5]] == ["tracked", "uncertain", "relocalised"]
    assert not steps[3].ok
    assert "uncertain" in steps[3].note
    assert 3 not in odometry.keyframes
    assert np.less(room.errors(odometry.trajectory(), WALK), (0.003, 0.1)).all()


def test_an_object_that_comes_to_fill_the_view_is_reported():
    odometry, (scene, depth), steps = Odometry(CAMERA), room.render(WALK[0]), []
    board = corridor.texture(1)[:HEIGHT].astype(np.uint8)
    for width in range(0, WIDTH + 30, 12):
        image, metres, shown = scene.copy(), depth.copy(), min(width, WIDTH)
        image[:, :shown], metres[:, :shown] = board[:, 400 - width :][:, :shown], 1.0
        steps.append(odometry.track(image, depth=metres))
    first_doubt = next(step.frame for step in steps if not step.ok)
    assert first_doubt > len(steps) / 2
    assert max(np.abs(step.world_from_cam.translation).max() for step in steps[:first_doubt]) < 0.02


@pytest.mark.parametrize("sd", [3, 12])
@pytest.mark.parametrize("is_stereo", [True, False])
def test_a_lens_cap_waits_for_a_usable_frame(is_stereo, sd):
    rig, rng, dark = room.rig(), np.random.default_rng(0), np.full((HEIGHT, WIDTH), 20)
    odometry, statuses = Odometry(rig if is_stereo else CAMERA), []
    for pose in [None, None, *WALK[:2]]:
        left, right = room.pair(pose, rig) if pose else (noisy(dark, sd, rng) for _ in "lr")
        other = {"right": right} if is_stereo else {"depth": room.render(pose or WALK[0])[1]}
        statuses.append(odometry.track(left, **other).status)
    assert statuses == ["blank", "blank", "start", "tracked"]


@pytest.mark.parametrize("rows_px", [3.1, -6.5])
def test_offset_rows_are_corrected_with_a_warning(rows_px, caplog):
    rig = room.rig()
    odometry = Odometry(rig)
    for pose in WALK:
        left, right = room.pair(pose, rig)
        assert odometry.track(left, corridor.moved(right, 0, rows_px).astype(np.uint8)).ok
    assert caplog.text.count(f"lie {abs(rows_px)} px too {'low' if rows_px > 0 else 'high'}") == 1
    assert np.less(room.errors(odometry.trajectory(), WALK), (0.005, 0.1)).all()


def smoothed(positions, sd):
    poses = [Pose(np.eye(3), one) for one in positions]
    covariances = np.tile(sd**2 * np.eye(6), (len(poses), 1, 1))
    return np.array([one.translation for one in smooth(np.arange(200) / 30, poses, covariances)])


def test_smoothing_removes_noise():
    truth = 0.1 * np.sin(np.outer(np.arange(200), (0.03, 0.05, 0.02)))
    measured = np.random.default_rng(0).normal(truth, 0.004)
    assert np.std(smoothed(measured, 0.004) - truth) < 0.4 * 0.004


@pytest.mark.parametrize("shaking", [slice(None), slice(100, 106)])
def test_smoothing_keeps_a_real_vibration(shaking):
    truth = np.outer(np.arange(200), (0.002, 0, 0))
    truth[shaking, 1] = 0.005 * (-1) ** np.arange(200)[shaking]
    found = smoothed(np.random.default_rng(0).normal(truth, 0.0003), 0.0003)
    assert np.abs(found[shaking, 1]).mean() > 0.8 * 0.005
