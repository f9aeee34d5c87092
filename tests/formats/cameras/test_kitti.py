import numpy as np
import pytest

from posevi import InputError
from posevi.formats.cameras.kitti import parse_calibration

K = np.array([[700.5, 0, 600], [0, 700.5, 180], [0, 0, 1]])
OFFSETS = np.array([[0, 0, 0], [-0.54, 0, 0], [0.06, -0.001, 0.006], [-0.47, 0.002, 0.003]])
LINES = [
    f"P{index}: " + " ".join(f"{x:.12e}" for x in (K @ np.c_[np.eye(3), offset]).ravel())
    for index, offset in enumerate(OFFSETS)
]
CLEAN = "\n".join(LINES) + "\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        ("Calibration\r\n\r\n# of 00\r\n" + "\r\n\r\n".join(LINES[::-1])).encode("utf-16"),
        CLEAN.lower().replace(" ", ";").replace(".", ",").encode("utf-8-sig"),
        CLEAN.replace(": ", "\t").replace(" ", "\t").encode(),
        CLEAN.replace(" ", ", ").encode(),
    ],
)
def test_the_colour_rig_has_all_three_offsets(data):
    calibration = parse_calibration(data, "calib.txt")
    rig = calibration.rig(colour=True)
    assert np.allclose(rig.camera.K, K) and calibration.cam0_from_lidar is None
    assert np.allclose(rig.left_from_cam0.translation, OFFSETS[2])
    assert np.allclose(rig.right_from_left.translation, OFFSETS[3] - OFFSETS[2])
    assert calibration.rig().baseline_m == pytest.approx(0.54)


def test_tr_is_the_lidars_pose():
    data = (CLEAN + "Tr: 0 -1 0 0.1 0 0 -1 0.2 1 0 0 0.3").encode()
    lidar = parse_calibration(data, "calib.txt").cam0_from_lidar
    assert np.allclose(lidar.apply([10, 0, 0]), [0.1, 0.2, 10.3])


FAULTS = {
    "not a KITTI calibration": "",
    "no P1 line": LINES[0],
    "line 2: P1 has 3 numbers": f"{LINES[0]}\nP1: 1 2 3",
    "line 1: 'nan'": CLEAN.replace("6.000000000000e+02", "nan"),
    "given twice": CLEAN + LINES[1].replace("P1", "P0"),
    "baseline of 0 m": LINES[0] + "\n" + LINES[0].replace("P0", "P1"),
    "not a rectified pair": LINES[0] + "\n" + LINES[1].replace("7.005", "7.2"),
    "P0: Focal lengths": CLEAN.replace("7.005", "0.0"),
    "Tr: rotation": CLEAN + "Tr:" + " 0" * 12,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_broken_calibration_is_explained(message):
    with pytest.raises(InputError, match=message):
        parse_calibration(FAULTS[message].encode(), "calib.txt").rig()
