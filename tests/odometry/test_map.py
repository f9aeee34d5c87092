import sqlite3
from contextlib import closing
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

import posevi
from posevi import InputError, Odometry
from posevi.datasets import open_sequence
from posevi.evaluation.run_summary import summarise, true_poses
from posevi.mapping import map as maps
from posevi.odometry.prefetching import run_odometry
from posevi.odometry.steps import Settings
from tests import room
from tests.room import CAMERA, HALF_SIZE

COVERED = np.zeros((room.HEIGHT, room.WIDTH), np.uint8), None


def looking(*headings_deg):
    return [room.pose((0, one, 0), (0.002 * one, 0, 0)) for one in headings_deg]


def follow(frames, odometry=None):
    odometry = odometry or Odometry(CAMERA)
    return odometry, [odometry.track(image, depth=depth) for image, depth in frames]


def recording_of(frames):
    """What `Odometry.restore` needs of a `Sequence`."""
    return SimpleNamespace(
        frames=range(len(frames)),
        depths=("image",),
        left=lambda frame: frames[frame][0],
        depth=lambda frame: frames[frame][1],
        time=lambda frame: None,
        depth_time=lambda frame: None,
        require_partner=lambda frame: None,
    )


@pytest.fixture(scope="module")
def half_turn():
    poses = looking(*range(0, 181, 10))
    return poses, [room.render(pose) for pose in poses]


def test_the_way_back_uses_the_keyframes_of_the_way_there(half_turn):
    poses, frames = half_turn
    steps = follow(frames + frames[-2::-1])[1]
    assert sum(step.is_keyframe for step in steps[len(poses) :]) <= 1
    assert steps[-1].ref < len(poses) / 3
    assert np.less(
        room.errors([steps[0].world_from_cam, steps[-1].world_from_cam], poses[:1] * 2),
        (2e-3, 0.05),
    ).all()


def test_a_full_turn_ends_on_its_first_landmarks():
    poses = [room.pose((0, heading, 0)) for heading in range(0, 361, 12)]
    odometry = follow(map(room.render, poses))[0]
    first, last = (odometry._map.keyframes[i] for i in (0, -1))
    assert len(np.intersect1d(first.ids, last.ids)) > 50
    assert np.less(room.errors(odometry.trajectory(), poses), (0.01, 0.2)).all()


@pytest.mark.parametrize("blurred", [False, True])
def test_after_a_covered_lens_or_blur_the_camera_is_found_in_the_map(half_turn, blurred):
    poses, frames = half_turn
    useless = [(cv2.blur(image, (61, 31)), depth) for image, depth in frames[10:7:-1]]
    later = [room.pose((4, heading, 8), (0.1, 0.1, 0.2)) for heading in (35, 38)]
    gap = useless if blurred else [COVERED] * 3
    odometry, steps = follow([*frames, *gap, *map(room.render, later)])
    assert [step.status for step in steps[-2:]] == ["relocalised", "tracked"]
    assert odometry.restarts == []
    assert (
        room.errors([step.world_from_cam for step in steps[:1] + steps[-2:]], poses[:1] + later)[0]
        < 0.02
    )


def test_a_submap_begun_at_a_guess_is_joined_to_the_map_later():
    poses = looking(0, 5, 10, *range(130, 0, -10))
    odometry, steps = follow(map(room.render, poses[:6]))
    assert (steps[3].status, odometry.restarts) == ("lost", [3])
    follow(map(room.render, poses[6:]), odometry)
    assert odometry.restarts == []
    assert np.less(room.errors(odometry.trajectory(), poses), (0.015, 0.3)).all()


def test_another_room_is_not_taken_for_this_one(half_turn):
    poses, frames = half_turn
    odometry, steps = follow([*frames[:5], *(room.render(pose, seed=1) for pose in poses[:5])])
    assert "relocalised" not in [step.status for step in steps]
    assert odometry.restarts == [5]


def test_the_images_of_a_full_map_are_thinned_evenly(half_turn, monkeypatch):
    monkeypatch.setattr(maps, "MAX_IMAGES", 5)
    poses, frames = half_turn
    odometry, steps = follow(frames)
    with_image = [one.frame for one in odometry._map.keyframes if not one.picture.level]
    assert len(with_image) == 5 < len(odometry.keyframes) == sum(step.is_keyframe for step in steps)
    assert np.diff(with_image).max() <= 8
    assert np.less(room.errors(odometry.trajectory(), poses), (0.02, 0.5)).all()


