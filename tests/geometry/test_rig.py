import numpy as np
import pytest

from posevi import Camera, InputError, Pose, Rig

CAMERA = Camera.from_opencv([[500, 0, 320], [0, 500, 240], [0, 0, 1]])
APART = Pose(np.eye(3), [-0.3, 0.4, 0])


def test_a_size_becomes_two_integers():
    rig = Rig(CAMERA, CAMERA, APART, np.array([640.0, 480.0]))
    assert repr(rig.size) == "(640, 480)" and rig.baseline_m == 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((CAMERA.K, CAMERA, APART), "left must be a Camera"),
        ((CAMERA, CAMERA, APART.matrix), "right_from_left must be a Pose"),
        ((CAMERA, CAMERA, Pose.identity()), "same place"),
        ((CAMERA, CAMERA, APART, (480, 640, 3)), "width, height"),
        ((CAMERA, CAMERA, APART, (0, 480)), "whole pixels"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        Rig(*arguments)
