import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from posevi import InputError, Pose
from posevi.geometry import so3
from posevi.geometry.pose import power

vectors = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)
poses = st.builds(Pose.from_opencv, vectors, vectors)


@given(vectors)
def test_exp_agrees_with_scipy(vector):
    assert np.allclose(so3.exp(vector), Rotation.from_rotvec(vector).as_matrix(), atol=1e-14)


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-6, 1, np.pi / 2, 3, np.pi - 1e-9, np.pi])
def test_log_inverts_exp_at_every_angle(angle):
    rotation = so3.exp(angle * np.array([2, -3, 6]) / 7)
    assert np.linalg.norm(so3.log(rotation)) == pytest.approx(angle, abs=1e-14)
    assert np.allclose(so3.exp(so3.log(rotation)), rotation, atol=1e-14)


@given(vectors, vectors)
def test_hat_is_the_cross_product(a, b):
    assert np.allclose(so3.hat(a) @ b, np.cross(a, b))
    assert np.array_equal(so3.vee(so3.hat(a)), a)


@given(poses, poses, vectors)
def test_poses_compose_and_invert_like_their_matrices(a, b, point):
    assert np.allclose((a @ b).matrix, a.matrix @ b.matrix)
    assert np.allclose(a.inverse().matrix, np.linalg.inv(a.matrix))
    assert np.allclose(a.apply(point), (a.matrix @ [*point, 1])[:3])


def test_a_rounded_rotation_is_made_orthogonal():
    pose = Pose(so3.exp([1, 2, 3]).round(4), [0, 0, 0])
    assert so3.orthogonality_error(pose.rotation) < 1e-14


@pytest.mark.parametrize(
    ("rotation", "translation", "words"),
    [
        ([1, 2, 3], [0, 0, 0], "from_opencv"),
        (np.diag([1, 1, -1]), [0, 0, 0], "determinant"),
        (2 * np.eye(3), [0, 0, 0], "orthogonal"),
        (np.eye(3), [0, 0], "3 entries"),
        (np.eye(3), [0, np.nan, 0], "finite"),
    ],
)
def test_what_is_no_pose_is_refused(rotation, translation, words):
    with pytest.raises(InputError, match=words):
        Pose(rotation, translation)


def test_a_pose_is_immutable_and_survives_pickling():
    translation = np.ones(3)
    pose = Pose(np.eye(3), translation)
    translation[0] = 5
    with pytest.raises(ValueError, match="read-only"):
        pose.translation[0] = 5
    assert pickle.loads(pickle.dumps(pose)).translation.tolist() == [1, 1, 1]


@pytest.mark.parametrize("angle", [0, 1e-6, 0.03, 0.6])
def test_powers_are_repeated_motion(angle):
    motion = Pose.from_opencv(angle * np.array([0.6, 0, 0.8]), (0.3, -0.1, 1.2))
    half = power(motion, 0.5)
    assert np.allclose((half @ half).matrix, motion.matrix)
    assert np.allclose(power(motion, 3).matrix, (motion @ motion @ motion).matrix)
    assert np.allclose(power(motion, -1).matrix, motion.inverse().matrix)
