import shutil

import numpy as np
import pytest

from posevi import InputError, Pose
from posevi.datasets import Hints, open_sequence
from tests.datasets import recordings
from tests.datasets.recordings import BASELINE_M, BODY_FROM_CAM, nanoseconds, tiny, turning


@pytest.fixture
def root(tmp_path):
    return recordings.write_euroc(tmp_path / "sets/MH_01", tiny(0), tiny(1), world_from_cam=turning)


def has_the_cameras_truth(sequence):
    return all(np.allclose(sequence.truth(i).matrix, turning(i).matrix, atol=1e-5) for i in (0, 4))


@pytest.mark.parametrize("given", ["sets/MH_01", "sets/MH_01/mav0", "sets", ".", "MH_01.zip"])
def test_it_is_found_from_any_level_and_in_an_archive(root, tmp_path, given):
    if given.endswith(".zip"):
        shutil.make_archive(tmp_path / "MH_01", "zip", root)
    sequence = open_sequence(tmp_path / given, None)
    assert (sequence.name, sequence.source, len(sequence.frames)) == ("MH_01", "euroc", 5)
    assert sequence.rig.right_from_left.translation == pytest.approx((-BASELINE_M, 0, 0))
    assert [image[0, :2].tolist() for image in sequence.stereo(3)] == [[3, 0], [3, 1]]
    assert sequence.time(3) == recordings.seconds(3) and has_the_cameras_truth(sequence)


def test_one_of_several_is_chosen_by_a_part_of_its_name(root):
    shutil.copytree(root, root.parent / "V1_02_medium")
    assert open_sequence(root.parent, "v1_02").name == "V1_02_medium"
    with pytest.raises(InputError, match=r"no sequence 1\. Choose among MH_01, V1_02_medium"):
        open_sequence(root.parent, "1")


def test_a_listed_image_that_is_gone_keeps_its_number_and_time(root):
    for camera in (0, 1):
        (root / f"mav0/cam{camera}/data/{nanoseconds(2)}.png").unlink()
    sequence = open_sequence(root, None)
    assert (sequence.frames, sequence.with_missing(100)) == ((0, 1, 3, 4), [0, 1, 2, 3, 4])
    assert sequence.time(2) == recordings.seconds(2)


def test_a_frame_that_the_left_camera_never_listed_is_not_missing(tmp_path):
    left = tiny(0, 9)
    left[2] = None
    root = recordings.write_euroc(tmp_path, left, tiny(1, 9))
    listing = root / "mav0/cam0/data.csv"
    rows = listing.read_text().splitlines()
    listing.write_text("\n".join(row for row in rows if str(nanoseconds(2)) not in row))
    sequence = open_sequence(root, None)
    assert sequence.with_missing(100) == list(range(8)) and sequence.right(2)[0, 0] == 3


def test_a_damaged_list_names_its_line_and_a_missing_one_is_not_needed(root):
    listing = root / "mav0/cam0/data.csv"
    listing.write_text(listing.read_text() + "soon,x.png")
    with pytest.raises(InputError, match=r"data\.csv, line 7"):
        open_sequence(root, None)
    listing.unlink()
    assert open_sequence(root, None).time(1) == recordings.seconds(1)


def test_a_list_that_a_spreadsheet_rounded_gives_way_to_the_names(root, caplog):
    rows = [f"1.40364E+18;{nanoseconds(frame)}.png" for frame in range(5)]
    (root / "mav0/cam0/data.csv").write_text("\n".join(["timestamp;filename", *rows]), "utf-16")
    assert open_sequence(root, None).time(3) == recordings.seconds(3)
    assert "lost digits" in caplog.text


def test_a_markers_truth_goes_through_the_body(root):
    shutil.rmtree(root / "mav0/state_groundtruth_estimate0")
    body_from_marker = Pose.from_opencv((1, 0.2, 0), (0.07, -0.03, -0.12))
    marker_from_cam = body_from_marker.inverse() @ BODY_FROM_CAM
    recordings.write_body_truth(root / "mav0/vicon0", turning, 5, marker_from_cam)
    numbers = body_from_marker.matrix.ravel().tolist()
    (root / "mav0/vicon0/sensor.yaml").write_text(f"T_BS:\n  data: {numbers}\n")
    assert has_the_cameras_truth(open_sequence(root, None))


def test_tum_vi_has_kalibrs_fisheyes_deep_images_and_the_imus_truth(tmp_path, caplog):
    deep = [[image.astype(np.uint16) << 8 for image in tiny(camera)] for camera in (0, 1)]
    root = recordings.write_euroc(tmp_path / "room1", *deep)
    for camera in (0, 1):
        (root / f"mav0/cam{camera}/sensor.yaml").unlink()
    recordings.write_body_truth(root / "mav0/mocap0", turning, 5)
    with pytest.raises(InputError, match=r"no calibration.*--camera"):
        open_sequence(root, None)
    plain = Hints(camera=(recordings.write_rig(tmp_path / "rig.json"),))
    assert open_sequence(root, None, hints=plain).truth(1) is None and "T_cam_imu" in caplog.text

    right_from_left = Pose(np.eye(3), (-0.1, 0, 0))
    lens = (
        "  camera_model: pinhole\n  distortion_model: equidistant\n  resolution: [48, 24]\n"
        "  distortion_coeffs: [0.003, 0.0007, -0.002, 0.0002]\n  intrinsics: [19, 19, 24, 12]\n"
    )
    (root / "dso").mkdir()
    (root / "dso/camchain.yaml").write_text(
        f"cam0:\n{lens}  T_cam_imu: {BODY_FROM_CAM.inverse().matrix.tolist()}\n"
        f"cam1:\n{lens}  T_cn_cnm1: {right_from_left.matrix.tolist()}\n"
    )
    sequence = open_sequence(root, None)
    assert (sequence.camera.model, sequence.rig.baseline_m) == ("fisheye", 0.1)
    assert np.array_equal(sequence.left(2), tiny(0)[2]) and has_the_cameras_truth(sequence)


def test_the_real_excerpts_truth_is_the_left_cameras(real_data):
    sequence = open_sequence(real_data / "recordings/euroc_MH_01", None)
    rows = np.loadtxt(real_data / "recordings/euroc_MH_01.truth.txt")
    found = [[sequence.time(i), *sequence.truth(i).translation] for i in sequence.frames]
    assert np.abs(found - rows[:, :4]).max() < 1e-5
