import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from posevi import Camera, InputError, Pose, adjust
from posevi.bundle import problem
from posevi.bundle.metric.kinetic import KineticMetric
from posevi.estimation.losses import LOSSES
from scripts.benchmarks.bundle_scenes import FOCAL, chain, object_scan
from tests.bundle.scenes import (
    CAMERA,
    SHAPES,
    adjusted,
    centres_of,
    exact,
    perturbed,
    poses_of,
    problem_of,
)


@pytest.fixture(params=["full", "gauss_seidel"])
def either_metric(request, monkeypatch):
    monkeypatch.setattr(KineticMetric, "can_afford_full", lambda *_: request.param == "full")


@pytest.mark.parametrize("loss", LOSSES)
def test_it_ends_where_scipy_finds_nothing_more(loss, either_metric):
    scene = object_scan(4, 25, 6)
    scene.points2d[::9] += 8
    result = adjusted(scene, loss=loss, loss_scale_px=1.5, tolerance=1e-9)
    rotations = np.array([pose.rotation for pose in result.cam_from_world])

    def residuals(x):
        rotvecs, centres, points = np.split(x.reshape(-1, 3), [4, 8])
        turned = Rotation.from_rotvec(rotvecs).as_matrix() @ rotations
        errors = (
            scene._replace(rotations=turned, centres=centres, points3d=points).pixels()
            - scene.points2d
        )
        s = np.square(errors).sum(axis=1, keepdims=True) / 1.5**2
        rho = {"squared": s, "huber": np.where(s < 1, s, 2 * s**0.5 - 1), "cauchy": np.log1p(s)}
        return (errors * np.sqrt(rho[loss] / s)).ravel()

    found = np.r_[np.zeros(12), centres_of(result).ravel(), result.points3d.ravel()]
    cost = np.square(residuals(found)).sum()
    assert result.ok and result.solver == "elgvi"
    assert cost == pytest.approx(len(scene.view) * result.history[-1] ** 2)
    assert cost == pytest.approx(2 * least_squares(residuals, found, max_nfev=10).cost, rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_stops_by_itself_close_to_the_minimum_cost(shape):
    scene = SHAPES[shape]()
    result, patient = adjusted(scene), adjusted(scene, tolerance=1e-12)
    assert result.ok and result.iterations < 15
    assert result.rms_px**2 < patient.rms_px**2 * (1 + 2e-5)
    assert result.initial_rms_px == pytest.approx(np.sqrt(scene.cost() / len(scene.view)))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_result_keeps_the_inputs_frame_and_scale(shape):
    scene, far = SHAPES[shape](), np.array([4e5, -5e6, 100])
    on_a_map = scene._replace(
        centres=1e3 * scene.centres + far, points3d=1e3 * scene.points3d + far
    )
    result, mapped = adjusted(scene), adjusted(on_a_map)
    centres = centres_of(result)
    assert centres.mean(axis=0) == pytest.approx(scene.centres.mean(axis=0), abs=1e-9)
    assert centres.var(axis=0).sum() == pytest.approx(scene.centres.var(axis=0).sum(), rel=0.02)
    changes = [
        old.T @ new.rotation
        for old, new in zip(scene.rotations, result.cam_from_world, strict=True)
    ]
    assert Rotation.from_matrix(changes).mean().magnitude() < 1e-3
    assert (centres_of(mapped) - far) / 1e3 == pytest.approx(centres, abs=1e-5)


TILTED = Camera.from_opencv([[800, 0, 640], [0, 800, 400], [0, 0, 1]], [0] * 12 + [0.02, -0.05])
WITHOUT_K1 = [
    Camera.from_opencv(CAMERA.K, [-0.2, 0.58], "double_sphere"),
    Camera.from_opencv(CAMERA.K, [0.6, 1.1], "eucm"),
]


@pytest.mark.parametrize(
    "camera",
    [
        Camera.from_opencv([[800, 3, 640], [0, 780, 400], [0, 0, 1]], [-0.1, 0.02, 1e-3, 0, 0]),
        Camera.from_opencv(CAMERA.K, [0.1, 0.01, 0, 0, 0, 0.05, 0, 0, 1e-3, 0, 0, 0, 0.02, -0.01]),
        Camera.from_opencv(CAMERA.K, [0.02, -0.01, 0, 0], "fisheye"),
        *WITHOUT_K1,
    ],
)
def test_every_lens_recovers_an_exact_scene(camera):
    truth = exact(SHAPES["few views"](), camera)
    result = adjusted(perturbed(truth, keep=[0, 1]), camera, fixed_views=[0, 1])
    assert result.ok and result.rms_px < 1e-6
    assert result.points3d == pytest.approx(truth.points3d, abs=1e-6)


@pytest.mark.parametrize("camera", WITHOUT_K1)
def test_a_lens_without_k1_can_refine_only_its_focal_length(camera):
    scene = perturbed(exact(SHAPES["few views"](), camera))
    guess = Camera(np.diag([1.03, 1.03, 1]) @ camera.K, camera.dist, camera.model)
    found = adjusted(scene, guess, refine="focal").cameras[0]
    assert pytest.approx(camera.K, abs=1e-3) == found.K and np.array_equal(found.dist, camera.dist)
    for term in ("k1", "k2"):
        with pytest.raises(InputError, match=f"Cannot refine {term}.*view 3 is {camera.model}"):
            adjusted(scene, [CAMERA] * 3 + [camera] * 2, refine=["focal", term])


@pytest.mark.parametrize("camera", [*WITHOUT_K1, TILTED])
def test_a_depth_gives_the_true_scale_with_any_lens(camera):
    truth = exact(SHAPES["few views"](), camera)
    depth = truth.in_cameras()[:, 2]
    result = adjusted(perturbed(truth, keep=[0]), camera, depth=depth, baseline=1, fixed_views=[0])
    assert result.ok and centres_of(result) == pytest.approx(truth.centres, abs=1e-6)


def test_a_fisheye_uses_points_behind_its_plane():
    camera, truth = Camera.from_opencv(CAMERA.K, np.zeros(4), "fisheye"), SHAPES["few views"]()
    truth = exact(
        truth._replace(rotations=Rotation.from_rotvec([0, 1.6, 0]).as_matrix() @ truth.rotations),
        camera,
    )
    result = adjusted(perturbed(truth), camera)
    assert (truth.in_cameras()[:, 2] < 0).any() and result.used.all() and result.rms_px < 1e-6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["disparity", "depth"])
