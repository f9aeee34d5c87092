"""``ok`` can be believed, and everything else says what is wrong."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from posevi import Camera, Pose, estimate_pose, estimate_rig_pose, refine_pose
from posevi.geometry import so3
from posevi.pnp import LOSSES, SOLVERS
from tests.scenes import cloud, covariance_scores, make_camera, observe, plane


def each_way(scene):
    return [
        estimate_pose(*scene.args),
        estimate_pose(*scene.args, threshold_px=None),
        refine_pose(*scene.args, scene.start()),
    ]


def seen(in_camera, noise=0.0):
    return observe(np.array(in_camera, float), make_camera(), noise, np.random.default_rng(0))


@pytest.mark.parametrize("n", range(4))
def test_too_few_points(n):
    for result in each_way(cloud(n)):
        assert (result.ok, result.status) == (False, "too_few_points")
        assert "at least 4" in result.message
        assert np.isfinite(result.cam_from_world.matrix).all()
        assert result.position_sd == np.inf


def test_repeating_three_points_does_not_make_them_more():
    for result in each_way(seen([[0, 0, 5], [1, 0, 6], [0, 1, 7]] * 4)):
        assert result.status == "too_few_points"


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("n", [4, 100])
@pytest.mark.parametrize("direction", [(1, 0.3, 0.5), (0, 0, 0)], ids=["collinear", "coincident"])
def test_degenerate_points(direction, n, noise):
    for result in each_way(
        seen(np.outer(np.linspace(-1, 1, n), direction) + np.array([0, 0, 5]), noise)
    ):
        assert result.status == "degenerate"
        assert np.isfinite(result.cam_from_world.matrix).all()


def test_nearly_collinear_points_are_not_ok():
    points = np.outer(np.linspace(-1, 1, 30), [1, 0.3, 0.5]) + np.array([0, 0, 5])
    scene = seen(points + np.random.default_rng(1).normal(0, 1e-3, points.shape), noise=0.5)
    assert {result.status for result in each_way(scene)} <= {"poorly_constrained", "ambiguous"}


@pytest.mark.parametrize(("n", "trials"), [(4, 200), (5, 200), (8, 100), (30, 5), (2000, 2)])
def test_pure_noise_is_never_ok(n, trials):
    for seed in range(trials):
        scene = cloud(n, seed=seed).with_outliers(1, seed)
        results = [*each_way(scene), refine_pose(*scene.args, scene.truth, loss="cauchy")]
        assert [result.ok for result in results] == [False] * 4
        assert results[0].status == "no_consensus" or n < 8


def test_noise_in_one_spot_is_not_explained_by_a_distant_camera():
    scene = cloud(200)
    scene = replace(scene, points2d=np.random.default_rng(0).normal(300, 0.7, (200, 2)))
    assert not any(result.ok for result in each_way(scene))


@pytest.mark.parametrize("n", [20, 100, 1000])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda scene: replace(scene, points2d=scene.points2d[:, ::-1]),
        lambda scene: replace(scene, points2d=scene.points2d * [1, -1] + [0, 720]),
        lambda scene: replace(scene, camera=make_camera(focal=1200)),
    ],
    ids=["x and y swapped", "y upwards", "wrong focal length"],
)
def test_the_part_of_wrong_data_that_happens_to_fit_is_rarely_ok(spoil, n):
    assert sum(estimate_pose(*spoil(cloud(n, seed=seed)).args).ok for seed in range(10)) <= 1


def test_trusting_outliers_is_a_poor_fit():
    result = estimate_pose(*cloud(100).with_outliers(0.1).args, threshold_px=None)
    assert result.status == "poor_fit"
    assert "threshold" in result.message


def test_trusted_points_must_fit_within_the_given_limit():
    """As for a handful of real matches, one of them wrong, that a user limits to a few pixels."""
    args = cloud(30, noise=2).args
    strict, lenient = (estimate_pose(*args, threshold_px=None, max_error_px=e) for e in (2, 4))
    assert (strict.status, lenient.status) == ("poor_fit", "ok")
    assert "max_error_px" in strict.message


def test_a_point_behind_the_camera_is_no_inlier():
    scene = cloud(50)
    scene.points3d[0] = scene.truth.inverse().apply(-scene.truth.apply(scene.points3d[0]))
    robust, *trusting = each_way(scene)
    assert robust.ok
    assert not robust.inliers[0]
    assert [result.status for result in trusting] == ["behind_camera"] * 2


def test_a_point_that_the_lens_model_folds_back_into_the_image_is_no_inlier():
    camera = Camera.from_opencv(make_camera().K, [-0.1, 0, 0, 0])
    scene = cloud(50, camera=camera, truth=Pose.identity())
    scene.points3d[0], scene.points2d[0] = [3, 0, 1], [640 + 800 * 3 * (1 - 0.1 * 9), 360]
    result = estimate_pose(*scene.args)
    assert result.ok
    assert not result.inliers[0]


def test_running_out_of_iterations_is_no_convergence():
    scene = cloud(50)
    result = refine_pose(*scene.args, scene.start(), max_iterations=2)
    assert (result.status, result.iterations) == ("no_convergence", 2)


def test_a_board_whose_noise_seconds_the_threshold_is_not_flipped():
    for seed in range(300):
        scene = plane(54, noise=2, seed=seed, distance=9, tilt_deg=35)
        result = estimate_pose(*scene.args)
        assert scene.error(result.cam_from_world)[0] < 25 or not result.ok


@pytest.mark.parametrize("direction", [(1, 0.3, 0.5), (0.001, 0, 0)], ids=["line", "spot"])
def test_outliers_do_not_complete_a_degenerate_consensus(direction):
    wrong, passed = cloud(60, truth=Pose.identity()), 0
    good = np.outer(np.linspace(-2, 2, 30), direction) + np.array([0, 0, 8])
    for seed in range(30):
        scene = observe(good, wrong.camera, 0.5, np.random.default_rng(seed), Pose.identity())
        pixels = np.r_[scene.points2d, wrong.with_outliers(1, seed).points2d]
        passed += estimate_pose(np.r_[good, wrong.points3d], pixels, wrong.camera).ok
    assert passed <= 2


@pytest.mark.parametrize("inliers", [16, 20])
def test_a_few_widely_spread_inliers_among_many_matches_are_ok(inliers):
    scenes = [cloud(350, seed=seed).with_outliers(1 - inliers / 350, seed) for seed in range(10)]
    results = [estimate_pose(*scene.args) for scene in scenes]
    assert all(result.ok for result in results)
    assert max(s.error(r.cam_from_world)[0] for s, r in zip(scenes, results, strict=True)) < 0.3


def test_clusters_of_matches_to_similar_windows_are_no_consensus():
    """As in the castle's SIFT matches, where 20 to 30 matches agree on a pose that is 90° off."""
    for seed in range(5):
        rng, wrong = np.random.default_rng(seed), cloud(350, seed=seed).with_outliers(1, seed)
        windows = np.repeat(rng.uniform([-4, -2, 9], [4, 2, 11], (4, 3)), 6, axis=0)
        matched = observe(windows + rng.normal(0, 0.15, (24, 3)), wrong.camera, 0.5, rng)
        xyz, uv = np.r_[matched.points3d, wrong.points3d], np.r_[matched.points2d, wrong.points2d]
        result = estimate_pose(xyz, uv, wrong.camera, guess=matched.truth)
        assert (result.status, result.inliers[:24].all()) == ("no_consensus", True)
        assert "clusters" in result.message


