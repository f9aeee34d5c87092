import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from posevi import Camera, InputError, Pose, estimate_pose, estimate_rig_pose
from posevi.geometry import so3
from posevi.pnp import SOLVERS
from tests.scenes import LENSES, SIZE, cloud, covariance_scores, make_camera, plane, random_pose


@dataclass(frozen=True)
class RigScene:
    points3d: np.ndarray
    points2d: np.ndarray
    cameras: list
    cam_from_rig: list
    seen_by: np.ndarray
    truth: Pose
    genuine: np.ndarray

    def solve(self, **options):
        arguments = self.points3d, self.points2d, self.cameras, self.cam_from_rig
        return estimate_rig_pose(*arguments, seen_by=self.seen_by, **options)

    def error(self, pose):
        difference = self.truth @ pose.inverse()
        return difference.angle_deg, np.linalg.norm(difference.translation)


def around(n, noise=0.5, seed=0, outliers=0.0, offset=0.3, cameras=None):
    """Cameras that look outwards in all directions, and take turns to see a point."""
    rng, cameras = np.random.default_rng(seed), cameras or [make_camera()] * 4
    angles = np.linspace(0, 2 * np.pi, len(cameras), endpoint=False)
    mounts = [Pose(so3.exp([0, angle, 0]), rng.normal(0, offset, 3)) for angle in angles]
    truth, seen_by = random_pose(rng), np.arange(n) % len(cameras)
    local = make_camera().unproject(rng.uniform(0, SIZE, (n, 2))) * rng.uniform(2, 10, (n, 1))
    pairs = list(zip(seen_by, local, strict=True))
    points = np.array([(mounts[i] @ truth).inverse().apply(p) for i, p in pairs]).reshape(n, 3)
    pixels = np.array([cameras[i].project(p)[0] for i, p in pairs]).reshape(n, 2)
    pixels += noise * rng.normal(size=(n, 2))
    wrong = rng.permutation(n) < outliers * n
    pixels[wrong] = rng.uniform(0, SIZE, (wrong.sum(), 2))
    return RigScene(points, pixels, cameras, mounts, seen_by, truth, ~wrong)


