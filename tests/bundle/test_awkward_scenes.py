"""Scenes that leave something undetermined or out of view are handled or reported."""

import warnings

import numpy as np
import pytest

from posevi import Pose, adjust
from scripts.benchmarks.bundle_scenes import chain, film_track, object_scan
from tests.bundle.scenes import CAMERA, SHAPES, adjusted, centres_of, exact, perturbed, poses_of


@pytest.fixture(autouse=True)
def no_numerical_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


def is_finite(result):
    return np.isfinite(result.points3d).all() and np.isfinite(centres_of(result)).all()


@pytest.mark.parametrize("start", [30.0, 1e20])
def test_points_at_infinity_stay_in_front(start):
    truth = chain(12, 150, 6, noise=0)
    rays = truth.points3d[::3] - truth.centres[6] + (0, 0, 50)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    truth.points3d[::3] = 1e12 * rays
    pixels = exact(truth).points2d + np.random.default_rng(0).normal(0, 0.5, truth.points2d.shape)
    scene = perturbed(truth._replace(points2d=pixels))
    scene.points3d[::3] = truth.centres[-1] + start * rays
    result = adjusted(scene)
    assert result.ok and result.used.all() and result.rms_px < 0.65 and is_finite(result)
    assert 10 < (np.linalg.norm(result.points3d, axis=1) > 1e6).sum() < 45


def test_a_point_may_start_at_infinity_or_at_the_lens():
    truth = exact(SHAPES["few views"]())
    scene, first = perturbed(truth), truth.view[truth.point == 0][0]
    scene.points3d[0] = scene.centres[first] + 1e-3 * (truth.points3d[0] - truth.centres[first])
    assert adjusted(scene).rms_px < 1e-5
    truth = exact(SHAPES["few points"]())
    scene = perturbed(truth)
    scene.points3d[3] *= 1e15
    assert adjusted(scene).rms_px < 1e-5


def test_a_point_behind_its_cameras_is_reported_and_harms_nothing():
    scene = SHAPES["chain"]()
    clean = adjusted(scene, weights=scene.point != 9)
    scene.points3d[9] = scene.centres[0] - (0, 0, 50)
    result = adjusted(scene)
    assert result.status == "behind_camera" and "behind the camera" in result.message
    assert np.array_equal(np.isinf(result.errors_px), scene.point == 9)
    assert np.array_equal(result.points3d[9], scene.points3d[9])
    assert result.rms_px == pytest.approx(clean.rms_px)
    assert adjusted(scene, loss="cauchy").ok


def test_an_observation_that_comes_into_view_is_added():
    truth = exact(chain(10, 150, 6, noise=0))
    point = np.argmax(np.bincount(truth.point))
    views, scene = truth.view[truth.point == point], perturbed(truth)
    ray = truth.points3d[point] - scene.centres[views[0]]
    scene.points3d[point] = scene.centres[views[0]] + 3.5 * ray / np.linalg.norm(ray)
    assert (scene.in_cameras()[:, 2] < 0).any()
    result = adjusted(scene)
    assert result.ok and result.used.all() and result.rms_px < 1e-5


@pytest.mark.parametrize("shape", SHAPES)
def test_a_point_seen_once_keeps_its_distance_and_one_never_seen_its_place(shape):
    scene = SHAPES[shape]()
    kept = scene.point > 1
    kept[row := np.flatnonzero(scene.point == 1)[0]] = True
    result = adjusted(scene, weights=kept)
    assert result.ok and np.flatnonzero(result.weak_points).tolist() == [0, 1]
    assert np.array_equal(result.points3d[0], scene.points3d[0]) and result.errors_px[row] < 0.01
    depth = result.cam_from_world[scene.view[row]].apply(result.points3d[1])[2]
    assert depth == pytest.approx(scene.in_cameras()[row, 2], rel=0.1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [0, 2])
def test_a_view_that_sees_too_little_is_reported_and_stays(shape, count):
    scene = SHAPES[shape]()
    result = adjusted(scene, weights=(scene.view != 3) | (np.cumsum(scene.view == 3) <= count))
    assert result.status == "poorly_constrained" and "View 3 " in result.message
    assert np.flatnonzero(result.weak_views).tolist() == [3] and result.rms_px < 0.7
    assert np.array_equal(result.cam_from_world[3].matrix, poses_of(scene)[3].matrix)


