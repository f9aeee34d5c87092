import copy
import pickle

import cv2
import numpy as np
import pytest

from posevi import Camera, InputError
from tests.scenes import LENSES, OPENCV_LENSES, make_camera

POINTS = np.random.default_rng(0).uniform([-3, -2, 4], [3, 2, 9], (50, 3))
POINTS[0, :2] = 0
BEYOND_90 = np.array([[3, 1, -0.2], [-2, 2, -0.5], [0, -4, -0.01]])


@pytest.mark.parametrize("name", OPENCV_LENSES)
def test_projection_agrees_with_opencv(name):
    camera, zero = make_camera(name), np.zeros(3)
    project = cv2.fisheye.projectPoints if camera.model == "fisheye" else cv2.projectPoints
    dist = camera.dist.copy() if len(camera.dist) else None
    expected = project(POINTS[:, None], zero, zero, camera.K.copy(), dist)[0].reshape(-1, 2)
    assert np.allclose(camera.project(POINTS), expected, rtol=0, atol=1e-9)


def test_a_fisheyes_angle_is_accurate_over_its_whole_range():
    angles = np.geomspace(1e-9, np.radians(178.9), 500)
    points = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    radii = Camera.from_opencv(np.eye(3), None, "fisheye").project(points)[:, 0]
    assert np.allclose(radii, angles, rtol=1e-12, atol=0)


def test_a_fisheye_sees_beyond_90_degrees():
    camera = Camera.from_opencv(make_camera().K, [0, 0, 0, 0], "fisheye")
    assert np.allclose(camera.project([[1, 0, -1]]), [640 + 800 * 0.75 * np.pi, 360])
    pixels = camera.project(BEYOND_90)
    assert np.allclose(camera.rays(pixels), BEYOND_90 / np.linalg.norm(BEYOND_90, axis=1)[:, None])
    assert np.isnan(camera.unproject(pixels)).all()
    assert np.isnan(camera.project([[0, 0, -1], [0, 0, 0]])).all()


@pytest.mark.parametrize("gap", [-1e-3, -1e-4, 1e-4, 1e-3])
@pytest.mark.parametrize("pole", [2.0, 2.7, 4.0])
def test_a_pole_and_a_zero_that_nearly_cancel_are_no_fold(pole, gap):
    camera = Camera.from_opencv(make_camera().K, [-pole * (1 + gap), 0, 0, 0, 0, -pole, 0, 0])
    points = np.array([[0.3, 0.1, 1], [0.8, 0.1, 1], [-0.7, 0.7, 1]])
    assert np.allclose(camera.unproject(camera.project(points)), points)


def test_a_lone_pole_ends_the_lens():
    camera = Camera.from_opencv(make_camera().K, [0, 0, 0, 0, 0, -2, 0, 0])
    assert np.isfinite(camera.project([[0.69, 0, 1], [0.9, 0, 1]])[:, 0]).tolist() == [True, False]


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_copy_is_read_only_and_projects_alike(clone):
    camera = make_camera("dist8")
    twin = clone(camera)
    assert not (twin.K.flags.writeable or twin.dist.flags.writeable)
    assert np.array_equal(twin.project(POINTS), camera.project(POINTS))


@pytest.mark.parametrize("name", LENSES)
def test_unproject_inverts_project(name):
    camera = make_camera(name, skew=3)
    assert np.allclose(camera.unproject(camera.project(POINTS)), POINTS / POINTS[:, 2:], atol=1e-10)


def test_skew_is_honoured():
    camera = make_camera(skew=5)
    assert np.allclose(camera.project(POINTS), (POINTS @ camera.K.T)[:, :2] / POINTS[:, 2:])


def test_points_behind_or_past_the_fold_have_no_pixel():
    camera = Camera.from_opencv(make_camera().K, [-0.3, 0, 0, 0])  # folds at a radius of 1.054
    pixels = camera.project([[1.04, 0, 1], [1.07, 0, 1], [1.8, 0, 1], [0, 0, -1], [0, 0, 0]])
    assert np.isfinite(pixels).all(axis=1).tolist() == [True, False, False, False, False]
    assert np.isnan(camera.unproject([[5000, 360]])[0, 0])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.eye(4),), "3x3"),
        ((make_camera().K.T,), "transposed"),
        ((np.diag([0, 1, 1]),), "positive"),
        ((np.eye(3), [0.1] * 3), "4 or 5 or 8"),
        ((np.eye(3), [0.1] * 5, "fisheye"), "takes 4"),
        ((np.eye(3), None, "spherical"), "Unknown camera model"),
        ((np.eye(3), [np.nan] * 4), "finite"),
        ((np.eye(3), None, "double_sphere"), "takes 2 .* not 0.* xi, alpha"),
        ((np.eye(3), [0.6, -0.2], "double_sphere"), "alpha = -0.2. Check .* order"),
        ((np.eye(3), [-1, 0.5], "double_sphere"), "xi above -1"),
        ((np.eye(3), [1.05, 0.6], "eucm"), "alpha from 0 to 1"),
        ((np.eye(3), [0.6, 0], "eucm"), "positive beta"),
        (("K",), "real numbers"),
    ],
)
def test_bad_intrinsics_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Camera.from_opencv(*arguments)
