import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from posevi import InputError, Pose
from posevi.datasets import Hints, open_sequence
from tests.datasets import made_up, recordings
from tests.datasets.bag_writer import bag
from tests.datasets.recordings import BASELINE_M, BODY_FROM_CAM, seconds, tiny, tiny_depths, turning


@pytest.fixture
def path(tmp_path):
    return tmp_path / "walk.bag"


def opened(path, **hints):
    return open_sequence(path, None, hints=Hints(**hints))


@pytest.mark.parametrize(
    ("storage", "encoding", "given"),
    [
        ("ros1", "mono8", "walk.bag"),
        ("ros1", "png", "."),
        ("sqlite3", "png", "walk"),
        ("sqlite3", "mono8", "walk/walk.db3"),
        ("mcap", "mono8", "walk"),
        ("mcap", "png", "walk/walk.mcap"),
    ],
)
def test_a_stereo_pair_is_found_with_its_calibration_and_times(tmp_path, storage, encoding, given):
    with bag(tmp_path / ("walk.bag" if storage == "ros1" else "walk"), storage) as ros:
        ros.stereo(tiny(0), tiny(1), encoding=encoding)
    sequence = opened(tmp_path / given)
    assert (sequence.name, sequence.source, sequence.frames) == ("walk", "bag", (0, 1, 2, 3, 4))
    assert sequence.rig.right_from_left.translation == pytest.approx((-BASELINE_M, 0, 0))
    assert sequence.time(3) == seconds(3)
    with ThreadPoolExecutor(2) as pool:
        pairs = list(pool.map(sequence.stereo, (4, 0, 3, 1, 2)))
    assert np.array_equal(pairs[2], (made_up.picture(3, 0), made_up.picture(3, 1)))


def test_a_dropped_or_damaged_message_costs_its_own_frame_only(path):
    left, right = tiny(0, 12), tiny(1, 12)
    left[2], left[4], right[6] = None, made_up.png(4, 0)[:300], None
    with bag(path) as ros:
        ros.stereo(left, right, encoding="png")
    sequence = opened(path)
    assert 2 not in sequence.frames and sequence.time(2) == seconds(2)
    assert sequence.right(7)[0, 0] == 7 == sequence.left(7)[0, 0]
    with pytest.raises(InputError, match=r"4 on /stereo/left/image_raw/compressed.*truncated"):
        sequence.left(4)
    with pytest.raises(InputError, match="no right image"):
        sequence.right(6)


def realsense(ros, aligned=True):
    wider = made_up.K * [[0.7], [0.7], [1]]
    ros.images("/cam/color/image_raw", [np.dstack([one] * 3) for one in tiny(0)], "rgb8")
    ros.camera_info("/cam/color/camera_info")
    ros.images("/cam/depth/image_rect_raw", tiny_depths(level=3000), "16UC1", "depth")
    ros.camera_info("/cam/depth/camera_info", wider, frame_id="depth")
    if aligned:
        ros.images("/cam/aligned_depth_to_color/image_raw", tiny_depths(), "16UC1")
        ros.camera_info("/cam/aligned_depth_to_color/camera_info")


def test_the_registered_depth_is_chosen_unless_stereo_is_there_too(path):
    with bag(path) as ros:
        realsense(ros)
        ros.stereo(tiny(0), tiny(1))
    assert opened(path).depths == ("stereo",)
    sequence = opened(path, depth="image")
    assert sequence.depth(2)[0, 0] == pytest.approx(2.002) and sequence.left(2)[0, 0] == 2
    named = opened(path, topics=("cam/color/image_raw", "/cam/depth/image_rect_raw"))
    assert named.depth(2)[0, 0] == pytest.approx(3.002)
    with pytest.raises(InputError, match=r"no images on /nowhere\. Its image topics are: /cam/"):
        opened(path, topics=("/nowhere", "/cam/color/image_raw"))


def test_depth_of_another_view_is_refused_without_its_transform(path):
    with bag(path) as ros:
        realsense(ros, aligned=False)
    for camera in ((), (recordings.write_camera(path.with_name("camera.json")),)):
        with pytest.raises(InputError, match="not registered"):
            opened(path, camera=camera)


