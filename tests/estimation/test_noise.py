"""The noise level is found from the data, and a stated one is used."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from posevi import Camera, Pose, estimate_pose, estimate_poses, refine_pose
from posevi.estimation.noise import Scales, find_population
from tests.scenes import cloud, make_camera, observe, plane


@pytest.mark.parametrize("share", [0, 0.3, 0.6])
@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("noise", [0.1, 1, 8])
def test_the_defaults_are_nearly_as_good_as_knowing_the_inliers(noise, n, share):
    ours, ideal, levels, passed = [], [], [], 0
    for scene in (cloud(n, noise, seed).with_outliers(share, seed) for seed in range(40)):
        result = estimate_pose(*scene.args)
        genuine = scene.points3d[scene.genuine], scene.points2d[scene.genuine]
        ours.append(scene.error(result.cam_from_world)[0])
        ideal.append(
            scene.error(refine_pose(*genuine, scene.camera, scene.truth).cam_from_world)[0]
        )
        levels.append(result.noise_px)
        passed += result.status in ("ok", "poorly_constrained")
    assert passed >= 36
    assert np.median(ours) < 1.25 * np.median(ideal)
    assert np.median(levels) == pytest.approx(noise, rel=0.1)


def test_what_was_chosen_is_reported_and_reproduces_the_pose():
    scene = cloud(300, 3).with_outliers(0.3)
    (chosen,) = estimate_poses([scene.args[:2]], scene.camera)
    assert chosen.loss == "cauchy"
    assert 4 * chosen.noise_px < chosen.threshold_px < 5 * chosen.noise_px
    given = estimate_pose(
        *scene.args,
        threshold_px=chosen.threshold_px,
        loss="cauchy",
        loss_scale_px=chosen.loss_scale_px,
    )
    assert np.array_equal(given.inliers, chosen.inliers)
    assert np.allclose(given.cam_from_world.matrix, chosen.cam_from_world.matrix, atol=1e-5)


@pytest.mark.parametrize("threshold", [2.0, None])
def test_a_given_threshold_keeps_the_squared_loss(threshold):
    result = estimate_pose(*cloud().args, threshold_px=threshold)
    assert (result.threshold_px, result.loss) == (threshold, "squared")


def test_a_given_loss_keeps_its_scale():
    result = estimate_pose(*cloud(noise=3).args, loss="huber", loss_scale_px=0.7)
    assert (result.loss, result.loss_scale_px) == ("huber", 0.7)


def test_the_level_is_that_of_the_core_of_long_tailed_errors():
    rng = np.random.default_rng(0)
    sds = np.r_[np.full(200, 0.3), np.geomspace(1, 30, 60), np.full(800, 300)]
    errors = ((sds[:, None] * rng.normal(size=(len(sds), 2))) ** 2).sum(axis=1)
    assert find_population(errors, 200, Scales(800.0, 3.0)).sd == pytest.approx(0.3, rel=0.2)


def test_a_few_exact_matches_are_not_lost_among_near_misses():
    for seed in range(20):
        scene = cloud(24, 0.3, seed)
        scene.points2d[9:] += np.random.default_rng(seed).normal(0, 40, (15, 2))
        result = estimate_pose(*scene.args)
        assert result.inliers[:9].all() and result.noise_px < 1


def test_a_right_pose_with_a_small_share_of_the_matches_is_ok():
    scene = cloud(1500).with_outliers(0.96)
    result = estimate_pose(*scene.args)
    assert result.ok
    assert scene.error(result.cam_from_world)[0] < 0.1


@pytest.mark.parametrize("noise", [0.3, 3])
def test_one_wrong_click_among_seven_is_left_out_or_pointed_out(noise):
    """As when points are picked by hand, and all of them are fitted together."""
    for scene in (cloud(7, noise, seed).with_outliers(0.1, seed) for seed in range(20)):
        result = estimate_pose(*scene.args)
        assert np.array_equal(result.inliers, scene.genuine) or "disagree" in result.message
        assert result.ok or noise > 1


@pytest.mark.parametrize(("n", "noise"), [(14, 3), (14, 8), (68, 2), (68, 8), (1000, 1.5)])
def test_a_threshold_that_is_too_tight_is_never_ok(n, noise):
    """As for 68 landmarks of a face with OpenCV's habitual threshold of a few pixels."""
    results = [estimate_pose(*cloud(n, noise, seed).args, threshold_px=2) for seed in range(30)]
    assert not any(result.ok for result in results)
    assert all(f"{result.inliers.sum()} " in result.message for result in results)


