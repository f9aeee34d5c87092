import cv2
import numpy as np
import pytest

from posevi import InputError
from posevi.datasets import Hints, open_sequence
from posevi.datasets.opening import find_recordings
from posevi.formats.trajectories import format_kitti
from tests.datasets import made_up, recordings
from tests.datasets.recordings import nanoseconds, seconds, tiny, tiny_depths, write_images


def opened(root, **hints):
    return open_sequence(root, None, hints=Hints(**hints))


def marks(sequence):
    """Which frame each left and right image says that it is."""
    return [tuple(image[0, 0] for image in sequence.stereo(frame)) for frame in sequence.frames]


@pytest.fixture
def root(tmp_path):
    recordings.write_rig(tmp_path / "rig.json")
    return tmp_path


@pytest.mark.parametrize(
    "folders",
    [
        ("left", "right"),
        ("Left Camera", "Right Camera"),
        ("cam0", "cam1"),
        ("cam0/images", "cam1/images"),
        ("image_0", "image_1"),
        ("image_02/data", "image_03/data"),
        ("infra1", "infra2"),
        ("img_L", "img_R"),
        ("0", "1"),
    ],
    ids=lambda folders: folders[0],
)
def test_the_cameras_folders_go_by_many_names(root, folders):
    for camera, folder in enumerate(folders):
        write_images(root / folder, tiny(camera))
    sequence = opened(root)
    assert sequence.source == "folders" and [im[0, 1] for im in sequence.stereo(2)] == [0, 1]


@pytest.mark.parametrize(
    ("name", "period_s"),
    [
        (lambda i, side: f"{i + 1}.png", None),
        (lambda i, side: f"cam{side}_frame{i}.PNG", None),
        (lambda i, side: f"2024_{i}_{'LR'[side]}.tiff", None),
        (lambda i, side: f"take{i // 4}_{i % 4}.png", None),
        (lambda i, side: f"{'abcdefghijkm'[i]}_{('left', 'right')[side]}.png", None),
        (lambda i, side: f"{nanoseconds(i) + 400_000 * side}.png", 0.05),
        (lambda i, side: f"{nanoseconds(i) // 10**6}.png", 0.05),
        (lambda i, side: f"{seconds(i):.6f}.png", 0.05),
        (lambda i, side: "{}_{:09d}.png".format(*divmod(nanoseconds(i), 10**9)), 0.05),
        (lambda i, side: f"{i + 7 * side:04d}_{seconds(i):.3f}.png", 0.05),
        (lambda i, side: f"{50_000 * i}.png", 0.05),
        (lambda i, side: f"{1200 + 50 * i + 3 * side}.png", 0.05),
        (lambda i, side: f"{9.8 + i / 20:.2f}.png", 0.05),
        (lambda i, side: f"{812_345_678_901_234 + i * 50_000_000}.png", 0.05),
        (lambda i, side: f"2024-05-01_12-30-{i // 4:02d}.{250 * (i % 4):03d}.png", 0.25),
    ],
)
def test_files_pair_by_the_number_or_time_in_their_names(root, name, period_s):
    for side, folder in enumerate(("left", "right")):
        write_images(root / folder, tiny(side, 12), lambda i, side=side: name(i, side))
    (root / "right" / name(3, 1)).unlink()
    for stray in (".DS_Store", f"._{name(0, 0)}", "Thumbs.db"):
        (root / "left" / stray).touch()
    sequence = opened(root)
    frames = sequence.frames
    assert [sequence.left(frame)[0, 0] for frame in frames] == list(range(12))
    assert [sequence.right(frame)[0, 0] for frame in frames[4:]] == list(range(4, 12))
    times = [sequence.time(frame) for frame in frames]
    if period_s is None:
        assert times == [None] * 12
    else:
        assert np.diff(times) == pytest.approx(period_s, abs=1e-4)


def test_what_looks_like_a_part_of_kitti_does_not_hide_a_recording(tmp_path):
    root = recordings.write_folders(tmp_path / "2024_05_01", tiny(0), tiny(1))
    (root / "poses").mkdir()
    (root / "poses/10.txt").touch()
    for given in (root, tmp_path):
        assert [one.source for one in find_recordings(given)] == ["folders"]


def test_both_series_may_share_a_folder(root):
    for camera, side in enumerate(("left", "right")):
        write_images(root, tiny(camera), lambda i, side=side: f"{side}{i + 1:02d}.png")
    assert marks(opened(root)) == [(i, i) for i in range(5)]


def test_only_what_breaks_the_series_is_missing(root, caplog):
    for camera, side in enumerate(("left", "right")):
        images = tiny(camera, 7)
        images[3] = None
        write_images(root / side, images, lambda i: f"{5 * i}.png")
    cv2.imwrite(str(root / "left/preview.png"), made_up.picture(0, 0))
    sequence = opened(root)
    assert sequence.with_missing(100) == list(range(0, 35, 5)) and "preview.png" in caplog.text
    assert sequence.with_missing(0) == list(sequence.frames)


def test_a_right_image_shows_that_its_timed_left_one_is_missing(root):
    for camera, side in enumerate(("left", "right")):
        write_images(root / side, tiny(camera, 8), lambda i: f"{nanoseconds(i)}.png")
    (root / f"left/{nanoseconds(2)}.png").unlink()
    sequence = opened(root)
    assert 2 not in sequence.frames and sequence.time(2) == seconds(2)


