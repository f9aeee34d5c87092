"""Which images are what: by their content, by their names, and by the flags."""

import logging
import shlex

import numpy as np
import pytest

from posevi import InputError
from posevi.datasets import Hints, open_sequence
from posevi.datasets.opening import find_recordings
from tests.datasets import recordings
from tests.datasets.recordings import WALL_K, wall, write_clip, write_images

LEFT, RIGHT = wall(), wall(disparity=9)
DEPTHS = [np.full((160, 240), 2000 + frame, np.uint16) for frame in range(4)]


def lay_out(root, series):
    for pattern, images in series.items():
        folder, _, name = pattern.rpartition("/")
        write_images(root / folder, images, name.format)


def opened(root, **hints):
    return open_sequence(root, None, hints=Hints(**hints))


def is_the_pair(sequence, right=RIGHT):
    return np.array_equal(sequence.stereo(2), (LEFT[2], right[2]))


@pytest.fixture
def stereo(tmp_path):
    recordings.write_rig(tmp_path / "rig.json", WALL_K)
    return tmp_path


@pytest.fixture
def rgbd(tmp_path):
    recordings.write_camera(tmp_path / "camera.json", WALL_K)
    return tmp_path


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("port/{}.png", "starboard/{}.png"),
        ("master/x/y/{}.png", "follower/x/y/{}.png"),
        ("right/{}.png", "left/{}.png"),
        ("I2_{:03}.png", "I1_{:03}.png"),
        ("all/{}_b.png", "all/{}_a.png"),
    ],
)
def test_the_disparity_tells_left_from_right_whatever_the_names(stereo, caplog, left, right):
    caplog.set_level(logging.INFO, "posevi")
    lay_out(stereo, {left: LEFT, right: RIGHT, "other/{}.png": wall(seed=1)})
    assert is_the_pair(opened(stereo))
    _, images, _, right_images = shlex.split(caplog.messages[-2].partition(" as ")[2][:-1])
    folder = stereo / "all" if left.startswith("all") else stereo
    flags = {"images": images, "right_images": right_images, "camera": (stereo / "rig.json",)}
    assert is_the_pair(opened(folder, **flags))


def test_a_shifted_principal_point_does_not_exchange_the_cameras(tmp_path):
    K = WALL_K + np.array([[0, 0, 15], [0, 0, 0], [0, 0, 0]])
    recordings.write_rig(tmp_path / "rig.json", WALL_K, M2=K.tolist())
    lay_out(tmp_path, {"b/{}.png": LEFT, "a/{}.png": (right := wall(disparity=9 - 15))})
    with pytest.raises(InputError, match="Cannot tell which camera is the left one"):
        opened(tmp_path)
    (tmp_path / "b").rename(tmp_path / "left"), (tmp_path / "a").rename(tmp_path / "right")
    assert is_the_pair(opened(tmp_path), right)


def test_flags_are_obeyed_and_a_reversed_pair_is_pointed_out(stereo, caplog):
    lay_out(stereo, {"a [1]/{}.png": LEFT, "b/{}.png": RIGHT})
    sequence = opened(stereo, images=str(stereo / "b/*.png"), right_images="a [1]")
    assert np.array_equal(sequence.left(1), RIGHT[1]) and "Exchange them" in caplog.text