def test_a_stated_noise_level_settles_a_markers_flip_and_sets_its_covariance():
    scenes = [plane(4, 0.3, seed, distance=12) for seed in range(100)]
    stated = [estimate_pose(*scene.args, noise_px=0.3) for scene in scenes]
    assert sum(result.ok for result in stated) > 95 > sum(estimate_pose(*s.args).ok for s in scenes)
    errors = [
        s.error(r.cam_from_world)[0] / r.rotation_sd_deg
        for s, r in zip(scenes, stated, strict=True)
    ]
    assert np.mean(np.square(errors)) == pytest.approx(1, abs=0.3)
    doubled = estimate_pose(*scenes[0].args, noise_px=0.6)
    assert doubled.noise_px == 0.6
    assert np.allclose(doubled.covariance, 4 * stated[0].covariance)


def test_errors_that_refute_the_stated_noise_are_named():
    """As for a handful of real matches with a wrong one, whose covariance would be too small."""
    result = estimate_pose(*cloud(noise=2).args, noise_px=0.2)
    assert result.status == "poorly_constrained"
    assert "stated noise of 0.2 px" in result.message


def test_a_wrong_focal_length_is_not_taken_for_noise():
    """As when a calibration is used for an image of another size."""
    result = estimate_pose(*replace(cloud(50), camera=make_camera(focal=1000)).args)
    assert not result.ok
    assert "focal length" in result.message


def test_noise_on_a_small_target_is_no_pattern():
    scenes = (plane(54, 3, seed, distance=10) for seed in range(50))
    assert not any("pattern" in estimate_pose(*scene.args).message for scene in scenes)


def test_left_handed_axes_are_named():
    """As for the points of a volleyball court and its net, or SIFT matches to a facade."""
    rng = np.random.default_rng(0)
    floor_and_posts = np.r_[rng.uniform(-2, 2, (12, 3)) * [1, 0, 1], rng.uniform(-2, 0, (8, 3))]
    scene = observe(np.add(floor_and_posts, [0, 1.5, 8]), make_camera(), 0.3, rng)
    result = estimate_pose(scene.points3d * [1, 1, -1], scene.points2d, scene.camera)
    assert result.status == "no_consensus"
    assert "left-handed" in result.message


def test_a_fisheye_uses_points_behind_its_image_plane():
    camera, rng = make_camera("fisheye", focal=200), np.random.default_rng(0)
    scene = observe(rng.uniform([2, -3, -0.6], [5, 3, -0.1], (40, 3)), camera, 0.2, rng)
    result = estimate_pose(*scene.with_outliers(0.3).args)
    assert (result.status, result.inliers.sum()) == ("ok", 28)
    assert scene.error(result.cam_from_world)[0] < 0.5


def test_clicked_points_get_one_usable_pose_whatever_the_seed(real_data):
    files = sorted((real_data / "pnp/clicked").glob("*.json"))
    assert files
    for case in (json.loads(file.read_text()) for file in files):
        camera = Camera.from_opencv(case["K"], case["dist"])
        best = Pose.from_matrix(case["best_cam_from_world"])
        for seed in range(8):
            result = estimate_pose(case["points3d"], case["points2d"], camera, seed=seed)
            assert result.status in ("ok", "ambiguous", "poorly_constrained")
            assert (result.cam_from_world @ best.inverse()).angle_deg < 3


def test_a_result_survives_pickling():
    result = estimate_pose(*cloud(noise=3).args)
    twin = pickle.loads(pickle.dumps(result))
    names = "message", "threshold_px", "noise_px", "loss", "loss_scale_px", "position_sd"
    assert [getattr(twin, name) for name in names] == [getattr(result, name) for name in names]


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read these pickles of NumPy 2")
def test_the_releases_pickles_open_whole(real_data):
    stored = (real_data / "released/5c040d5/objects.pickle").read_bytes()
    camera, pose, result = pickle.loads(stored)
    assert result.ok and result.message.startswith("The pose fits")
    assert np.allclose(result.cam_from_world.matrix, pose.matrix)
    assert np.isfinite([*result.covariance.ravel(), result.noise_px]).all()
    assert (result.threshold_px, result.camera) == (None, None)
    assert not camera.K.flags.writeable


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read these pickles of NumPy 2")
def test_a_result_of_the_second_release_keeps_its_covariance(real_data):
    result = pickle.loads((real_data / "released/551e54a/objects.pickle").read_bytes())[2]
    assert (result.ok, result.alternatives) == (True, ())
    assert result.threshold_px > 0
    assert (np.linalg.eigvalsh(result.covariance) > 0).all()