def test_a_small_object_among_wrong_matches_is_not_one_cluster():
    rng, wrong = np.random.default_rng(0), cloud(200, truth=Pose.identity()).with_outliers(1)
    box = rng.uniform([0.5, 0.2, 4.7], [1.1, 0.8, 5.3], (30, 3))
    scene = observe(box, wrong.camera, 0.3, rng, Pose.identity())
    xyz, uv = np.r_[box, wrong.points3d], np.r_[scene.points2d, wrong.points2d]
    assert estimate_pose(xyz, uv, wrong.camera).ok


def test_two_wrong_matches_off_a_facade_do_not_tilt_a_pose_that_is_ok():
    """As in the castle's SIFT matches, where they held a pose 6° off with an sd of 0.06°."""
    scene = plane(140, distance=8, tilt_deg=10)
    tilted = scene.truth @ Pose(so3.exp([np.radians(5), 0, 0]), [0, 0, 0])
    off_plane = np.array([[0.2, 0.1, -2.0], [-0.2, 0.0, -2.2]])
    outliers = cloud(60, truth=scene.truth).with_outliers(1)
    xyz = np.r_[scene.points3d, off_plane, outliers.points3d]
    uv = np.r_[scene.points2d, scene.camera.project(tilted.apply(off_plane)), outliers.points2d]
    result = estimate_pose(xyz, uv, scene.camera, threshold_px=4, guess=tilted)
    assert result.inliers[140:142].all() and scene.error(result.cam_from_world)[0] > 3
    assert result.status == "poorly_constrained"


