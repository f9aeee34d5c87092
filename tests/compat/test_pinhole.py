import sys
import warnings

import cv2
import numpy as np
import pytest

from posevi import Camera, InputError, Pose, compat
from tests.scenes import cloud, make_camera, plane


def opencv_arguments(scene):
    return scene.points3d, scene.points2d, scene.camera.K.copy(), scene.camera.dist.copy()


def assert_alike(ours, theirs):
    for mine, other in zip(ours, theirs, strict=True):
        assert type(mine) is type(other)
        if isinstance(mine, np.ndarray):
            assert (mine.shape, mine.dtype) == (other.shape, other.dtype)
        assert np.allclose(mine, other, atol=1e-4)


@pytest.fixture
def scene():
    return cloud(60, camera=make_camera("dist5"))


def test_solvepnp_returns_what_opencv_does(scene):
    arguments = opencv_arguments(scene)
    assert_alike(compat.solvePnP(*arguments), cv2.solvePnP(*arguments))


def test_ransac_returns_what_opencv_does(scene):
    arguments = opencv_arguments(scene.with_outliers(0.2))
    assert_alike(compat.solvePnPRansac(*arguments), cv2.solvePnPRansac(*arguments))


@pytest.mark.parametrize(("shape", "dtype"), [((3, 1), "f8"), ((3,), "f8"), ((3, 1), "f4")])
def test_refinement_returns_what_opencv_does_but_keeps_the_guess(scene, shape, dtype):
    guess = [vector.reshape(shape).astype(dtype) for vector in scene.start().to_opencv()]
    kept = [vector.copy() for vector in guess]
    ours = compat.solvePnPRefineLM(*opencv_arguments(scene), *guess)
    assert compat.solvePnP(*opencv_arguments(scene), *guess, True)[0]
    assert all(map(np.array_equal, guess, kept))
    # OpenCV 5.1 hands flat vectors back unrefined.
    theirs = cv2.solvePnPRefineLM(*opencv_arguments(scene), *(v.reshape(3, 1) for v in guess))
    assert_alike(ours, [vector.reshape(shape) for vector in theirs])


def test_skew_is_ignored_as_in_opencv(scene):
    arguments = opencv_arguments(scene)
    expected = compat.solvePnP(*arguments)
    arguments[2][0, 1] = 20
    assert_alike(compat.solvePnP(*arguments), expected)


def test_noise_is_a_failure_or_a_warning(scene):
    arguments = opencv_arguments(scene.with_outliers(1))
    with pytest.warns(compat.PoseWarning, match="cannot be trusted"):
        assert compat.solvePnP(*arguments)[0] is False
    with pytest.warns(compat.PoseWarning, match="Too few points agree"):
        assert compat.solvePnPRansac(*arguments)[::3] == (False, None)
    with pytest.warns(compat.PoseWarning, match="cannot be trusted"):
        compat.solvePnPRefineLM(*arguments, *scene.truth.to_opencv())


def test_an_ambiguous_marker_succeeds_with_a_warning():
    with pytest.warns(compat.PoseWarning, match="mirror image"):
        assert compat.solvePnP(*opencv_arguments(plane(distance=40)))[0]


@pytest.mark.filterwarnings("ignore::posevi.compat.PoseWarning")
def test_a_noisy_marker_succeeds_also_with_zero_for_the_distortion():
    markers = (plane(noise=2, seed=seed, distance=5) for seed in range(50))
    assert all(compat.solvePnP(*opencv_arguments(marker)[:3], 0)[0] for marker in markers)


def test_three_points_suffice_with_a_guess():
    scene = cloud(3, noise=0)
    with pytest.warns(compat.PoseWarning):
        ok, *pose = compat.solvePnP(
            *opencv_arguments(scene), *scene.start(1, 0.1).to_opencv(), True
        )
    assert ok
    assert max(scene.error(Pose.from_opencv(*pose))) < 1e-5


def test_a_missing_guess_is_explained(scene):
    with pytest.raises(InputError, match="rvec and tvec"):
        compat.solvePnP(*opencv_arguments(scene), useExtrinsicGuess=True)


