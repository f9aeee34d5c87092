"""Any ordinary problem is solved, however it is posed."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posevi import Camera, InputError, Plain, estimate_pose, refine_pose
from posevi.pnp.api import pose_kernel
from tests.scenes import cloud, make_camera, plane, random_pose

seeds = st.integers(0, 10_000)
thresholds = st.sampled_from([None, 3.0])


def best_rms(scene):
    return refine_pose(*scene.args, scene.truth, solver="lm", max_iterations=500).rms_px


@pytest.mark.parametrize("threshold", [None, 2.0])
@pytest.mark.parametrize("n", [4, 5, 6, 30])
@pytest.mark.parametrize(
    "make",
    [
        lambda n, seed: cloud(n, 0.3, seed),
        lambda n, seed: cloud(n, 0.3, seed, make_camera(focal=150)),
        lambda n, seed: cloud(n, 0.3, seed, make_camera(focal=2e5), (2000, 2010)),
        lambda n, seed: cloud(n, 0.3, seed, truth=random_pose(np.random.default_rng(seed), np.pi)),
        lambda n, seed: plane(n, 0.3, seed, tilt_deg=1.5 * seed),
        lambda n, seed: plane(n, 0.3, seed, distance=25, tilt_deg=1.5 * seed),
    ],
    ids=["cloud", "wide lens", "long lens", "half turn", "plane", "far plane"],
)
def test_the_best_fit_is_found_without_a_guess(make, n, threshold):
    for scene in (make(n, seed) for seed in range(50)):
        result = estimate_pose(*scene.args, threshold_px=threshold)
        assert scene.rms(result.cam_from_world) <= best_rms(scene) * (1 + 1e-5)


@given(seeds, st.floats(-6, 6), st.floats(0, 7), thresholds)
def test_moving_and_scaling_the_world_moves_the_camera_with_it(seed, log_unit, log_far, threshold):
    scene, unit = cloud(30, seed=seed), 10.0**log_unit
    moved_from_world = random_pose(np.random.default_rng(seed + 1), distance=10.0**log_far)
    moved = unit * moved_from_world.apply(scene.points3d)
    before = estimate_pose(*scene.args, threshold_px=threshold)
    after = estimate_pose(moved, scene.points2d, scene.camera, threshold_px=threshold)
    expected, found = (
        moved_from_world @ before.cam_from_world.inverse(),
        after.cam_from_world.inverse(),
    )
    assert after.ok
    assert np.allclose(found.rotation, expected.rotation, rtol=0, atol=1e-6)
    assert np.allclose(found.translation / unit, expected.translation, rtol=0, atol=1e-5)
    assert after.position_sd / unit == pytest.approx(before.position_sd, rel=1e-4)


@given(seeds, thresholds)
def test_the_order_of_the_points_does_not_matter(seed, threshold):
    scene = cloud(60, seed=seed).with_outliers(0.3 if threshold else 0, seed)
    order = np.random.default_rng(seed).permutation(60)
    before = estimate_pose(*scene.args, threshold_px=threshold)
    after = estimate_pose(
        scene.points3d[order], scene.points2d[order], scene.camera, threshold_px=threshold
    )
    assert np.array_equal(after.inliers, before.inliers[order])
    assert np.allclose(after.cam_from_world.matrix, before.cam_from_world.matrix, atol=1e-5)


def read_only(array):
    return np.frombuffer(array.tobytes()).reshape(array.shape)


@pytest.mark.parametrize(
    "recast",
    [
        lambda a: a.tolist(),
        lambda a: a.astype(np.int32),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a[:, None],
        lambda a: a[None],
        lambda a: np.c_[a, a][:, : a.shape[1]],
        lambda a: np.repeat(a, 2, axis=0)[::2],
        np.asfortranarray,
        read_only,
    ],
)
def test_every_form_of_array_gives_the_same_pose_from_the_same_machine_code(recast):
    scene = cloud(20)
    xyz, uv = (scene.points3d * 1e4).round(), scene.points2d.round()
    expected, found = (estimate_pose(f(xyz), f(uv), scene.camera) for f in (np.copy, recast))
    assert found.ok
    assert np.array_equal(found.cam_from_world.matrix, expected.cam_from_world.matrix)
    assert len(pose_kernel(scene.camera)[0].signatures) == 1


def test_inputs_are_left_alone_and_results_repeat():
    scene, weights = cloud(50).with_outliers(0.3), np.arange(50.0)
    start = scene.start()
    kept = scene.points3d.copy(), scene.points2d.copy(), weights.copy(), start.matrix
    first, second = (estimate_pose(*scene.args, weights=weights, guess=start) for _ in range(2))
    refine_pose(*scene.args, start, weights=weights)
    assert all(map(np.array_equal, kept, (scene.points3d, scene.points2d, weights, start.matrix)))
    assert np.array_equal(first.cam_from_world.matrix, second.cam_from_world.matrix)


def test_a_weight_counts_like_repeating_the_point():
    scene, weights = cloud(20, noise=1), np.arange(20) % 4
    scene.points3d[0] = np.nan  # its weight is 0
    weighted = refine_pose(*scene.args, scene.truth, weights=weights * 1e-9)
    xyz, uv = (np.repeat(points, weights, axis=0) for points in scene.args[:2])
    repeated = refine_pose(xyz, uv, scene.camera, scene.truth)
    assert np.array_equal(weighted.inliers, weights > 0)
    assert np.allclose(weighted.cam_from_world.matrix, repeated.cam_from_world.matrix, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"points2d": np.ones((9, 2))}, "10 3D points but 9 pixels"),
        ({"points3d": np.ones((3, 10))}, "Transpose"),
        ({"points3d": [[1, 2, 3], [1, 2]]}, "rectangular"),
        ({"points2d": np.full((10, 2), np.inf)}, r"points2d\[0\]"),
        ({"camera": np.eye(3)}, "Camera.from_opencv"),
        ({"guess": np.eye(4)}, "posevi.Pose"),
        ({"solver": "newton"}, "elgvi, lgvi, lm"),
        ({"solver": Plain()}, "refine_pose"),
        ({"loss": "l1"}, "squared, huber, cauchy"),
        ({"threshold_px": 0}, "positive"),
        ({"threshold_px": np.nan}, "positive"),
        ({"seed": -1}, "whole number"),
        ({"weights": [1, 2]}, "2 weights"),
        ({"weights": [-1] * 10}, "not negative"),
    ],
)
def test_malformed_input_is_explained(change, words):
    arguments = dict(zip(("points3d", "points2d", "camera"), cloud(10).args, strict=True))
    with pytest.raises(InputError, match=words):
        estimate_pose(**arguments | change)


def test_problems_from_bug_reports_reach_their_best_known_fit(real_data):
    files = sorted((real_data / "pnp/cases").glob("*.json"))
    assert files
    for case in (json.loads(file.read_text()) for file in files):
        camera = Camera.from_opencv(case["K"], case["dist"])
        result = estimate_pose(case["points3d"], case["points2d"], camera, threshold_px=None)
        assert result.rms_px <= case["best_rms_px"] * 1.001 + 1e-4
