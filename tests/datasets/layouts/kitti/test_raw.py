import re

import numpy as np
import pytest

from posevi import InputError
from posevi.datasets import Hints, open_sequence
from posevi.formats.cameras.files import WithDistortion
from tests.datasets import made_up
from tests.datasets.made_up import DATE, DRIVE


@pytest.fixture
def root(tmp_path):
    return made_up.unpack(made_up.raw_archives(), tmp_path)


@pytest.mark.parametrize("level", ["", DATE, f"{DATE}/{DRIVE}"])
@pytest.mark.parametrize("seq", [None, "9", "0009", DRIVE, DRIVE.removesuffix("_sync")])
def test_a_drive_is_found_from_any_level_by_any_name(root, level, seq):
    sequence = open_sequence(root / level, seq)
    assert (sequence.name, sequence.source, sequence.rig.baseline_m) == (DRIVE, "kitti", 0.5)


def test_oxts_is_joined_by_frame_number_in_the_cameras_frame(tmp_path, capfd):
    archives = made_up.raw_archives()
    del archives[f"{DRIVE}.zip"][f"{DATE}/{DRIVE}/oxts/data/0000000002.txt"]
    sequence = open_sequence(made_up.pack(archives, tmp_path), "9")
    assert sequence.truth(2) is None and not sequence.truth_is_interpolated(2)
    assert sequence.truth(4).translation == pytest.approx((0, 0, 4), abs=1e-6)
    assert sequence.time(4) == pytest.approx(0.4)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("calib_cam_to_cam.txt", None, rf"{DATE}_calib\.zip"),
        ("calib_velo_to_cam.txt", "R: 1 0 0\nT: 0 0 0", "line 1: R has 3 numbers"),
        ("calib_imu_to_velo.txt", "R: 1 0 0 0 1 0 0 0 1", "no T line"),
        (f"{DRIVE}/oxts/data/0000000003.txt", "49.0 8.4", "not an OXTS packet"),
        (f"{DRIVE}/image_00/timestamps.txt", "\nnoon", "line 2: 'noon' is not a time"),
    ],
)
def test_each_fault_gets_its_message(root, name, content, message, caplog):
    file = root / DATE / name
    file.unlink() if content is None else file.write_text(content)
    try:
        sequence = open_sequence(root, "9")
    except InputError as error:
        assert re.search(message, str(error))
    else:
        assert None in (sequence.truth(0), sequence.time(0)) and re.search(message, caplog.text)


def test_real_raw_data_agrees_with_pykitti(real_data):
    import pykitti

    theirs = pykitti.raw(str(real_data / "kitti/raw"), DATE, "0009")
    ours = open_sequence(real_data / "kitti/raw", "9")
    imu_from_cam0 = np.linalg.inv(theirs.calib.T_cam0_imu)
    first, last = (theirs.oxts[frame].T_w_imu @ imu_from_cam0 for frame in (0, 5))
    assert np.allclose(ours.truth(5).matrix, np.linalg.inv(first) @ last, atol=1e-5)
    assert np.array_equal(ours.stereo(5), theirs.get_gray(5))
    points = theirs.get_velo(1) * (1, 1, 1, 0) + (0, 0, 0, 1)
    assert np.allclose(ours.scan(1), points @ theirs.calib.T_cam0_velo[:3].T, atol=1e-4)


@pytest.mark.parametrize(
    "folder", ["{0}/{0}_calib", "{0}/{0}_calib/{0}", "{0}_calib", "{0}_calib/{0}", "elsewhere"]
)
def test_the_calibration_may_be_unpacked_beside_the_drive_or_be_named(tmp_path, folder):
    made_up.unpack(made_up.raw_archives(), tmp_path)
    moved = tmp_path / folder.format(made_up.DATE)
    moved.mkdir(parents=True)
    for file in (tmp_path / made_up.DATE).glob("calib_*.txt"):
        file.rename(moved / file.name)
    hints = Hints(camera=(moved / "calib_cam_to_cam.txt",) * (folder == "elsewhere"))
    for given in (tmp_path, tmp_path / made_up.DATE / made_up.DRIVE):
        assert open_sequence(given, "9", hints=hints).truth(3).translation[2] == pytest.approx(3)


def test_a_matrix_with_its_distortion_keeps_the_truth(tmp_path):
    made_up.unpack(made_up.raw_archives(), tmp_path)
    np.savetxt(tmp_path / "K.txt", made_up.K)
    hints = Hints(camera=(WithDistortion(tmp_path / "K.txt", "0 0 0 0"),), baseline_m=0.5)
    assert open_sequence(tmp_path, "9", hints=hints).truth(3).translation[2] == pytest.approx(3)