def stereo_view_of(points3d, truth, noise=0.3, seed=0, baseline=0.5):
    camera, rng = make_camera(), np.random.default_rng(seed)
    mounts = [Pose.identity(), Pose(np.eye(3), [-baseline, 0, 0])]
    pixels = np.vstack([camera.project((mount @ truth).apply(points3d)) for mount in mounts])
    pixels += noise * rng.normal(size=pixels.shape)
    seen_by, points = np.repeat([0, 1], len(points3d)), np.tile(points3d, (2, 1))
    return RigScene(points, pixels, [camera] * 2, mounts, seen_by, truth, seen_by >= 0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_camera_may_have_another_lens(solver):
    scene = around(160, noise=0, outliers=0.4, cameras=[make_camera(lens) for lens in LENSES])
    result = scene.solve(solver=solver)
    assert (result.status, result.solver) == ("ok", solver)
    assert max(scene.error(result.rig_from_world)) < 1e-6
    assert np.array_equal(result.inliers, scene.genuine)


@pytest.mark.parametrize("n", [4, 5, 8])
def test_no_camera_needs_to_see_three_points(n):
    results = [(s, s.solve()) for s in (around(n, 0.3, seed) for seed in range(100))]
    assert all(scene.error(result.rig_from_world)[0] < 1 for scene, result in results)
    assert sum(result.ok for _, result in results) >= 95


@pytest.mark.parametrize("offset", [0, 1e-9, 1e-4, 0.3, 30])
def test_the_minimal_solver_lists_the_true_pose_for_any_distance_between_the_cameras(offset):
    listed = 0
    for scene in (around(3, 0, seed, offset=offset) for seed in range(200)):
        result = scene.solve()
        assert (result.status, result.rms_px < 1e-4) == ("too_few_points", True)
        poses = [result.rig_from_world, *result.alternatives]
        listed += min(scene.error(pose)[0] for pose in poses) < 1 or len(poses) == 4
    assert listed == 200


@pytest.mark.parametrize("offset", [0, 0.3], ids=["coincident centres", "apart"])
@pytest.mark.parametrize("noise", [0.3, 3])
def test_the_noise_level_and_the_inliers_are_found(noise, offset):
    scene = around(400, noise, outliers=0.7, offset=offset)
    result = scene.solve()
    assert result.ok
    assert result.noise_px == pytest.approx(noise, rel=0.15)
    assert (result.inliers != scene.genuine).sum() <= 2


def test_the_covariance_is_calibrated():
    scenes = (around(100, 0.7, seed, outliers=0.2, offset=2) for seed in range(300))
    scores = [covariance_scores(scene.solve(), scene.truth) for scene in scenes]
    assert np.allclose(np.mean(scores, axis=0), (6, 1, 1), rtol=0, atol=(0.7, 0.2, 0.2))


@pytest.mark.parametrize(
    "scene", [cloud(60).with_outliers(0.3), plane(distance=25), cloud(30).with_outliers(1)]
)
def test_one_camera_gives_the_answer_of_estimate_pose(scene):
    mount, alone = random_pose(np.random.default_rng(5)), estimate_pose(*scene.args)
    seen_by = np.zeros(len(scene.points3d), int)
    result = estimate_rig_pose(*scene.args[:2], [scene.camera], [mount], seen_by=seen_by)
    assert result.status == alone.status
    if alone.status != "no_consensus":
        pairs = [(result.rig_from_world, alone.cam_from_world)]
        for ours, theirs in [*pairs, *zip(result.alternatives, alone.alternatives, strict=True)]:
            assert np.allclose((mount @ ours).matrix, theirs.matrix, atol=1e-3)


def test_the_origin_of_the_rig_may_be_far_from_its_cameras():
    scene = around(100, outliers=0.3)
    map_from_rig = Pose(np.eye(3), [4e5, 5e6, 100])
    far = replace(
        scene, cam_from_rig=[mount @ map_from_rig.inverse() for mount in scene.cam_from_rig]
    )
    near = scene.solve()
    for result in (far.solve(), far.solve(guess=map_from_rig @ scene.truth)):
        assert result.ok
        expected = map_from_rig @ near.rig_from_world
        assert np.allclose(result.rig_from_world.matrix, expected.matrix, rtol=0, atol=1e-5)
        assert result.rotation_sd_deg == pytest.approx(near.rotation_sd_deg, rel=1e-3)


def test_a_second_camera_settles_a_markers_flip():
    scenes = [plane(distance=25, seed=seed) for seed in range(30)]
    assert sum(estimate_pose(*scene.args).ok for scene in scenes) < 15
    views = [stereo_view_of(scene.points3d, scene.truth, baseline=12) for scene in scenes]
    results = [view.solve() for view in views]
    assert sum(result.ok for result in results) >= 25
    assert all(
        v.error(r.rig_from_world)[0] < 10 for v, r in zip(views, results, strict=True) if r.ok
    )


def test_a_distant_marker_is_ambiguous_for_a_short_baseline_too():
    for scene in (plane(distance=40, seed=seed) for seed in range(30)):
        view = stereo_view_of(scene.points3d, scene.truth, baseline=0.1)
        result = view.solve()
        assert view.error(result.rig_from_world)[0] < 15 or not result.ok


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("direction", [(1, 0.3, 0.5), (0, 0, 0)], ids=["collinear", "coincident"])
def test_degenerate_points_are_named(direction, noise):
    points = np.outer(np.linspace(-1, 1, 20), direction) + np.array([0, 0, 5])
    result = stereo_view_of(points, Pose.identity(), noise).solve()
    assert result.status == "degenerate"
    assert np.isfinite(result.rig_from_world.matrix).all()


@pytest.mark.parametrize("threshold", ["auto", 2])
@pytest.mark.parametrize("n", [3, 5, 15])
def test_stereo_features_that_are_all_matched_to_wrong_points_are_not_ok(n, threshold):
    for seed in range(60):
        seen, wrong = np.random.default_rng(seed).uniform([-3, -2, 5], [3, 2, 12], (2, n, 3))
        scene = stereo_view_of(seen, Pose.identity(), seed=seed, baseline=0.12)
        assert not replace(scene, points3d=np.tile(wrong, (2, 1))).solve(threshold_px=threshold).ok


@pytest.mark.parametrize("n", [4, 9])
def test_one_wrong_match_in_another_camera_does_not_tilt_a_tag_that_is_ok(n):
    for seed in range(100):
        tag, other = plane(n, seed=seed, distance=20), around(2, seed=seed, outliers=1)
        mounts = [Pose.identity(), other.cam_from_rig[1]]
        stray = (mounts[1] @ tag.truth).inverse().apply([[1.0, 0.5, 20.0]])
        xyz, uv = np.r_[tag.points3d, stray], np.r_[tag.points2d, other.points2d[:1]]
        result = estimate_rig_pose(xyz, uv, [tag.camera] * 2, mounts, seen_by=[0] * n + [1])
        assert tag.error(result.rig_from_world)[0] < 15 or not result.ok


def test_a_vehicle_that_fills_one_camera_does_not_outvote_the_others():
    """The same happens on a real rig if one camera's image is from another instant."""
    static, vehicle = around(110), cloud(180, seed=1)
    scene = replace(
        static,
        points3d=np.r_[static.points3d, vehicle.points3d],
        points2d=np.r_[static.points2d, vehicle.points2d],
        seen_by=np.r_[static.seen_by, np.zeros(180, int)],
    )
    result = scene.solve()
    assert (result.status, "cam_from_rig" in result.message) == ("ambiguous", True)
    assert scene.error(result.alternatives[0])[0] < 0.5


def test_a_camera_that_has_only_wrong_matches_does_no_harm():
    scene = around(200, cameras=[make_camera()] * 2)
    scene.points2d[1::2] = np.random.default_rng(0).uniform(0, SIZE, (100, 2))
    assert scene.solve().ok


@pytest.mark.parametrize("n", [0, 2, 4, 8, 60])
def test_random_pixels_are_never_ok(n):
    for seed in range(3 if n > 8 else 50):
        result = around(n, seed=seed, outliers=1).solve()
        assert not result.ok
        assert np.isfinite(result.rig_from_world.matrix).all()


@pytest.mark.parametrize("n", [12, 200])
def test_mounts_that_are_given_the_wrong_way_round_are_not_ok(n):
    for scene in (around(n, seed=seed) for seed in range(10)):
        inverted = replace(scene, cam_from_rig=[mount.inverse() for mount in scene.cam_from_rig])
        assert not inverted.solve().ok


def test_a_weight_of_zero_leaves_a_camera_out_and_the_result_survives_pickling():
    scene = around(80)
    scene.points2d[scene.seen_by == 2] = np.nan
    result = pickle.loads(pickle.dumps(scene.solve(weights=scene.seen_by != 2)))
    assert result.ok
    assert np.array_equal(result.inliers, scene.seen_by != 2)
    assert scene.error(result.rig_from_world)[0] < 0.1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seen_by": [0] * 7}, "8 points but 7 entries in seen_by"),
        ({"seen_by": [0] * 7 + [4]}, r"seen_by\[7\] is 4.*from 0 to 3"),
        ({"seen_by": [-1] * 8}, r"seen_by\[0\] is -1"),
        ({"seen_by": [0.5] * 8}, "whole numbers"),
        ({"seen_by": [np.nan] * 8}, "whole numbers"),
        ({"seen_by": ["left"] * 8}, "seen_by must be"),
        ({"points2d": np.ones((9, 2))}, "8 3D points but 9 pixels"),
        ({"points2d": np.r_[np.ones((7, 2)), [[np.inf, 0]]]}, r"points2d\[7\]"),
        ({"cameras": [make_camera()] * 3}, "3 cameras but 4 poses"),
        ({"cameras": [], "cam_from_rig": []}, "at least one"),
        ({"cameras": make_camera()}, "must be lists"),
        ({"cameras": [np.eye(3)] * 4}, r"cameras\[0\] must be a posevi.Camera"),
        ({"cam_from_rig": [np.eye(4)] * 4}, r"cam_from_rig\[0\] must be a posevi.Pose"),
    ],
)
def test_malformed_input_is_explained(change, words):
    with pytest.raises(InputError, match=words):
        replace(around(8), **change).solve()


def test_a_real_rig_agrees_with_each_of_its_cameras(real_data):
    rig = dict(np.load(real_data / "pnp/rig_of_four.npz"))
    cameras = [Camera.from_opencv(*lens) for lens in zip(rig["K"], rig["dist"], strict=True)]
    mounts, angles = [Pose.from_matrix(matrix) for matrix in rig["cam_from_rig"]], []
    for instant in np.unique(rig["instant"]):
        xyz, uv, seen_by = (
            rig[key][rig["instant"] == instant] for key in ("points3d", "points2d", "seen_by")
        )
        result, best = (
            estimate_rig_pose(xyz, uv, cameras, mounts, seen_by=seen_by),
            np.bincount(seen_by).argmax(),
        )
        alone = estimate_pose(xyz[seen_by == best], uv[seen_by == best], cameras[best])
        if result.ok and alone.ok:
            angles.append(
                (mounts[best] @ result.rig_from_world @ alone.cam_from_world.inverse()).angle_deg
            )
    assert len(angles) >= 45
    assert np.median(angles) < 2