def test_a_handful_of_loosely_fitting_points_cannot_be_checked():
    """As for six landmarks of a face on a generic head, or a few SIFT matches with a wrong one."""
    results = [estimate_pose(*cloud(4, 8, seed).args) for seed in range(40)]
    loose = [result for result in results if result.rms_px > 4]
    assert loose and not any(result.ok for result in loose)
    assert any("too few to reveal a wrong one" in result.message for result in loose)


def test_real_matches_give_no_wrong_pose_that_is_ok(real_data):
    """The castle has rows of similar windows, and some of its problems have no correct match."""
    scene, right = dict(np.load(real_data / "matches/castle.npz")), 0
    for index, truth in enumerate(scene["cam_from_world"]):
        own, camera = scene["problem"] == index, Camera.from_opencv(scene["K"][index])
        if np.isfinite(truth).all():
            result = estimate_pose(scene["points3d"][own], scene["points2d"][own], camera)
            assert (
                result.cam_from_world @ Pose.from_matrix(truth).inverse()
            ).angle_deg < 2 or not result.ok
            right += result.ok
    assert right >= 80


def test_repeated_noise_is_still_noise():
    scene = cloud(10).with_outliers(1)
    xyz, uv = (np.repeat(points, 20, axis=0) for points in scene.args[:2])
    assert estimate_pose(xyz, uv, scene.camera).status == "no_consensus"


def test_two_groups_that_disagree_are_ambiguous_unless_one_is_larger():
    a, b = cloud(50, seed=1), cloud(50, seed=2)
    xyz, uv = np.r_[a.points3d, b.points3d], np.r_[a.points2d, b.points2d]
    even, uneven = (estimate_pose(xyz[:n], uv[:n], a.camera) for n in (100, 85))
    assert (even.status, uneven.status) == ("ambiguous", "ok")
    poses = [even.cam_from_world, *even.alternatives]
    assert all(min(scene.error(pose)[0] for pose in poses) < 0.2 for scene in (a, b))


def test_near_misses_do_not_hide_a_true_consensus():
    scene, rng = cloud(500), np.random.default_rng(0)
    scene.points2d[100:] += rng.normal(0, 20, (400, 2))
    assert estimate_pose(*scene.args).ok


@pytest.mark.parametrize("unit", [1 / 800, 0.25, 10])
def test_the_unit_of_the_pixels_changes_nothing(unit):
    scenes = [cloud(n, noise, n) for n in (4, 6, 14, 100) for noise in (0.3, 3, 20)]
    scenes += [scene.with_outliers(share) for scene in scenes for share in (0.3, 1)]
    scenes += [plane(seed=seed, distance=3 * seed) for seed in range(1, 10)]
    for scene in scenes:
        camera = Camera.from_opencv(np.diag([unit, unit, 1]) @ scene.camera.K)
        resized = replace(scene, points2d=unit * scene.points2d, camera=camera)
        for before, after in zip(each_way(scene), each_way(resized), strict=True):
            assert after.status == before.status
            if before.ok:
                assert np.array_equal(after.inliers, before.inliers)
                assert after.noise_px == pytest.approx(unit * before.noise_px, rel=1e-3)


def test_points_that_are_weighted_down_may_miss():
    sd = np.r_[np.full(45, 0.5), np.full(5, 60)]
    assert estimate_pose(*cloud(50, sd[:, None]).args, threshold_px=None, weights=sd**-2).ok


def test_four_clean_points_are_no_more_ambiguous_under_the_cauchy_loss():
    assert all(estimate_pose(*cloud(4, 0.3, seed).args, loss="cauchy").ok for seed in range(20))