def test_series_that_share_no_number_are_paired_in_order_if_they_are_as_long(root):
    write_images(root / "left", tiny(0))
    write_images(root / "right", tiny(1), lambda i: f"{98 + i}.png")
    assert marks(opened(root)) == [(i, i) for i in range(5)]
    (root / "right/99.png").unlink()
    with pytest.raises(InputError, match=r"do not pair up.*5 and 4"):
        opened(root)


def test_times_and_truth_may_lie_beside_the_images(root):
    recordings.write_folders(root, [None, *tiny(0)], [None, *tiny(1)])
    (root / "times.txt").write_text("".join(f"{nanoseconds(i)}\n" for i in range(5)))
    poses = np.array([recordings.turning(i).matrix for i in range(6)])
    (root / "poses.txt").write_text(format_kitti(poses))
    sequence = opened(root)
    assert sequence.time(1) == pytest.approx(seconds(0), abs=1e-6, rel=0)
    assert np.allclose(sequence.truth(2).matrix, poses[2]) and not sequence.truth_is_interpolated(2)


@pytest.mark.parametrize(
    ("numbers", "rows", "row"),
    [
        ([1, 2, 3, 4, 5], 5, 2),
        ([10, 20, 30, 40, 50], 5, 2),
        ([10, 20, 40, 50, 60], 6, 3),
        ([0, 5, 10, 15, 20], 23, 10),
        ([0, 1, 2, 3, 4], 10, None),
        ([1, 2, 3, 4, 5], 4, None),
    ],
)
def test_ground_truth_is_paired_by_row_or_not_at_all(root, caplog, numbers, rows, row):
    for camera, side in enumerate(("left", "right")):
        write_images(root / side, tiny(camera), lambda i: f"{numbers[i]}.png")
    poses = np.array([recordings.turning(i).matrix for i in range(rows)])
    (root / "poses.txt").write_text(format_kitti(poses))
    truth = opened(root).truth(numbers[2])
    if row is None:
        assert truth is None and "not clear which row is whose" in caplog.text
    else:
        assert np.allclose(truth.matrix, poses[row])


@pytest.mark.parametrize(("suffix", "bits"), [("png", 16), ("png", 12), ("tiff", 10), ("tif", 16)])
def test_deep_images_get_one_white_level(root, suffix, bits):
    for camera, side in enumerate(("left", "right")):
        deep = [np.dstack([one] * 3).astype(np.uint16) << bits - 8 for one in tiny(camera)]
        deep[1] = deep[1] >> 2
        write_images(root / side, deep, lambda i: f"{i}.{suffix}")
    sequence = opened(root)
    assert np.abs(sequence.left(2).astype(int) - made_up.picture(2, 0)).max() <= 1
    assert sequence.picture(1).max() <= 64


def test_an_image_of_another_size_is_the_one_at_fault(root):
    left = tiny(0)
    left[0] = left[0][:20]
    sequence = opened(recordings.write_folders(root, left, tiny(1)))
    assert sequence.left(1).shape == (24, 48)
    with pytest.raises(InputError, match=r"000000\.png is 48×20 pixels"):
        sequence.left(0)


@pytest.mark.parametrize("colour", ["rgb", "color", "images"])
def test_colour_and_depth_are_found_beside_stereo_when_asked_for(tmp_path, colour):
    write_images(tmp_path / colour, tiny(0), lambda i: f"{i}.jpg")
    write_images(tmp_path / "depth", tiny_depths())
    write_images(tmp_path / "depth_vis", tiny(0))
    with pytest.raises(InputError, match="--camera a file with the colour camera"):
        opened(tmp_path)
    camera = (recordings.write_camera(tmp_path / "kinect.json"),)
    assert opened(tmp_path, camera=camera).depth(3)[0, 0] == pytest.approx(2.003)
    with pytest.raises(InputError, match=r"nothing for --depth stereo\. Use image"):
        opened(tmp_path, camera=camera, depth="stereo")
    recordings.write_folders(tmp_path, tiny(0), tiny(1))
    assert opened(tmp_path).depths == ("stereo",)
    assert opened(tmp_path, camera=camera, depth="image").depths == ("image",)


@pytest.mark.parametrize("file", ["camera.txt", "depth.txt", "aligned_depth.csv", "rgb.mp4"])
def test_a_plain_file_is_not_taken_for_a_folder_of_images(tmp_path, file):
    write_images(tmp_path / "image_left", tiny(0))
    write_images(tmp_path / "depth_left", tiny_depths())
    camera = recordings.write_camera(tmp_path / "K.json")
    (tmp_path / file).write_text("1 2 3")
    assert opened(tmp_path, camera=(camera,)).depth(2)[0, 0] == pytest.approx(2.002)


def test_depth_arrays_may_share_the_images_folder(tmp_path):
    write_images(tmp_path, tiny(0), lambda frame: f"image_{frame}.png")
    write_images(tmp_path, tiny_depths(), lambda frame: f"depth_{frame}.npy")
    write_images(tmp_path, [np.eye(4)] * 5, lambda frame: f"rgb_pose_{frame}.npy")
    recordings.write_camera(tmp_path / "camera.json")
    assert opened(tmp_path).depth(2)[0, 0] == pytest.approx(2.002)