@pytest.mark.parametrize(
    "series",
    [
        {"a/{}.png": LEFT, "z/{}.png": DEPTHS},
        {"a/{}.png": LEFT, "z/{}.npy": [one / 1000 for one in DEPTHS], "p/{}.npy": [np.eye(4)] * 4},
        {"depth_camera_rgb/{}.png": LEFT, "depth_camera_z/{}.png": DEPTHS},
        {"{}.bmp": LEFT, "{}.png": DEPTHS},
        {"a/{}.png": LEFT, "z/{}.png": DEPTHS, "m/{}.png": [one // 128 for one in RIGHT]},
        {"rgb/{}.png": LEFT, "ir/{}.png": RIGHT, "z/{}.png": DEPTHS},
        {"rgb/{}.png": LEFT, "depth/{}.png": RIGHT, "depth/{}.npy": DEPTHS},
        {"rgb/{}.png": LEFT, "depth/{}.png": DEPTHS[::-1], "aligned_depth/{}.png": DEPTHS},
    ],
    ids=" ".join,
)
def test_depth_is_one_channel_of_many_bits(rgbd, series):
    lay_out(rgbd, series)
    sequence = opened(rgbd)
    assert np.array_equal(sequence.left(2), LEFT[2])
    assert sequence.depth(2)[5, 5] == pytest.approx(2.002)


@pytest.mark.parametrize(
    ("series", "flags"),
    [
        ({"take1/{}.png": LEFT, "take2/{}.png": wall(seed=1)}, "take1 --right-images take2"),
        ({"a/{}.png": LEFT, "b/{}.png": LEFT}, "a --right-images b"),
        ({"a/{}.png": LEFT, "disparity/{}.png": DEPTHS}, "a --right-images disparity"),
        ({"a/{}.png": LEFT, "y/{}.png": DEPTHS, "z/{}.png": DEPTHS}, "a --depth-images y"),
    ],
)
def test_in_doubt_the_series_are_listed_with_a_command(rgbd, series, flags):
    lay_out(rgbd, series)
    with pytest.raises(InputError, match="4 images, 240×160, 8-bit grey") as raised:
        opened(rgbd)
    assert str(raised.value).endswith(f"posevi odometry --data {rgbd} --images {flags}")


def test_the_calibration_may_lie_above_the_images(tmp_path):
    for name in ("monday", "tuesday"):
        lay_out(tmp_path / name / "data/images", {"0/{}.png": LEFT, "1/{}.png": RIGHT})
        recordings.write_rig(tmp_path / name / "data/rig.json", WALL_K)
    assert len(find_recordings(tmp_path)) == 2 and is_the_pair(opened(tmp_path))


def test_recordings_beside_each_other_are_not_mixed(tmp_path):
    for name, images in (("take1", LEFT), ("take2", RIGHT)):
        lay_out(tmp_path / name, {"rgb{}.png": images, "depth{}.png": DEPTHS})
    assert [one.name for one in find_recordings(tmp_path)] == ["take1", "take2"]


@pytest.mark.parametrize("order", [1, -1])
def test_side_by_side_images_are_halved(stereo, order):
    lay_out(stereo, {"{}.png": np.concatenate([LEFT, RIGHT][::order], axis=2)})
    assert is_the_pair(opened(stereo, side_by_side=True))


def test_a_stereo_pair_may_be_one_video_or_two(stereo):
    both = write_clip(stereo / "one/both.mp4", np.concatenate([LEFT, RIGHT], axis=2))
    write_clip(stereo / "two/b.mp4", LEFT), write_clip(stereo / "two/a.mp4", RIGHT)
    camera = (stereo / "rig.json",)
    for sequence in (
        opened(both, side_by_side=True, camera=camera),
        opened(stereo / "two", camera=camera),
        opened(stereo, images="two/b.mp4", right_images="two/a.mp4"),
    ):
        assert np.abs(np.subtract(sequence.stereo(2), (LEFT[2], RIGHT[2]), dtype=int)).mean() < 8
        assert sequence.frames == (0, 1, 2, 3) and sequence.time(2) == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("images", "words"),
    [("nowhere", "names no images"), ("*/0.png", "several folders"), ("a", r"l\*.png or r\*.png")],
)
def test_a_flag_that_names_no_one_series_is_refused(stereo, images, words):
    lay_out(stereo, {"a/l{}.png": LEFT, "a/r{}.png": RIGHT, "b/{}.png": LEFT, "c/{}.png": LEFT})
    with pytest.raises(InputError, match=words):
        opened(stereo, images=images, right_images="b")


def test_hidden_files_and_notes_are_ignored(rgbd):
    lay_out(rgbd, {"rgb/{}.png": LEFT, "depth/{}.png": DEPTHS, ".thumbnails/{}.png": LEFT})
    for name in ("._left.yaml", "rgb.txt", "depth.txt"):
        (rgbd / name).write_text("recorded on Monday")
    assert opened(rgbd).depth(2)[0, 0] == pytest.approx(2.002)
