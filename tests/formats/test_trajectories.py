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


POSE = Pose.from_opencv([0.2, 0.4, -0.6], [1, 2, 3])
XYZ, (QX, QY, QZ, QW) = "1,2,3", format_tum(POSE.matrix[None], [0]).split()[4:]
W_FIRST, W_LAST = f"{QW},{QX},{QY},{QZ}", f"{QX},{QY},{QZ},{QW}"
NS = "1403636580250000000"
EUROC = (
    "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
)
ROS = "%time,field.header.seq,field.header.stamp," + ",".join(
    f"field.pose.{key}.{axis}"
    for key, axes in (("position", "xyz"), ("orientation", "xyzw"))
    for axis in axes
)
LAYOUTS = [
    f"# poses as t x y z qw qx qy qz\n1403636580.25,{XYZ},{W_FIRST}",
    f"time,x,y,z,q_w,q_x,q_y,q_z\n1403636580.25,{XYZ},{W_FIRST}",
    f"t,q0,q1,q2,q3,px,py,pz\n1403636580.25,{W_FIRST},{XYZ}",
    f"t,x,y,z,w,x,y,z\n1403636580.25,{XYZ},{W_FIRST}",
    f"{EUROC}\n{NS},{XYZ},{W_FIRST}",
    f"{EUROC}\n1403636580.25,{XYZ},{W_FIRST}",
    f"{EUROC},v_RS_R_x [m s^-1],v_RS_R_y [m s^-1],v_RS_R_z [m s^-1]\n{NS},{XYZ},{W_FIRST},7,8,9",
    f"{NS},{XYZ},{W_FIRST}{',0' * 9}",
    f"{NS}.000000,{XYZ},{W_LAST}".replace(",", " "),
    f"{ROS}\n1403636581000000000,7,{NS},{XYZ},{W_LAST}",
    f"# t [ms] x [mm] y [mm] z [mm] qw qx qy qz\n1403636580250,1e3,2e3,3e3,{W_FIRST}".replace(
        ",", " "
    ),
]


@pytest.mark.parametrize("text", LAYOUTS, ids=range(len(LAYOUTS)))
def test_a_header_gives_the_order_and_the_units(text):
    found = parse(text)
    assert np.allclose(found.poses[0], POSE.matrix)
    assert found.times[0] == pytest.approx(1403636580.25, abs=1e-6)


def test_a_repeated_time_is_left_out_with_a_note():
    found = parse("".join(f"{t} {x} 0 0 0 0 0 1\n" for x, t in enumerate((1, 2, 2, 3))))
    assert found.poses[:, 0, 3].tolist() == [0, 1, 3] and "line 3 repeats" in found.notes[0]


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
    "cannot tell which columns": "t x y z q1 q2 q3 q4\n0 0 0 0 0 0 0 1",
    "line 1: cannot tell": "# the order is qw qx qy qz\n0 0 0 0 1 0 0 0",
    "unit quaternion": "0 0 0 0 0 0 0 1e308",
    "line 2: times must increase": "1 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1",
    "limit of 1,000,000 rows": "1 0 0 0 0 0 0 1\n" * (MAX_POSES + 1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        parse(FAULTS[message])
