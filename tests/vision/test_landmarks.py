import numpy as np

from posevi import Pose
from posevi.vision.landmarks import project_with_jacobians
from tests.corridor import CAMERA


def test_the_pose_jacobian_matches_finite_differences():
    points = np.random.default_rng(0).uniform((-3, -1, 4), (3, 1, 20), (10, 3))
    pixels, _, by_pose = project_with_jacobians(CAMERA.K, points / points[:, 2:], 1 / points[:, 2])
    assert np.allclose(pixels.T, CAMERA.project(points))
    for step, derivative in zip(1e-6 * np.eye(6), by_pose, strict=True):
        plus, minus = (Pose.from_opencv(s[:3], s[3:]).apply(points) for s in (step, -step))
        expected = (CAMERA.project(plus) - CAMERA.project(minus)) / 2e-6
        assert np.allclose(derivative.T, expected, atol=1e-4)
