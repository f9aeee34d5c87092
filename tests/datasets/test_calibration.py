import numpy as np
import pytest

from posevi import InputError, Odometry, read_rig
from posevi.datasets import Hints, open_sequence
from tests.datasets import made_up, recordings
from tests.datasets.recordings import tiny, write_camera, write_rig


@pytest.fixture
def rig_with(tmp_path):
    root = recordings.write_folders(tmp_path / "walk", tiny(0), tiny(1))
    return lambda *files, **hints: open_sequence(root, None, hints=Hints(camera=files, **hints)).rig


def test_a_baseline_in_millimetres_is_named_and_a_flag_mends_it(rig_with, tmp_path):
    file = write_rig(tmp_path / "rig.json", baseline=110)
    with pytest.raises(InputError, match=r"110 m.*millimetres, it is 0\.11 m.*--baseline"):
        rig_with(file)
    assert rig_with(file, baseline_m=0.11).right_from_left.translation == pytest.approx(
        (-0.11, 0, 0)
    )


def test_a_recording_and_a_live_rig_have_the_same_shortest_baseline(rig_with, tmp_path):
    rig = rig_with(write_rig(tmp_path / "rig.json", baseline=0.0015))
    assert rig.baseline_m == pytest.approx(0.0015)
    Odometry(rig)
    file = write_rig(tmp_path / "rig.json", baseline=0.0009)
    for use in (rig_with, lambda file: Odometry(read_rig(file))):
        with pytest.raises(InputError, match="too short"):
            use(file)


def test_kittis_own_file_is_checked_too_and_may_be_replaced(tmp_path):
    root = made_up.odometry_root(tmp_path)
    lines = [made_up.line(f"P{i}:", made_up.K @ np.c_[np.eye(3), (-500 * i, 0, 0)]) for i in (0, 1)]
    (root / "sequences/00/calib.txt").write_text("".join(lines))
    with pytest.raises(InputError, match="baseline is 500 m"):
        open_sequence(root, "00")
    assert open_sequence(root, "00", hints=Hints(baseline_m=0.5)).rig.baseline_m == 0.5
    own = Hints(camera=(write_rig(tmp_path / "rig.json"),))
    assert open_sequence(root, "00", hints=own).rig.baseline_m == recordings.BASELINE_M


def test_one_camera_and_a_baseline_describe_a_rectified_pair(rig_with, tmp_path):
    file = write_camera(tmp_path / "camera.json")
    with pytest.raises(InputError, match=r"one camera.*--baseline"):
        rig_with(file)
    assert rig_with(file, baseline_m=0.2).baseline_m == pytest.approx(0.2)
    with pytest.raises(InputError, match="not rectified"):
        rig_with(write_camera(file, D=[-0.2, 0, 0, 0]), baseline_m=0.2)


def test_four_coefficients_are_a_fisheyes_when_the_flag_says_so(rig_with, tmp_path):
    file = write_rig(tmp_path / "rig.json", dist=(0.01, 0, 0, 0))
    assert (rig_with(file).right.model, rig_with(file, fisheye=True).right.model) == (
        "pinhole",
        "fisheye",
    )


def test_the_fisheye_flag_does_not_replace_another_wide_model(rig_with, tmp_path):
    lens = "camera_model: eucm, intrinsics: [0.6, 1.1, 19, 19, 24, 12]"
    pose = "T_cn_cnm1: [[1, 0, 0, -0.1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]"
    file = tmp_path / "camchain.yaml"
    file.write_text(f"cam0: {{{lens}}}\ncam1: {{{lens}, {pose}}}\n")
    assert rig_with(file).right.model == "eucm"
    with pytest.raises(InputError, match=r"eucm\. Omit --fisheye"):
        rig_with(file, fisheye=True)


def test_resized_images_scale_a_calibration_that_states_its_size(rig_with, tmp_path, caplog):
    K = made_up.K * [[2], [2], [1]]
    with pytest.raises(InputError, match=r"suits about 96×48.*add image_width"):
        rig_with(write_rig(tmp_path / "rig.json", K))
    rig = rig_with(write_rig(tmp_path / "rig.json", K, image_size=[96, 48]))
    assert rig.right.K[0, 0] == 100 and "scaled by 0.5" in caplog.text