def test_a_disparity_or_a_depth_sets_the_scale(shape, kind):
    truth = exact(SHAPES[shape]())
    depth = truth.in_cameras()[:, 2]
    depth[::2] = np.nan
    grown = truth._replace(centres=1.2 * truth.centres, points3d=1.2 * truth.points3d)
    result = adjusted(
        grown, baseline=0.5, **{kind: depth if kind == "depth" else FOCAL * 0.5 / depth}
    )
    assert result.ok
    assert np.diff(centres_of(result), axis=0) == pytest.approx(
        np.diff(truth.centres, axis=0), abs=2e-3
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_what_is_fixed_comes_back_bit_for_bit_and_holds_the_rest(shape):
    truth = exact(SHAPES[shape]())
    start, fixed = perturbed(truth, keep=[2]), np.arange(len(truth.points3d)) % 4 == 0
    start.points3d[fixed] = truth.points3d[fixed]
    result = adjusted(start, fixed_views=[2], fixed_points=fixed)
    assert np.array_equal(result.points3d[fixed], start.points3d[fixed])
    assert np.array_equal(result.cam_from_world[2].matrix, poses_of(start)[2].matrix)
    assert centres_of(result) == pytest.approx(truth.centres, abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_only_views_or_only_points_may_be_free(shape):
    truth = exact(SHAPES[shape]())
    views, points = range(len(truth.centres)), range(len(truth.points3d))
    assert adjusted(perturbed(truth, keep=views), fixed_views=views).rms_px < 1e-6
    assert (
        adjusted(perturbed(truth)._replace(points3d=truth.points3d), fixed_points=points).rms_px
        < 1e-6
    )
    assert adjusted(truth, fixed_views=views, fixed_points=points).ok


@pytest.mark.parametrize("shape", ["few views", "few points"])
@pytest.mark.parametrize("count", [1, 3])
def test_each_camera_gets_its_own_focal_length_and_distortion(shape, count):
    scene = SHAPES[shape]()
    lenses = [
        Camera.from_opencv(np.diag([f, f, 1]), [-f / 1e4, 0.02, 0, 0]) for f in (830, 770, 850)
    ]
    guesses = [Camera(CAMERA.K, [], "pinhole") for _ in lenses]
    true, guessed = (
        [own[v % count] for v in range(len(scene.centres))] for own in (lenses, guesses)
    )
    result = adjusted(perturbed(exact(scene, true)), guessed, refine=("focal", "k1", "k2"))
    assert result.ok and result.cameras[0] is result.cameras[count]
    for found, lens in zip(result.cameras, true, strict=True):
        assert pytest.approx(lens.K, abs=1e-3) == found.K and found.dist == pytest.approx(
            lens.dist, abs=1e-5
        )
    assert not len(adjusted(exact(scene, true), guessed, refine="focal").cameras[0].dist)


def test_a_weight_of_two_counts_twice_and_zero_leaves_out():
    scene = SHAPES["few views"]()
    weights = np.resize([1, 2, 1, 1, 1, 1, 0], len(scene.view))
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(weights)), weights))
    repeated = scene._replace(
        view=scene.view[rows], point=scene.point[rows], points2d=scene.points2d[rows]
    )
    scene.points2d[weights == 0] = 1e4
    weighted = adjusted(scene, weights=weights, fixed_views=[0, 1], tolerance=1e-10)
    assert np.array_equal(weighted.used, weights > 0)
    assert centres_of(weighted) == pytest.approx(
        centres_of(adjusted(repeated, fixed_views=[0, 1], tolerance=1e-10)), abs=1e-5
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("refine", [(), "focal"])
def test_any_number_of_workers_gives_the_same_bits(monkeypatch, shape, refine, either_metric):
    monkeypatch.setattr(problem, "_OBSERVATIONS_PER_CHUNK", 30)
    monkeypatch.setattr(problem, "_OBSERVATIONS_PER_VIEW", 1)
    scene = SHAPES[shape]()
    one, *others = (adjusted(scene, workers=n, refine=refine, max_iterations=8) for n in (1, 2, 5))
    assert one.rms_px < 0.2 * one.initial_rms_px
    for other in others:
        assert np.array_equal(one.points3d, other.points3d)
        assert np.array_equal(centres_of(one), centres_of(other))


def test_a_shuffled_chain_is_put_back_in_order(monkeypatch):
    scene, order = chain(250, 2500, 5), np.random.default_rng(0).permutation(250)
    shuffled = scene._replace(
        rotations=scene.rotations[order],
        centres=scene.centres[order],
        view=np.argsort(order)[scene.view],
    )
    assert adjusted(shuffled).rms_px == pytest.approx(adjusted(scene).rms_px, rel=1e-5)
    assert KineticMetric(problem_of(monkeypatch, shuffled))._solver.plan.full.tiles < 250 * 20


def test_progress_inputs_and_pickling():
    scene, calls = SHAPES["chain"](), []
    for array in scene:
        array.flags.writeable = False
    result = adjusted(scene, progress=lambda *call: calls.append(call))
    assert calls == list(enumerate(result.history))[1:] and len(calls) == result.iterations
    assert pickle.loads(pickle.dumps(result)).rms_px == result.rms_px


def replaced(values, row, value):
    values = np.array(values, float)
    values[row] = value
    return values


SCENE = object_scan(3, 10, 5)
ONES = np.ones(len(SCENE.view))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"view": replaced(SCENE.view, 4, 3)}, r"view\[4\] is 3.0. There are 3 views"),
        ({"view": replaced(SCENE.view, 4, 0.5)}, r"view\[4\] is 0.5"),
        ({"point": SCENE.point - 1}, r"point\[\d+\] is -1"),
        ({"point": SCENE.point[1:]}, "one entry for each observation"),
        ({"point": ["a"]}, "whole numbers"),
        ({"points2d": replaced(SCENE.points2d, 7, np.nan)}, r"points2d\[7\]"),
        ({"points3d": replaced(SCENE.points3d, 2, np.inf)}, r"points3d\[2\]"),
        ({"weights": replaced(ONES, 5, -1)}, r"weights\[5\] is -1"),
        ({"depth": replaced(ONES, 6, 0), "baseline": 1}, r"depth\[6\] is 0.*NaN"),
        ({"disparity": ONES}, "baseline goes with"),
        ({"disparity": ONES, "depth": ONES, "baseline": 1}, "not both"),
        ({"disparity": ONES, "baseline": -1}, "baseline is positive"),
        ({"disparity": ONES, "baseline": [1, 2]}, "baseline has 2"),
        ({"fixed_views": [0, 3]}, r"fixed_views\[1\] is 3"),
        ({"fixed_views": {"a": 1}}, "whole numbers"),
        ({"fixed_points": [True, False]}, "mask of 2"),
        ({"cameras": [CAMERA]}, "3 views but 1 cameras"),
        ({"cameras": np.eye(3)}, "posevi.Camera"),
        ({"cam_from_world": [Pose.identity(), np.eye(4)]}, r"cam_from_world\[1\]"),
        ({"cam_from_world": Pose.identity()}, "a list"),
        ({"refine": "cx"}, "focal, k1, k2"),
        ({"solver": "lm"}, "elgvi"),
        ({"workers": 0}, "workers"),
        ({"progress": True}, "progress"),
    ],
)
def test_bad_input_is_named(options, words):
    given = {"cam_from_world": poses_of(SCENE), "points3d": SCENE.points3d, "cameras": CAMERA}
    given |= {"view": SCENE.view, "point": SCENE.point, "points2d": SCENE.points2d}
    with pytest.raises(InputError, match=words):
        adjust(**(given | options))
