import dataclasses

import numpy as np
import pytest
from scipy.optimize import least_squares

from posevi import Camera, InputError, Pose, estimate_pose
from posevi.geometry import so3
from posevi.pnp.focal import estimate_pose_and_distortion, lens_covariance
from tests.scenes import LENSES, cloud, covariance_scores, make_camera, observe, plane

# A tennis court's corners, the ends of its service lines, and their middles.
COURT = np.array(
    [[x, y, 0] for x in (-5.485, 5.485) for y in (-11.885, 11.885)]
    + [[x, y, 0] for x in (-4.115, 4.115, 0) for y in (-6.4, 6.4)]
)


def zoomed(camera, factor):
    return dataclasses.replace(camera, K=camera.K @ np.diag([factor, factor, 1]))


def estimate(scene, off=2.5, **options):
    rough = zoomed(scene.camera, off)
    return estimate_pose(scene.points3d, scene.points2d, rough, estimate_focal=True, **options)


def focal_error(result, scene):
    return result.camera.K[0, 0] - scene.camera.K[0, 0]


def broadcast(points, noise, seed):
    truth = Pose(so3.exp([np.radians(110), 0, 0]) @ so3.exp([0, 0, 0.03]), [0.3, 0, 32])
    camera = make_camera(focal=1900)
    return observe(truth.apply(COURT[:points]), camera, noise, np.random.default_rng(seed), truth)


@pytest.mark.parametrize("off", [0.2, 1, 5])
@pytest.mark.parametrize("lens", LENSES)
def test_exact_pixels_give_the_camera_from_a_focal_length_that_is_far_off(lens, off):
    scene = cloud(40, noise=0, camera=make_camera(lens, skew=3))
    result = estimate(scene, off)
    assert result.ok, result.message
    assert np.allclose(result.camera.K, scene.camera.K, rtol=1e-6)
    assert np.array_equal(result.camera.dist, scene.camera.dist)
    assert max(scene.error(result.cam_from_world)) < 1e-5


@pytest.mark.parametrize("solver", ["elgvi", "lgvi", "lm"])
def test_every_solver_ends_at_the_weighted_least_squares_optimum(solver):
    scene, weights = cloud(30, noise=1, camera=make_camera("dist5")), np.arange(30.0)

    def errors(x):
        seen = (Pose.from_opencv(x[:3], x[3:6]) @ scene.truth).apply(scene.points3d)
        pixels = (scene.camera.project(seen) - [640, 360]) * x[6] + [640, 360]
        return ((pixels - scene.points2d) * np.sqrt(weights)[:, None]).ravel()

    best = 800 * least_squares(errors, np.eye(7)[6], xtol=1e-12, ftol=1e-12).x[6]
    result = estimate(scene, solver=solver, threshold_px=None, weights=weights)
    assert (result.ok, result.solver, result.inliers[0]) == (True, solver, False)
    assert abs(result.camera.K[0, 0] - best) < 0.1 * result.focal_sd_px


@pytest.mark.parametrize(("count", "share"), [(30, 0.3), (200, 0.7), (600, 0.93), (1500, 0.97)])
def test_outliers_are_rejected(count, share):
    scene = cloud(count).with_outliers(share)
    result = estimate(scene, 0.4)
    assert result.ok, result.message
    assert abs(focal_error(result, scene)) < 4 * result.focal_sd_px < 20
    assert np.mean(result.inliers == scene.genuine) > 0.99


@pytest.mark.parametrize("k1", [0, -0.2, 0.1])
def test_k1_is_found_with_the_focal_length_and_its_uncertainty_is_the_true_one(k1):
    camera, scores = Camera.from_opencv(make_camera().K, [k1, 0, 0, 0]), []
    for scene in (cloud(80, 0.5, seed, camera).with_outliers(0.2, seed) for seed in range(60)):
        result = estimate_pose_and_distortion(*scene.args[:2], zoomed(make_camera(), 1.5))
        assert result.ok, result.message
        error = np.array([np.log(result.camera.K[0, 0] / 800), result.camera.dist[0] - k1])
        scores.append(error @ np.linalg.solve(lens_covariance(result), error))
    assert 1.4 < np.mean(scores) < 2.8


def test_the_stated_uncertainty_is_the_true_one():
    focal_scores, pose_scores = [], []
    for seed in range(120):
        scene = cloud(40, seed=seed, depths=(8, 12))
        result = estimate(scene, threshold_px=None)
        focal_scores.append((focal_error(result, scene) / result.focal_sd_px) ** 2)
        pose_scores.append(covariance_scores(result, scene.truth)[0])
    assert 0.7 < np.mean(focal_scores) < 1.4
    assert 5.2 < np.mean(pose_scores) < 7.2
    assert result.position_sd > 2 * estimate_pose(*scene.args, threshold_px=None).position_sd


@pytest.mark.parametrize("points", [6, 10])
def test_clicks_on_a_court_give_the_broadcast_camera(points):
    for seed in range(8):
        scene = broadcast(points, 1.0, seed)
        result = estimate(scene, 0.5)
        assert result.ok, result.message
        assert abs(focal_error(result, scene)) < 60


