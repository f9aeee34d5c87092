import shutil

import cv2
import numpy as np
import pytest

from posevi import InputError
from posevi.datasets import open_sequence
from tests.datasets import made_up


@pytest.fixture
def root(tmp_path):
    return made_up.odometry_root(tmp_path, sequences=["00"], frames=[10, 11, 12, 15, 20, 21])


def test_an_excerpt_with_gaps_is_joined_by_frame_number(root):
    for stray in ("._000013.png", "Thumbs.db", "000014.png.part"):
        (root / "sequences/00/image_0" / stray).touch()
    sequence = open_sequence(root, "0")
    assert sequence.frames == (10, 11, 12, 15, 20, 21)
    for frame in sequence.frames:
        assert [image[0, :2].tolist() for image in sequence.stereo(frame)] == [
            [frame, 0],
            [frame, 1],
        ]
        assert sequence.truth(frame).translation[2] == frame
        assert sequence.time(frame) == pytest.approx(frame / 10)
    with pytest.raises(InputError, match=r"no frame 13\. Choose among frames 10-12, 15, 20-21"):
        sequence.left(13)


def test_colour_cameras_keep_all_three_offsets(root):
    sequence = open_sequence(root, "00", colour=True)
    left, right = made_up.OFFSETS[2:]
    assert sequence.rig.right_from_left.translation == pytest.approx(right - left)
    assert sequence.scan(10)[0] == pytest.approx(made_up.CAM0_FROM_LIDAR @ (20, 2, -1, 1) + left)
    assert sequence.left(10).shape == (24, 48) and sequence.picture(10).shape == (24, 48, 3)


@pytest.mark.parametrize("gone", ["image_0", "image_1"])
def test_colour_stands_in_for_an_incomplete_grey_pair(root, gone):
    assert not open_sequence(root, "00").colour
    shutil.rmtree(root / "sequences/00" / gone)
    assert open_sequence(root, "00").colour


def test_poses_times_and_the_lidar_are_optional(root):
    shutil.rmtree(root / "poses")
    (root / "sequences/00/times.txt").unlink()
    (root / "sequences/00/calib.txt").write_bytes(made_up.calibration(lidar=False))
    sequence = open_sequence(root, "00")
    assert sequence.truth(10) is None and sequence.time(10) is None
    assert not sequence.truth_is_interpolated(10)
    with pytest.raises(InputError, match=r"no Tr line.*data_odometry_calib\.zip"):
        sequence.scan(10)


def test_a_short_pose_file_is_pointed_out(root, caplog):
    poses = root / "poses/00.txt"
    poses.write_text("".join(poses.read_text().splitlines(True)[:9]))
    assert open_sequence(root, "00").truth(11) is None and "which row is whose" in caplog.text
    made_up.unpack({"": {"sequences/00/image_0/000000.png": made_up.png(0, 0)}}, root)
    sequence = open_sequence(root, "00")
    assert sequence.truth(8) and sequence.truth(9) is None and sequence.truth(-1) is None
    assert "ends at frame 8" in caplog.text


def test_an_excerpts_own_poses_are_paired_by_row(tmp_path):
    root = made_up.odometry_root(tmp_path, frames=range(2, 7))
    poses = root / "poses/00.txt"
    poses.write_text("".join(poses.read_text().splitlines(True)[2:7]))
    assert open_sequence(root, "00").truth(3).translation[2] == 3


@pytest.mark.parametrize("content", ["", "\n"])
def test_an_empty_file_of_times_gets_a_warning(root, caplog, content):
    (root / "sequences/00/times.txt").write_text(content)
    assert open_sequence(root, "00").time(10) is None and "times are not used" in caplog.text


def test_text_files_may_come_from_a_windows_editor(root):
    for file in root.rglob("*.txt"):
        file.write_bytes((file.read_text() + "\n").replace("\n", "\r\n").encode("utf-16"))
    sequence = open_sequence(root, "00")
    assert (sequence.rig.baseline_m, sequence.truth(15).translation[2]) == (0.5, 15)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("image_1/000011.png", None, "no right image.*holds frames 10, 12, 15, 20-21"),
        ("image_0/000011.png", made_up.png(11, 0)[:500], r"000011\.png is truncated"),
        (
            "image_1/000011.png",
            cv2.imencode(".png", np.zeros((20, 48), np.uint8))[1].tobytes(),
            "does not match.*48×24.*48×20",
        ),
        ("calib.txt", None, r"no calib\.txt"),
        ("calib.txt", b"P0: 1 2 3", "line 1"),
        ("velodyne/000011.bin", None, r"data_odometry_velodyne\.zip"),
        ("velodyne/000011.bin", bytes(20), "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_gets_its_message(root, name, content, message, capfd):
    file = root / "sequences/00" / name
    file.unlink() if content is None else file.write_bytes(content)
    with pytest.raises(InputError, match=message):
        sequence = open_sequence(root, "00")
        sequence.stereo(11), sequence.scan(11)
    assert capfd.readouterr() == ("", "")


def test_real_odometry_agrees_with_pykitti(kitti):
    import pykitti

    theirs = pykitti.odometry(str(kitti), "04")
    grey, colour = (open_sequence(kitti, "04", colour=choice) for choice in (False, True))
    assert np.array_equal(grey.rig.camera.K, theirs.calib.K_cam0)
    assert grey.rig.baseline_m == pytest.approx(theirs.calib.b_gray)
    for frame in (0, 2):
        assert np.array_equal(grey.stereo(frame), theirs.get_gray(frame))
        assert np.array_equal(colour.picture(frame)[..., ::-1], theirs.get_cam2(frame))
        assert np.allclose(grey.truth(frame).matrix, theirs.poses[frame], atol=1e-6)
        assert grey.time(frame) == pytest.approx(theirs.timestamps[frame].total_seconds(), abs=1e-6)
    points = theirs.get_velo(1) * (1, 1, 1, 0) + (0, 0, 0, 1)
    ahead = points[:, 0] > 5
    projected = points[ahead] @ (theirs.calib.P_rect_20 @ theirs.calib.T_cam0_velo).T
    ours = colour.rig.camera.project(colour.scan(1)[ahead])
    assert np.allclose(ours, projected[:, :2] / projected[:, 2:], atol=0.01)