@pytest.mark.parametrize("cut", [0, 1, 7, 9])
def test_a_snapshot_carries_on_digit_for_digit(half_turn, cut, monkeypatch):
    monkeypatch.setattr(maps, "MAX_IMAGES", 4)
    frames = [*half_turn[1][:6], COVERED, *half_turn[1][10:4:-1]]
    interrupted, resumed = follow(frames[:cut])[0], Odometry(CAMERA)
    resumed.restore(interrupted.snapshot(), recording_of(frames))
    interrupted.trajectory()  # which must change nothing
    ends = [follow(frames[cut:], one)[0].trajectory() for one in (interrupted, resumed)]
    assert repr(ends[0]) == repr(ends[1])


def test_a_damaged_snapshot_is_named(half_turn):
    stored = follow(half_turn[1][:2])[0].snapshot()
    with pytest.raises(InputError, match="damaged"):
        Odometry(CAMERA).restore(stored[:500] + b"?" + stored[501:], None)


def test_the_point_cloud_lies_on_the_walls(tmp_path):
    rig = room.rig(turn=(0.03, -0.05, 0.02), offset=(-0.2, 0.04, 0.03))
    odometry = Odometry(rig)
    for pose in looking(*range(0, 50, 10)):
        odometry.track(*room.pair(pose, rig))
    odometry.save_points(tmp_path / "map.ply")
    header, body = (tmp_path / "map.ply").read_bytes().split(b"end_header\n")
    points = np.frombuffer(body, [("position", "<f4", 3), ("colour", "u1", 3)])["position"]
    assert f"element vertex {len(points)}\n".encode() in header
    assert len(points) > 400
    assert np.percentile(np.abs((np.abs(points) - HALF_SIZE).max(axis=1)), 90) < 0.03


def test_a_new_picture_is_located_in_the_saved_model(half_turn, tmp_path):
    pytest.importorskip("pycolmap")
    follow(half_turn[1][:8])[0].save_model(tmp_path)
    pose = room.pose((3, 35, -4), (0.2, 0.05, 0.1))
    found = posevi.locate(room.render(pose)[0], CAMERA, model=tmp_path, images=tmp_path / "images")
    assert np.linalg.norm((found.cam_from_world @ pose).translation) < 0.03


def test_a_blurred_frame_is_located_against_a_sharp_keyframe(half_turn):
    poses, frames = (part[:3] for part in half_turn)
    blurred = cv2.GaussianBlur(frames[2][0], (0, 0), 3.5), frames[2][1]
    steps = follow([*frames[:2], blurred])[1]
    assert steps[2].inliers.sum() > 100
    assert np.less(room.errors([step.world_from_cam for step in steps], poses), (0.03, 0.6)).all()


@pytest.mark.parametrize(
    ("name", "frames", "limit_m"),
    [("euroc_MH_01", 40, 0.006), ("rgbd_dataset_freiburg1_rpy", 70, 0.017)],
)
def test_hand_held_recordings(real_data, name, frames, limit_m):
    sequence = open_sequence(real_data / "recordings" / name, None)
    run = run_odometry(sequence, Settings(depth=sequence.depths[0]), slice(frames))
    summary = summarise(run, true_poses(run, sequence))
    assert summary["ate_m"] < limit_m
    assert len(summary["faults"]) < 0.05 * frames
    assert {fault["status"] for fault in summary["faults"]} <= {"uncertain"}


def test_a_jerk_is_followed_and_not_the_old_velocity():
    poses = looking(0, 2, 4, 6, 16, 8, 9, 22)
    steps = follow(map(room.render, poses))[1]
    assert np.less(room.errors([step.world_from_cam for step in steps], poses), (0.01, 0.2)).all()


def test_a_saved_model_holds_only_what_fits(half_turn, tmp_path):
    pycolmap = pytest.importorskip("pycolmap")
    follow(half_turn[1][:10])[0].save_model(tmp_path)
    for folder in (tmp_path, tmp_path / "sparse/0"):
        model = pycolmap.Reconstruction(folder)
        assert len(model.points3D) > 200
        assert min(point.track.length() for point in model.points3D.values()) == 2
        assert max(point.error for point in model.points3D.values()) < 2


def test_a_snapshot_of_version_1_is_migrated(real_data, kitti):
    journal = (real_data / "released/551e54a/interrupted/journal.sqlite").resolve()
    with closing(sqlite3.connect(f"{journal.as_uri()}?immutable=1", uri=True)) as database:
        (stored,) = database.execute("SELECT content FROM snapshot").fetchone()
    sequence = open_sequence(kitti, "04")
    restored, fresh = Odometry(sequence.rig), Odometry(sequence.rig)
    restored.restore(stored, sequence)
    assert restored.last_frame > 0
    for frame in range(restored.last_frame + 1):
        fresh.advance(fresh.read(sequence, frame, "stereo"))
    assert repr(restored.trajectory()) == repr(fresh.trajectory())
