import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from posevi import InputError
from posevi.formats.video import Video
from posevi.formats.video_frames import VideoFrames
from tests.datasets.recordings import write_clip

COUNT = 100


@pytest.fixture
def clip(tmp_path):
    texture = np.random.default_rng(0).integers(0, 256, (12, 41), np.uint8)
    wide = np.kron(texture, np.ones((4, 4), np.uint8))
    return write_clip(tmp_path / "clip.mp4", [wide[:, i : i + 64] for i in range(COUNT)])


def in_order(clip):
    return [photo.image for _, photo in Video(clip).frames()]


def test_any_order_and_any_thread_gets_the_same_frames(clip):
    expected, video = in_order(clip), VideoFrames(clip)
    order = [*range(COUNT), 3, 90, 0, 50, 49, 99]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda number: video.frame(number, False), order))
    assert len(video) == COUNT and np.array_equal(found, [expected[number] for number in order])
    assert np.abs(video.frame(70, True).mean(2) - expected[70]).max() < 3


def test_reading_ahead_and_looking_back_decodes_each_frame_once(clip):
    video = VideoFrames(clip)
    for number in range(0, COUNT - 2, 2):
        for wanted in (number + 1, number, max(number - 9, 0)):
            video.frame(wanted, False)
    assert len(video._decoders) == 1


def test_the_times_of_a_variable_frame_rate_are_the_containers(clip):
    expected, content = in_order(clip), bytearray(clip.read_bytes())
    table = content.index(b"stts") + 8
    _, _, ticks = struct.unpack_from(">3I", content, table)
    content[table : table + 12] = struct.pack(">5I", 2, 50, ticks // 2, 50, 3 * ticks // 2)
    for box in (b"stts", b"stbl", b"minf", b"mdia", b"trak", b"moov"):
        start = content.rindex(box, 0, table) - 4
        struct.pack_into(">I", content, start, struct.unpack_from(">I", content, start)[0] + 8)
    clip.write_bytes(content)
    video = VideoFrames(clip)
    assert np.diff(video.times) == pytest.approx([0.02] * 50 + [0.06] * 49)
    assert np.array_equal(video.frame(80, False), expected[80])


def test_a_damaged_stretch_costs_its_frames_up_to_the_next_keyframe(clip):
    expected, content = in_order(clip), bytearray(clip.read_bytes())
    sizes = struct.unpack_from(f">{COUNT}I", content, content.index(b"stsz") + 16)
    start = content.index(b"mdat") + 4 + sum(sizes[:40])
    content[start : start + sum(sizes[40:43])] = bytes(sum(sizes[40:43]))
    clip.write_bytes(content)
    video, lost = VideoFrames(clip), []
    for number in range(COUNT):
        try:
            assert np.array_equal(video.frame(number, False), expected[number])
        except InputError as error:
            assert f"Frame {number} of {clip}" in str(error)
            lost.append(number)
    assert lost == list(range(40, 48))


def test_a_portrait_video_is_turned_upright(clip):
    expected, content = in_order(clip), bytearray(clip.read_bytes())
    quarter_turn_clockwise = 0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30
    struct.pack_into(">9i", content, content.index(b"tkhd") + 44, *quarter_turn_clockwise)
    clip.write_bytes(content)
    assert np.array_equal(VideoFrames(clip).frame(5, False), np.rot90(expected[5], -1))
