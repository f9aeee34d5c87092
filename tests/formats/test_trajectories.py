import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from posevi import InputError, Pose
from posevi.formats.trajectories import (
    MAX_POSES,
    format_kitti,
    format_tum,
    parse_poses,
    parse_times,
    parse_trajectory,
)

IDENTITY = "1 0 0 0 0 1 0 0 0 0 1 0"


def parse(text):
    return parse_trajectory(text.encode(), "poses.txt")


@given(st.tuples(*[st.floats(-4, 4)] * 3))
@example((np.pi, 0, 0))
@example((0, np.pi, 0))
@example((0, 0, -np.pi))
def test_both_formats_come_back(rvec):
    poses = np.array([np.eye(4), Pose.from_opencv(rvec, [1.5, -20, 300]).matrix])
    tum = parse(format_tum(poses, [1317384588.9, 1317384589.0]))
    assert np.allclose(tum.poses, poses, atol=1e-8)
    assert tum.times.tolist() == [1317384588.9, 1317384589.0]
    assert np.allclose(parse(format_kitti(poses)).poses, poses, atol=1e-8)


def test_a_header_gives_the_order_of_a_quaternion():
    found = parse("time,x,y,z,q_w,q_x,q_y,q_z\n5,1,2,3,1,0,0,0")
    assert np.allclose(found.poses[0], Pose(np.eye(3), [1, 2, 3]).matrix)


def test_rows_may_start_with_their_frame_and_be_4_by_4():
    text = f"3 {IDENTITY} 0 0 0 1\n7 {IDENTITY} 0 0 0 1"
    assert parse(text).frames.tolist() == [3, 7]
    with pytest.raises(InputError, match="for each frame"):
        parse_poses(text.encode(), "00.txt")


def test_times_with_decimal_commas_are_one_column():
    assert parse_times(b"seconds\r\n0,000000e+00\r\n\r\n1,037e-01", "t").tolist() == [0, 0.1037]


FAULTS = {
    "line 1 has 3 values": "1 2 3",
    "line 2 has 7 values": f"{IDENTITY}\n{IDENTITY[:13]}",
    "line 3: this is not a rigid": f"{IDENTITY}\n\n{'0 ' * 12}",
    "line 1: this is not a rigid": f"-{IDENTITY}",
    "must be a frame number": f"0.5 {IDENTITY}",
    "unit quaternion": "0 0 0 0 0 0 0 1e308",
    "line 2: times must increase": "1 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1",
    "limit of 1,000,000 rows": "1 0 0 0 0 0 0 1\n" * (MAX_POSES + 1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        parse(FAULTS[message])