def test_the_right_camera_and_the_truth_may_be_placed_by_static_transforms(path):
    left_from_right = Pose.from_opencv((0, 0.01, 0), (0.064, 0, 0))
    with bag(path) as ros:
        ros.stereo(tiny(0), tiny(1), baseline=0)
        ros.static(("body", "left", BODY_FROM_CAM), ("left", "right", left_from_right))
        for frame in range(5):
            body = turning(frame) @ BODY_FROM_CAM.inverse()
            ros.publish("/ground_truth", frame, ros.transform(frame, "world", "body", body))
    sequence = opened(path)
    assert np.allclose(sequence.rig.right_from_left.inverse().matrix, left_from_right.matrix)
    assert np.allclose(sequence.truth(3).matrix, turning(3).matrix)


def test_what_a_bag_does_not_say_is_asked_for(path, tmp_path):
    with bag(path) as ros:
        ros.images("/front", tiny(0))
        ros.images("/back", tiny(1))
    with pytest.raises(InputError, match=r"(?s)--topics LEFT,RIGHT.*/back: 5 images.*/front"):
        opened(path)
    with pytest.raises(InputError, match=r"no camera_info beside /front.*--camera"):
        opened(path, topics=("/front", "/back"))
    rig = recordings.write_rig(tmp_path / "rig.json")
    assert opened(path, topics=("/front", "/back"), camera=(rig,)).right(1)[0, 1] == 1


def test_two_topics_with_idle_names_are_told_apart_by_their_content(tmp_path):
    with bag(tmp_path / "stereo.bag") as ros:
        for name, camera in (("port", 0), ("aft", 1)):
            ros.images(f"/{name}/pictures", tiny(camera))
            ros.camera_info(f"/{name}/camera_info", x=camera * BASELINE_M)
    assert [image[0, 1] for image in opened(tmp_path / "stereo.bag").stereo(1)] == [0, 1]
    with bag(tmp_path / "rgbd.bag") as ros:
        ros.images("/eye/pictures", tiny(0))
        ros.images("/distances", tiny_depths(), "16UC1")
        ros.camera_info("/eye/camera_info")
    assert opened(tmp_path / "rgbd.bag").depth(0)[0, 0] == 2


def test_a_pair_without_a_baseline_needs_one(path):
    with bag(path) as ros:
        ros.stereo(tiny(0), tiny(1), baseline=0)
    with pytest.raises(InputError, match="does not place"):
        opened(path)
    assert opened(path, baseline_m=0.05).rig.baseline_m == pytest.approx(0.05)


def test_a_cut_bag_and_a_missing_extra_are_named(path, monkeypatch):
    with bag(path) as ros:
        ros.stereo(tiny(0), tiny(1))
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"Cannot read the bag .*reindex"):
        opened(path)
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(InputError, match="pip install rosbags"):
        opened(path)


@pytest.mark.parametrize("given", ["", "walk.db3"])
def test_sqlite_takes_any_path(tmp_path, given):
    with bag(tmp_path / "walk", "sqlite3") as ros:
        ros.stereo(tiny(0), tiny(1))
    odd = (tmp_path / "walk").rename(tmp_path / "run #2 at 100%25")
    assert opened(odd / given).left(3)[0, 0] == 3


@pytest.mark.parametrize("storage", ["ros1", "mcap"])
def test_a_bag_is_read_in_one_pass(tmp_path, storage, monkeypatch):
    path = tmp_path / ("walk.bag" if storage == "ros1" else "walk")
    with bag(path, storage) as ros:
        ros.stereo(tiny(0, 150), tiny(1, 150))
    sequence, searches = opened(path), []
    from rosbags.highlevel import AnyReader

    search = AnyReader.messages
    monkeypatch.setattr(AnyReader, "messages", lambda *all: searches.append(1) or search(*all))
    for frame in range(150):
        assert sequence.left(frame)[0, 0] == frame
        if frame % 7 == 6:
            assert sequence.right(frame - 5)[0, :2].tolist() == [frame - 5, 1]
    assert len(searches) <= 2 and sequence.right(1)[0, 0] == 1