@pytest.mark.parametrize(
    ("seen", "weak"),
    [([0, 0, 0], True), ([0, 1, 0, 1], True), ([0, 1, 29], True), ([0, 0, 1, 2], False)],
)
def test_repeats_do_not_determine_a_view_or_a_point(seen, weak):
    """Point 29 is a copy of point 0, and only view 0 sees point 30, twice."""
    points = np.random.default_rng(0).uniform([-2, -2, 6], [2, 2, 10], (31, 3))
    points[29] = points[0]
    poses = [Pose(np.eye(3), [x, 0, 0]) for x in (0, 0.5, 1, 1.5)]
    view, point = (
        np.r_[np.arange(90) // 30, 0, 0, [3] * len(seen)],
        np.r_[np.arange(90) % 30, 30, 30, seen],
    )
    pixels = np.array([CAMERA.project(pose.apply(points)) for pose in poses])[view, point]
    if 29 not in seen:
        pixels += np.random.default_rng(1).normal(0, 0.1, pixels.shape)
    result = adjust(poses, points, CAMERA, view=view, point=point, points2d=pixels)
    assert result.status == ("poorly_constrained" if weak else "ok")
    assert result.weak_views.tolist() == [False, False, False, weak]
    assert np.flatnonzero(result.weak_points).tolist() == [30]


def test_two_pieces_are_reported_and_each_stays_where_it_was():
    a, b = object_scan(4, 50, 5), object_scan(6, 40, 5, seed=1)
    b = b._replace(view=b.view + 4, point=b.point + len(a.points3d))
    result = adjusted(a._make(map(np.concatenate, zip(a, b, strict=True))))
    assert result.status == "degenerate" and result.pieces == 2 and "2 pieces" in result.message
    assert centres_of(result)[:4] == pytest.approx(centres_of(adjusted(a)), abs=1e-3)


@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_a_tripod_gets_its_rotations(noise):
    result = adjusted(film_track(30, 20, travel=0.0, noise=noise))
    assert is_finite(result) and result.rms_px < 0.72 and result.status != "no_convergence"


def test_wrong_matches_are_a_poor_fit_unless_the_loss_is_robust():
    scene = object_scan(8, 150, 8)
    wrong = np.arange(len(scene.view)) % 12 == 0
    scene.points2d[wrong] = np.random.default_rng(0).uniform(-400, 400, (wrong.sum(), 2))
    robust = adjusted(scene, loss="cauchy")
    assert robust.ok and np.median(robust.errors_px) < 0.7
    assert adjusted(scene).status == "poor_fit"


def test_running_out_of_steps_is_reported():
    result = adjusted(SHAPES["chain"](), max_iterations=1)
    assert result.status == "no_convergence" and result.iterations == 1


def test_nothing_to_adjust():
    result = adjust([], [], CAMERA, view=[], point=[], points2d=[])
    assert result.status == "too_few_points" and result.iterations == 0
    scene = SHAPES["few views"]()
    assert adjusted(scene, weights=scene.view == 0).status == "too_few_points"
    backwards = adjusted(scene._replace(rotations=np.diag([-1, 1, -1]) @ scene.rotations))
    assert backwards.status == "behind_camera" and "cam_from_world" in backwards.message


@pytest.mark.parametrize("seed", range(25))
def test_nonsense_gives_finite_numbers(seed):
    rng, scene = np.random.default_rng(seed), object_scan(4, 12, 4, noise=0.3, seed=seed)
    scene = scene._replace(points2d=rng.normal(0, 10.0 ** rng.integers(0, 6), scene.points2d.shape))
    if seed % 3 == 0:
        scene.points3d[: seed // 2] = scene.points3d[0]
    options = {"loss": rng.choice(["squared", "huber", "cauchy"]), "max_iterations": 40}
    result = adjusted(scene, refine=["focal", "k1"][: seed % 3], **options)
    assert is_finite(result) and not np.isnan(result.errors_px).any()