def test_four_corners_suffice_if_the_noise_is_known():
    scene = broadcast(4, 0.5, 0)
    result = estimate(scene, 0.5, threshold_px=None, noise_px=0.5)
    assert result.ok, result.message
    assert abs(focal_error(result, scene)) < 40
    unchecked = estimate(scene, 0.5)
    assert unchecked.status == "poorly_constrained"
    assert "state the noise level" in unchecked.message
    assert abs(focal_error(unchecked, scene)) < 40


def test_a_flat_target_at_a_slant_tells_the_focal_length():
    scene = plane(54, distance=2)
    result = estimate(scene)
    assert result.ok
    assert abs(focal_error(result, scene)) < 3 * result.focal_sd_px < 30


@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_flat_target_seen_square_on_does_not(noise):
    for seed in range(6):
        result = estimate(plane(54, noise, seed, distance=2, tilt_deg=0))
        assert result.status in ("poorly_constrained", "ambiguous")
        assert "cannot tell the focal length from the distance" in result.message


def test_nor_does_a_distant_shallow_scene():
    for seed in range(6):
        scene = cloud(50, seed=seed, camera=make_camera(focal=4e4), depths=(999, 1001))
        assert "cannot tell the focal length" in estimate(scene).message


def test_nor_does_one_match_off_the_plane_among_outliers():
    scene = plane(60, distance=2, tilt_deg=0).with_outliers(0.2)
    wrong_camera, stray = zoomed(scene.camera, 2), np.array([[0.3, 0.2, -0.5]])
    farther = Pose(np.eye(3), [0, 0, 2]) @ scene.truth
    scene = dataclasses.replace(
        scene,
        points3d=np.r_[scene.points3d, stray],
        points2d=np.r_[scene.points2d, wrong_camera.project(farther.apply(stray))],
    )
    assert not estimate(scene).ok


@pytest.mark.parametrize("count", [20, 200])
def test_two_equal_groups_that_disagree_are_ambiguous(count):
    for seed in range(15):
        a, b = cloud(count, seed=seed), cloud(count, seed=seed + 100)
        xyz, uv = np.r_[a.points3d, b.points3d], np.r_[a.points2d, b.points2d]
        result = estimate_pose(xyz, uv, zoomed(a.camera, 1.6), estimate_focal=True)
        assert (result.status, len(result.alternatives)) == ("ambiguous", 1)


@pytest.mark.parametrize("count", [0, 3, 4, 8, 60])
def test_random_pixels_are_never_ok_and_get_a_finite_answer(count):
    for seed in range(4):
        result = estimate(cloud(count, seed=seed).with_outliers(1, seed))
        assert not result.ok
        assert np.isfinite(result.cam_from_world.matrix).all()
        assert result.covariance.shape == (6, 6)


@pytest.mark.parametrize("points", [np.zeros((9, 3)), np.outer(np.arange(9), [0.1, 0, 1]) + 1])
def test_degenerate_points_are_named(points):
    camera = make_camera()
    pixels = camera.project(points + np.array([0, 0, 5]))
    result = estimate_pose(points, pixels, camera, estimate_focal=True)
    assert (result.status, result.focal_sd_px) == ("degenerate", np.inf)


def test_units_and_origins_do_not_matter():
    scene = cloud(80).with_outliers(0.3)
    expected = estimate(scene, threshold_px=2).camera.K[0, 0]
    camera = Camera.from_opencv(np.diag([1e-3, 1e-3, 1]) @ scene.camera.K)
    moved = dataclasses.replace(
        scene, points3d=scene.points3d * 1e3 + 5e9, points2d=scene.points2d / 1e3, camera=camera
    )
    assert estimate(moved, threshold_px=2e-3).camera.K[0, 0] == pytest.approx(expected / 1e3, 1e-4)


def test_a_guess_is_used_and_the_answer_repeats():
    scene = cloud(3000).with_outliers(0.99)
    first, second = (estimate(scene, 1.01, guess=scene.truth) for _ in range(2))
    assert abs(focal_error(first, scene)) < 3
    assert np.array_equal(first.camera.K, second.camera.K)


def test_malformed_input_is_named():
    scene = cloud(20)
    scene.points2d[7, 0] = np.nan
    with pytest.raises(InputError, match=r"points2d\[7\]"):
        estimate(scene)


def test_photographs_are_located_and_those_of_another_scene_refused(real_data):
    scene, focal_errors = dict(np.load(real_data / "matches/sacre_coeur.npz")), []
    for index, truth in enumerate(scene["cam_from_world"][:24]):
        own, K = scene["problem"] == index, scene["K"][index]
        rough = Camera.from_opencv([[1200, 0, K[0, 2]], [0, 1200, K[1, 2]], K[2]])
        points = scene["points3d"][own], scene["points2d"][own]
        result = estimate_pose(*points, rough, estimate_focal=True)
        if result.ok:
            assert np.isfinite(truth).all()
            assert (result.cam_from_world @ Pose.from_matrix(truth).inverse()).angle_deg < 2
            focal_errors.append(abs(result.camera.K[0, 0] / K[0, 0] - 1))
    assert len(focal_errors) >= 16
    assert np.median(focal_errors) < 0.03