def test_a_distant_plane_is_ambiguous_and_the_truth_is_listed():
    ambiguous = 0
    for seed in range(100):
        scene = plane(seed=seed, distance=25, tilt_deg=40)
        for result in each_way(scene):
            poses = [result.cam_from_world, *result.alternatives]
            assert min(scene.error(pose)[0] for pose in poses) < 10 or not result.ok
            assert result.ok != bool(result.alternatives)
            ambiguous += result.status == "ambiguous" and "alternative" in result.message
    assert ambiguous > 200


def test_refining_stays_with_the_chosen_one_of_two_minima():
    scene = plane(distance=40)
    second = estimate_pose(*scene.args).alternatives[0]
    result = refine_pose(*scene.args, second)
    assert result.status == "ambiguous"
    assert (result.cam_from_world @ second.inverse()).angle_deg < 0.01


@pytest.mark.parametrize("limit", [None, 100])
def test_refining_leaves_a_flipped_plane_that_is_clearly_worse(limit):
    scene = plane(n=20, noise=0.1, distance=8)
    sight = scene.truth.translation / np.linalg.norm(scene.truth.translation)
    flipped = (np.eye(3) - 2 * np.outer(sight, sight)) @ scene.truth.rotation * [1, 1, -1]
    start = Pose(flipped, scene.truth.translation)
    result = refine_pose(*scene.args, start, max_iterations=limit, record=True)
    assert result.history[-1] > 3 * result.rms_px
    assert result.ok and result.reseeded
    assert scene.error(result.cam_from_world)[0] < 1


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_any_start_ends_at_the_right_pose(solver, loss):
    scene = cloud(100, noise=1).with_outliers(0.3 if loss == "cauchy" else 0)
    for seed in range(40):
        start = scene.start(4.5 * seed, seed / 2, seed)
        result = refine_pose(*scene.args, start, solver=solver, loss=loss)
        assert result.ok
        assert scene.error(result.cam_from_world)[0] < 0.2


@given(
    st.integers(0, 12).flatmap(
        lambda n: arrays(float, (n, 5), elements=st.floats(-1e29, 1e29) | st.integers(-2, 2))
    ),
    st.sampled_from(["pinhole", "dist14", "fisheye"]),
    st.sampled_from(LOSSES),
)
def test_any_finite_numbers_get_a_finite_pose_and_a_sentence(table, lens, loss):
    args = table[:, :3], table[:, 3:], make_camera(lens)
    results = [estimate_pose(*args, threshold_px=t, loss=loss) for t in (None, 2)]
    results.append(estimate_pose(*args, loss=loss, estimate_focal=True))
    mounts = [Pose.identity(), Pose.from_opencv([0, 1, 0], [1, 0, 0])]
    seen_by = np.arange(len(table)) % 2
    results.append(estimate_rig_pose(*args[:2], [args[2]] * 2, mounts, seen_by=seen_by, loss=loss))
    for result in [*results, refine_pose(*args, Pose.identity(), loss=loss)]:
        assert np.isfinite(result.cam_from_world.matrix).all()
        assert not np.isnan([result.rms_px, *result.covariance.ravel()]).any()
        assert result.message.endswith(".")


@pytest.mark.parametrize(
    ("lens", "noise", "options"),
    [
        ("pinhole", 0.7, {"threshold_px": None}),
        ("fisheye", 0.7, {"threshold_px": None}),
        ("pinhole", 1.0, {"threshold_px": 2.0}),
        ("pinhole", 1.0, {"threshold_px": None, "loss": "huber"}),
        ("pinhole", 1.0, {"threshold_px": None, "loss": "cauchy"}),
        ("pinhole", np.linspace(0.2, 2, 300), {"threshold_px": None}),
    ],
    ids=["squared", "fisheye", "cut by the threshold", "huber", "cauchy", "weighted"],
)
def test_the_covariance_is_calibrated(lens, noise, options):
    sd, scores = np.broadcast_to(noise, 300), []
    for seed in range(300):
        scene = cloud(300, sd[:, None], seed, make_camera(lens))
        result = estimate_pose(*scene.args, weights=sd**-2.0, **options)
        scores.append(covariance_scores(result, scene.truth))
    assert np.allclose(np.mean(scores, axis=0), (6, 1, 1), rtol=0, atol=(0.7, 0.2, 0.2))
