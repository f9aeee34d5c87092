import json

import cv2
import numpy as np
import pytest

import posevi
from posevi import Camera, InputError, Pose
from posevi.formats.cameras.mounts import read_mounts
from posevi.render.pictures import write_video
from scripts.tools.printed import chessboard_sheet, looking_at, marker_sheet, photograph

SIZE = (400, 300)
K = [[400, 0, 199.5], [0, 400, 149.5], [0, 0, 1]]
CAMERA = Camera.from_opencv(K)
# The second camera is upside down, so it would choose the other origin of a symmetric board.
MOUNTS = [Pose.identity(), Pose.from_opencv((0, 0.2, 3.1), (-0.1, 0, 0))]
RIG = looking_at((0.08, 0.06, 0), (0.1, 0.2, -0.45), up=(0, -1, 0))


def chain(folder, mounts=MOUNTS):
    lens = {"camera_model": "pinhole", "intrinsics": [400, 400, 199.5, 149.5]}
    cameras = {f"cam{k}": dict(lens) for k in range(len(mounts))}
    for k in range(1, len(mounts)):
        cameras[f"cam{k}"]["T_cn_cnm1"] = (mounts[k] @ mounts[k - 1].inverse()).matrix.tolist()
    (folder / "camchain.json").write_text(json.dumps(cameras))
    return folder / "camchain.json"


def views(*sheets):
    return [photograph(sheets, mount @ RIG, CAMERA, SIZE) for mount in MOUNTS]


def assert_close(pose, truth, tolerance=2e-3):
    assert np.allclose(pose.matrix, truth.matrix, atol=tolerance)


def test_cameras_agree_on_a_symmetric_boards_origin_and_are_surer_together(tmp_path):
    images, target = views(chessboard_sheet(7, 5, 0.03)), "chessboard:7x5:0.03"
    rows = posevi.locate(images, target=target, rig=chain(tmp_path))
    for row, mount in zip(rows, MOUNTS, strict=True):
        assert row.ok and row.inliers.sum() == 35
        assert_close(row.rig_from_world, RIG)
        assert_close(row.cam_from_world, mount @ RIG)
    assert rows[0].position_sd < posevi.locate(images[0], CAMERA, target=target).position_sd

    blind = posevi.locate([0 * images[0], images[1]], target=target, rig=chain(tmp_path))[0]
    assert blind.ok and "From the other cameras" in blind.notes[-1]
    in_mm = [Pose(mount.rotation, 1000 * mount.translation) for mount in MOUNTS]
    wrong = posevi.locate(images, target=target, rig=chain(tmp_path, in_mm))[0]
    assert not wrong.ok and "rig's file" in wrong.message


def test_loose_markers_in_videos_of_unequal_length(tmp_path):
    world_from_marker = Pose.from_opencv((np.pi, 0, 0), (0.08, 0.06, 0))
    images = views(marker_sheet("36h11", 4, 0.1).at(world_from_marker))
    clips = [tmp_path / "0.mp4", tmp_path / "1.mp4"]
    for clip, image, count in zip(clips, images, (2, 3), strict=True):
        write_video(clip, [cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)] * count, 30)
    rows = posevi.locate(clips, target="apriltag:36h11:0.1", rig=chain(tmp_path))
    assert [row.frame for row in rows] == [0, 1, 0, 1, 2]
    for row in rows:
        assert_close(row.markers[0].rig_from_marker, RIG @ world_from_marker, 0.01)


def test_a_chain_of_three_and_a_stereo_calibration(tmp_path):
    three = [*MOUNTS, Pose.from_opencv((0.3, 0, 0), (0, 0.2, 0))]
    assert_close(read_mounts(chain(tmp_path, three))[2].cam_from_rig, three[2], 1e-9)
    stereo = {"M1": K, "M2": K, "R": MOUNTS[1].rotation.tolist(), "T": [-0.1, 0, 0]}
    (tmp_path / "stereo.json").write_text(json.dumps(stereo))
    assert_close(read_mounts(tmp_path / "stereo.json")[1].cam_from_rig, MOUNTS[1], 1e-9)


def rig_file(folder, entry, head=""):
    np.savetxt(folder / "K.txt", K)
    (folder / "rig.yaml").write_text(f"{head}cameras:\n- {{calibration: K.txt, {entry}}}")
    return folder / "rig.yaml"


def test_a_robots_camera_that_looks_left_and_down(tmp_path):
    entry = "position: [0.1, 0, 1], roll_pitch_yaw_deg: [0, 45, 90]"
    (mount,) = read_mounts(rig_file(tmp_path, entry))
    ahead, right = mount.cam_from_rig.apply([(0.1, 1, 0), (0.6, 1, 0)])
    assert np.allclose([ahead, right], [(0, 0, 2**0.5), (0.5, 0, 2**0.5)])


@pytest.mark.parametrize(
    ("entry", "head", "complaint"),
    [
        ("position: [0, 0, 0]", "", "needs either roll_pitch_yaw_deg"),
        ("rotation_deg: [0, 0, 0]", "", "lacks 'position'"),
        ("position: [0, 0, 0], rpy: [0, 0, 0]", "", "'rpy' is not known"),
        ("position: [0, 0, 0]", "format_version: 2\n", "newer posevi"),
    ],
)
def test_faults_of_a_rig_file_are_named(tmp_path, entry, head, complaint):
    with pytest.raises(InputError, match=complaint):
        read_mounts(rig_file(tmp_path, entry, head))