def test_a_head_pose_from_six_rough_landmarks_succeeds():
    head = np.array([[0, 0, 0], [0, -33, -6], *([x, 17, -13] for x in (-22, 22))], float)
    head = np.r_[head, [[-15, -15, -12], [15, -15, -12]]]
    camera, rng = make_camera(focal=1200), np.random.default_rng(0)
    for _ in range(50):
        truth = Pose.from_opencv(rng.normal([3, 0, 0], 0.2), [0, 0, 230])
        pixels = camera.project(truth.apply(head)) + rng.normal(0, 8, (6, 2))
        with warnings.catch_warnings(action="ignore"):
            assert compat.solvePnP(head, pixels, camera.K, None)[0]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s: s.with_outliers(0.3).args[:2], "use solvePnPRansac"),
        (lambda s: (s.points3d[:3], s.points2d[:3]), "at least 4"),
        (lambda s: (s.points3d[:0], s.points2d[:0]), "at least 4"),
        (lambda s: (s.points3d * [1, 0, 0], s.points2d), "collinear"),
        (lambda s: (s.points3d * [1, 1, -1], s.points2d), "left-handed"),
    ],
)
def test_every_failure_says_why_once_and_in_the_name_of_the_caller(scene, spoil, cause):
    arguments = *spoil(scene), *opencv_arguments(scene)[2:]
    for solve in (compat.solvePnP, compat.solvePnPGeneric):
        with pytest.warns(compat.PoseWarning, match=cause) as caught:
            assert not solve(*arguments)[0]
        assert [each.filename for each in caught] == [__file__]
        assert not caught[0].message.result.ok


def test_a_warning_is_shown_once_however_many_frames_fail(scene):
    with warnings.catch_warnings(record=True, action="default") as caught:
        for seed in range(5):
            compat.solvePnPRansac(*opencv_arguments(scene.with_outliers(1, seed)))
    assert len(caught) == 1


def test_ransac_keeps_four_points_that_miss_its_threshold_but_not_four_wrong_ones():
    marker = plane(noise=2, distance=2)
    with pytest.warns(compat.PoseWarning, match="needs all the points"):
        found, *_, inliers = compat.solvePnPRansac(*opencv_arguments(marker), reprojectionError=0.1)
    assert found and inliers.tolist() == [[0], [1], [2], [3]]
    marker.points2d[:2] = marker.points2d[1::-1].copy()
    with pytest.warns(compat.PoseWarning, match="cannot be trusted"):
        assert not compat.solvePnPRansac(*opencv_arguments(marker))[0]


def test_sqpnp_takes_three_points():
    with pytest.warns(compat.PoseWarning, match="up to four poses"):
        assert compat.solvePnP(*opencv_arguments(cloud(3)), flags=compat.SOLVEPNP_SQPNP)[0]


def test_p3p_says_why_it_has_no_pose(scene):
    points, pixels, *camera = opencv_arguments(scene)
    with pytest.warns(compat.PoseWarning, match="collinear"):
        assert compat.solveP3P(points[:3] * [1, 0, 0], pixels[:3], *camera, 2) == (0, (), ())
    with pytest.raises(InputError, match="3 or 4 points"):
        compat.solveP3P(points, pixels, *camera, 2)


@pytest.mark.parametrize("signs", [(-1, 1), (1, -1), (-1, -1)])
def test_a_negative_focal_length_is_a_mirrored_image(scene, signs):
    points, _, K, dist = opencv_arguments(scene)
    K[[0, 1], [0, 1]] *= signs
    pixels = cv2.projectPoints(points, *scene.truth.to_opencv(), K, dist)[0]
    assert_alike(compat.solvePnP(points, pixels, K, dist), (True, *scene.truth.to_opencv()))


def test_a_camera_matrix_that_is_edited_between_calls_is_read_anew(scene):
    arguments = opencv_arguments(scene)
    compat.solvePnP(*arguments)
    arguments[2][:2] /= 2
    arguments[1][:] /= 2
    assert_alike(compat.solvePnP(*arguments), cv2.solvePnP(*arguments))


def test_a_transposed_camera_matrix_is_refused(scene):
    with pytest.raises(InputError, match="transposed"):
        compat.solvePnP(scene.points3d, scene.points2d, scene.camera.K.T, None)


def test_a_fisheye_without_coefficients_is_still_one_and_sees_behind_itself():
    camera = Camera.from_opencv(make_camera(focal=200, skew=2).K, model="fisheye")
    points = np.random.default_rng(0).uniform([-3, -3, -1], [3, 3, 3], (30, 3))
    found, *pose = compat.fisheye.solvePnP(points, camera.project(points), camera.K, np.zeros(4))
    assert found and np.allclose(pose, 0, atol=1e-6)


def test_without_opencv_the_flags_are_those_of_version_4(monkeypatch):
    monkeypatch.setitem(sys.modules, "cv2", None)
    numbers = compat.arguments.flag_numbers.__wrapped__()
    assert [numbers[f"SOLVEPNP_{name}"] for name in ("AP3P", "IPPE", "SQPNP")] == [5, 6, 8]
