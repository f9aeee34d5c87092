from dataclasses import replace

import numpy as np
import pytest

from posevi import estimate_pose, estimate_poses
from posevi.errors import InputError
from posevi.estimation.sampling import (
    BLOCK_SIZE,
    accumulate_sampling_weights,
    draw_uniform,
    draw_weighted,
)
from posevi.pnp import SOLVERS
from posevi.runtime.compiling import compiled
from tests.scenes import LENSES, cloud, make_camera, plane


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8, 0.9])
def test_outliers_are_rejected(share):
    for seed in range(20):
        scene = cloud(300, seed=seed).with_outliers(share, seed)
        result = estimate_pose(*scene.args)
        assert result.ok
        assert (result.inliers != scene.genuine).sum() <= 2
        assert result.rms_px < 0.9


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("lens", LENSES)
def test_every_lens_with_every_solver(lens, solver):
    scene = cloud(80, noise=0, camera=make_camera(lens, skew=2)).with_outliers(0.4)
    result = estimate_pose(*scene.args, solver=solver)
    assert result.ok
    assert max(scene.error(result.cam_from_world)) < 1e-6


def test_inliers_at_the_end_of_sorted_input_are_found():
    scene = cloud(5000).with_outliers(0.85)
    order = np.argsort(scene.genuine)
    result = estimate_pose(scene.points3d[order], scene.points2d[order], scene.camera)
    assert result.ok
    assert result.inliers[-750:].mean() > 0.99


def test_the_inliers_are_the_points_within_the_threshold():
    scene = cloud(400, noise=1).with_outliers(0.3)
    result = estimate_pose(*scene.args, threshold_px=1.7)
    projected = scene.camera.project(result.cam_from_world.apply(scene.points3d))
    errors = np.linalg.norm(projected - scene.points2d, axis=1)
    assert np.array_equal(result.inliers, errors < 1.7)
    assert result.rms_px == pytest.approx(np.sqrt((errors[result.inliers] ** 2).mean()))


def test_a_wild_3d_point_is_only_an_outlier():
    scene = cloud(50, noise=0)
    scene.points3d[0] = 1e25
    result = estimate_pose(*scene.args)
    assert result.ok
    assert max(scene.error(result.cam_from_world)) < 1e-6


def test_p3p_lists_the_true_pose_among_exact_ones():
    scenes = [cloud(3, noise=0, seed=seed) for seed in range(200)]
    scenes += [cloud(3, 0, seed, make_camera(focal=1e5), (1000, 1010)) for seed in range(50)]
    square = plane(noise=0, tilt_deg=0)
    three = {name: getattr(square, name)[:3] for name in ("points3d", "points2d", "genuine")}
    for scene in [*scenes, replace(square, **three)]:
        result = estimate_pose(*scene.args)
        poses = [result.cam_from_world, *result.alternatives]
        assert max(scene.rms(pose) for pose in poses) < 1e-2
        assert min(scene.error(pose)[0] for pose in poses) < 1


def test_draws_are_distinct_and_even():
    with np.errstate(over="ignore"):
        draws = np.array([draw_uniform(7, draw, 5) for draw in range(1500)])
    assert all(len(set(draw)) == 3 for draw in draws)
    assert np.allclose([np.bincount(column) for column in draws.T], 300, rtol=0.2)


def test_weighted_draws_follow_their_weights():
    with np.errstate(over="ignore"):
        draws = [draw_weighted(7, draw, np.cumsum([1.0, 0, 5, 1, 3])) for draw in range(1000)]
    assert np.allclose(np.bincount(np.ravel(draws)), [300, 0, 1500, 300, 900], rtol=0.15)


def test_matches_whose_neighbours_agree_get_more_weight(pose_alone):
    scene, cumulative = plane(400).with_outliers(0.8), np.empty(400)
    weigh = compiled(lambda a, b, c: accumulate_sampling_weights(a, b, c))
    block = np.empty(BLOCK_SIZE, np.float32)
    weigh(pose_alone(scene).objective(), block, cumulative)
    weights = np.diff(cumulative, prepend=0)
    assert weights.min() >= 1
    assert weights[scene.genuine].mean() > 2 * weights[~scene.genuine].mean()


def test_a_large_loose_consensus_does_not_end_the_search_for_a_precise_one():
    for seed in range(10):
        precise, loose = cloud(70, 0.3, seed), cloud(140, 12, seed + 100)
        noise = cloud(500, seed=seed + 200).with_outliers(1, seed)
        xyz, uv = (np.vstack([s.args[i] for s in (precise, loose, noise)]) for i in (0, 1))
        result = estimate_pose(xyz, uv, precise.camera)
        assert precise.error(result.cam_from_world)[0] < 0.1


def test_a_batch_gives_exactly_the_single_results():
    scenes = [cloud(n, seed=n).with_outliers(0.3) for n in range(0, 150, 3)]
    problems, camera = [scene.args[:2] for scene in scenes], scenes[0].camera
    for problem, result in zip(problems, estimate_poses(problems, camera, seed=3), strict=True):
        single = estimate_pose(*problem, camera, seed=3)
        assert result.status == single.status
        assert np.array_equal(result.inliers, single.inliers)
        assert np.array_equal(result.cam_from_world.matrix, single.cam_from_world.matrix)
    assert estimate_poses([], camera) == []


def test_a_batch_names_its_bad_problem():
    good, bad = cloud(10), cloud(10)
    bad.points2d[4, 0] = np.nan
    with pytest.raises(InputError, match=r"Problem 40: points2d\[4\]"):
        estimate_poses([good.args[:2]] * 40 + [bad.args[:2]], good.camera)
