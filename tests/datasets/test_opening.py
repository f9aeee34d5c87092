import shutil

import pytest

from posevi import InputError
from posevi.datasets import Hints, open_sequence
from tests.datasets import made_up


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_data_comes_before_the_environment_before_the_data_folder(tmp_path, monkeypatch):
    for folder, name in (("given", "01"), ("environment", "02"), ("data", "03")):
        made_up.odometry_root(tmp_path / folder, sequences=[name])
    assert open_sequence(None, None).name == "03"
    monkeypatch.setenv("KITTI_ROOT", "environment")
    assert open_sequence(None, None).name == "02"
    assert open_sequence(tmp_path / "given", None).name == "01"


def test_the_shipped_data_folder_means_the_demo(tmp_path):
    (tmp_path / "data/example").mkdir(parents=True)
    (tmp_path / "data/README.md").touch()
    assert open_sequence(None, "00").source == "demo"
    with pytest.raises(InputError, match=r"demo drive has only sequence 00.*--data"):
        open_sequence(None, "05")


def test_a_wrong_path_is_never_the_demo(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="nowhere does not exist"):
        open_sequence(tmp_path / "nowhere", "00")
    with pytest.raises(InputError, match="No recording"):
        open_sequence(tmp_path, "00")
    (tmp_path / "data/sequenzes").mkdir(parents=True)
    with pytest.raises(InputError, match="No recording in data/"):
        open_sequence(None, "00")
    monkeypatch.setenv("KITTI_ROOT", "nowhere")
    with pytest.raises(InputError, match="KITTI_ROOT"):
        open_sequence(None, "00")


def test_a_missing_sequence_names_those_with_images(tmp_path):
    root = made_up.odometry_root(tmp_path)
    shutil.copy(root / "poses/00.txt", root / "poses/07.txt")
    for seq in ("05", "07", "../00", ""):
        with pytest.raises(InputError, match=r"Choose among 00, 04\.$"):
            open_sequence(root, seq)


@pytest.mark.parametrize(
    ("name", "words"), [("desk.tgz", "Unpack it"), ("walk.mp4", "damaged"), ("a.txt", "a folder")]
)
def test_a_file_that_is_no_recording_is_named(tmp_path, name, words):
    (tmp_path / name).write_bytes(bytes(99))
    with pytest.raises(InputError, match=words):
        open_sequence(tmp_path / name, None)


def test_a_flag_for_another_kind_of_recording_is_pointed_out(tmp_path, caplog):
    open_sequence(made_up.odometry_root(tmp_path), "00", hints=Hints(depth_scale=1000))
    assert "--depth-scale does not apply to 00" in caplog.text
