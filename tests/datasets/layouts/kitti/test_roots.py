import shutil
from pathlib import Path

import pytest

from posevi import InputError
from posevi.datasets import open_sequence
from tests.datasets import made_up


def is_complete(sequence):
    return sequence.left(3)[0, 0] == 3 == sequence.truth(3).translation[2] == sequence.time(3) * 10


@pytest.mark.parametrize("level", ["../..", "..", ".", "sequences", "sequences/04"])
@pytest.mark.parametrize("seq", ["04", "4"])
def test_any_level_of_the_layout_serves(tmp_path, level, seq):
    root = made_up.odometry_root(tmp_path / "my [disk] é")
    sequence = open_sequence(root / level, seq)
    assert sequence.name == "04" and is_complete(sequence)


def test_the_current_folder_may_be_a_sequence(tmp_path, monkeypatch):
    monkeypatch.chdir(made_up.odometry_root(tmp_path) / "sequences/04")
    assert is_complete(open_sequence(Path(), None))
    with pytest.raises(InputError, match="Choose among 04"):
        open_sequence(Path(), "00")


def test_sequences_may_be_copied_out_and_renamed(tmp_path):
    source = made_up.odometry_root(tmp_path / "a") / "sequences/04"
    shutil.copytree(source, tmp_path / "b/04")
    shutil.copytree(source, tmp_path / "b/highway")
    assert open_sequence(tmp_path / "b", "4").frames == tuple(range(6))
    assert open_sequence(tmp_path / "b/highway", "00").name == "highway"


def test_links_do_not_lead_to_ground_truth_that_was_left_out(tmp_path):
    (tmp_path / "blind").mkdir()
    (tmp_path / "blind/sequences").symlink_to(made_up.odometry_root(tmp_path / "a") / "sequences")
    for level in ("", "sequences", "sequences/00"):
        assert open_sequence(tmp_path / "blind" / level, "00").truth(1) is None


@pytest.mark.parametrize("packed", ["all", "some", "none"])
def test_archives_complete_each_other_packed_or_not(tmp_path, packed):
    for name, members in made_up.odometry_archives().items():
        if packed == "all" or (packed == "some" and "gray" not in name):
            made_up.pack({name: members}, tmp_path)
        else:
            made_up.unpack({name: members}, tmp_path / name.removesuffix(".zip"))
    sequence = open_sequence(tmp_path, "00")
    assert is_complete(sequence) and sequence.scan(2).shape == (2, 3)


def test_one_archive_is_enough(tmp_path):
    made_up.pack(made_up.odometry_archives(), tmp_path)
    sequence = open_sequence(tmp_path / "data_odometry_color.zip", "4")
    assert sequence.colour and sequence.truth(1) is None
    assert sequence.right(2)[0, :2].tolist() == [2, 3]
    with pytest.raises(InputError, match=r"data_odometry_gray\.zip"):
        open_sequence(tmp_path / "data_odometry_poses.zip", "00")


def test_a_broken_download_is_an_error_alone_and_a_warning_among_others(tmp_path, caplog):
    broken = made_up.pack(made_up.odometry_archives(), tmp_path) / "data_odometry_color.zip"
    broken.write_bytes(broken.read_bytes()[:5000])
    with pytest.raises(InputError, match="download it again"):
        open_sequence(broken, "00")
    assert is_complete(open_sequence(tmp_path, "00"))
    assert broken.name in caplog.text


def test_two_copies_are_not_mixed(tmp_path):
    for name in ("original", "edited"):
        made_up.odometry_root(tmp_path / name)
    with pytest.raises(InputError, match=r"Both .*edited.* and .*original"):
        open_sequence(tmp_path, "00")


def test_odometry_and_raw_data_share_a_folder(tmp_path):
    made_up.odometry_root(tmp_path / "odometry", sequences=["09"])
    made_up.unpack(made_up.raw_archives(), tmp_path / "raw")
    assert open_sequence(tmp_path, "09").name == "09"
    assert open_sequence(tmp_path, "0009").name == made_up.DRIVE
    with pytest.raises(InputError, match="could be any of 09, 2011"):
        open_sequence(tmp_path, "9")


def test_without_a_name_the_sequence_has_the_cameras_asked_for(tmp_path):
    root = made_up.odometry_root(tmp_path)
    shutil.rmtree(root / "sequences/00/image_2")
    assert open_sequence(root, None).name == "00"
    assert open_sequence(root, None, colour=True).name == "04"
