import struct
import sys

import cv2
import numpy as np
import pytest

from posevi import InputError
from posevi.formats.video import Video
from posevi.render.pictures import write_video


@pytest.fixture
def clip(tmp_path):
    frame = np.zeros((48, 64, 3), np.uint8)
    frame[:16, :16] = 255
    write_video(tmp_path / "clip.mp4", [frame] * 5, 25)
    return tmp_path / "clip.mp4"


def test_frames_come_with_their_times(clip):
    times, photos = zip(*Video(clip).frames(), strict=True)
    assert times == pytest.approx(np.arange(5) / 25)
    assert {photo.size for photo in photos} == {(64, 48)}


def test_a_phones_upright_video_keeps_its_stored_pixels(clip):
    content = bytearray(clip.read_bytes())
    matrix = content.index(b"tkhd") + 44
    quarter_turn_clockwise = 0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30
    content[matrix : matrix + 36] = struct.pack(">9i", *quarter_turn_clockwise)
    clip.write_bytes(content)
    _, photo = next(Video(clip).frames())
    assert photo.size == (64, 48)
    assert photo.upright().image[4, -4] > 200


def test_a_damaged_video_is_refused(clip):
    clip.write_bytes(clip.read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        list(Video(clip).frames())


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi"])
def test_the_frames_after_a_damaged_stretch_are_read(tmp_path, suffix):
    path, noise = tmp_path / f"clip{suffix}", np.random.default_rng(0)
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), 30, (160, 120))
    for _ in range(40):
        writer.write(noise.integers(0, 255, (120, 160, 3), np.uint8))
    writer.release()
    assert all(photo for _, photo in Video(path).every_frame())
    content = np.fromfile(path, np.uint8)
    content[int(0.4 * len(content)) : int(0.6 * len(content))] = 0
    content.tofile(path)
    times, photos = zip(*Video(path).every_frame(), strict=True)
    assert times == pytest.approx(np.arange(40) / 30, abs=2e-3)
    assert 4 < photos.count(None) < 16
    assert len(list(Video(path).frames())) == 40 - photos.count(None)


@pytest.mark.parametrize("name", ["Recording at 9.41.00\u202fAM", "a\xa0b \u200e\u5199\u771f"])
def test_a_name_may_hold_any_character(clip, name):
    assert len(list(Video(clip.rename(clip.with_stem(name))).frames())) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_a_path_that_is_not_unicode_is_refused_before_opencv_crashes(clip):
    (folder := clip.with_name("caf\udce9")).mkdir()
    with pytest.raises(InputError, match="not valid UTF-8"):
        Video(clip.rename(folder / clip.name))
    with pytest.raises(InputError, match="not valid UTF-8"):
        write_video(folder / "seen.mp4", [np.zeros((48, 64, 3), np.uint8)])
