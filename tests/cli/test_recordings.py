"""Each command on the corridor, recorded in the layouts other than KITTI's."""

import json
import re

import numpy as np
import pytest

from posevi.formats.trajectories import format_tum, read_trajectory
from posevi.geometry.pose import power
from posevi.odometry.api import Odometry
from tests import corridor
from tests.datasets import recordings
from tests.datasets.bag_writer import bag
from tests.datasets.recordings import nanoseconds, seconds

FRAMES, K, BASELINE_M = range(5), corridor.CAMERA.K, 0.54


def photos(camera):
    return [corridor.photo(frame, camera, frame) for frame in FRAMES]


def depths(per_metre, dtype=np.uint16):
    metres = (corridor.render(frame)[1] for frame in FRAMES)
    return [np.where(one * per_metre < 65535, one * per_metre, 0).astype(dtype) for one in metres]


def euroc(root, left):
    world_from_cam = lambda frame: power(corridor.pose(1), frame)  # noqa: E731
    return recordings.write_euroc(root, left, photos(1), K, BASELINE_M, world_from_cam)


def stereo_folders(root, left):
    for side, images in (("left", left), ("right", photos(1))):
        deep = [None if one is None else one.astype(np.uint16) << 4 for one in images]
        recordings.write_images(root / side, deep, lambda frame: f"{nanoseconds(frame)}.png")
    recordings.write_rig(root / "rig.json", K, BASELINE_M)
    return root


def tum(root, left):
    recordings.write_tum(root, left, depths(5000), late_s=0, poses=corridor.truth(FRAMES))
    recordings.write_camera(root / "camera.json", K)
    return root


def rgbd_bag(root, left):
    with bag(root, "mcap") as ros:
        ros.images("/rgb/image_raw/compressed", left, "png")
        ros.images("/depth_registered/image", depths(1, np.float32), "32FC1")
        ros.camera_info("/rgb/camera_info", K, (corridor.WIDTH, corridor.HEIGHT))
    return root


@pytest.mark.parametrize("write", [euroc, stereo_folders, tum, rgbd_bag])
def test_a_run_bridges_a_missing_frame_keeps_the_times_and_resumes(cli, tmp_path, write):
    left = photos(0)
    left[2] = None
    command = "odometry", "--data", write(tmp_path / "walk", left)
    record = json.loads(cli(*command, "--out", "whole", "--json").out)
    assert [(fault["frame"], fault["status"]) for fault in record["faults"]] == [(2, "missing")]
    whole = read_trajectory(tmp_path / "whole/poses_tum.txt")
    assert whole.times == pytest.approx([seconds(frame) for frame in FRAMES], abs=1e-6, rel=0)
    assert corridor.errors_m(whole.poses, FRAMES).max() < 0.03
    assert record["ate_m"] < 0.02 if write in (euroc, tum) else record["ate_m"] is None

    def advance_or_stop(odometry, new, advance=Odometry.advance):
        if new.frame == 4:
            raise KeyboardInterrupt
        return advance(odometry, new)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Odometry, "advance", advance_or_stop)
        assert cli(*command).status == 130
    assert cli(*command, "--resume").status == 0
    resumed = read_trajectory(tmp_path / "results/walk/poses_tum.txt")
    assert np.array_equal(resumed.poses, whole.poses)


@pytest.mark.parametrize(("write", "depth"), [(euroc, "stereo"), (tum, "image")])
def test_estimate_scores_one_frame(cli, tmp_path, write, depth):
    done = cli("estimate", "--data", write(tmp_path / "walk", photos(0)), "--frame", 3, "--json")
    found = json.loads(done.out)
    assert (done.status, found["depth"], found["loss"]) == (0, depth, "squared")
    assert found["error"]["position"] < 0.02 and (tmp_path / "overlay.png").exists()


def test_info_and_compare_take_a_folder_of_several_layouts(cli, tmp_path):
    euroc(tmp_path / "sets/hall", photos(0))
    tum(tmp_path / "sets/desk", photos(0))
    (stereo_folders(tmp_path / "sets/own", photos(0)) / "rig.json").unlink()
    listing = cli("info", "--data", "sets").out
    assert "baseline 540 mm" in listing and "depth in 1/5000 m" in listing
    assert "Problem: Sequence own in sets/own needs a calibration" in listing
    done = cli("compare", "--data", "sets", "--solver", "lm", "--json")
    rows = [(run["sequence"], run["depth"], run["status"]) for run in json.loads(done.out)["runs"]]
    assert rows == [("desk", "image", "ok"), ("hall", "stereo", "ok"), ("own", "stereo", "failed")]
    assert json.loads(done.out)["runs"][0]["ate_m"] < 0.02


def test_a_wrong_unit_that_is_plausible_shows_against_the_truth(cli, tmp_path):
    done = cli("odometry", "--data", tum(tmp_path / "desk", photos(0)), "--depth-scale", 2500)
    assert done.status == 0 and "times the size of the true one" in done.err
    assert "--depth-scale" in done.err


def test_a_run_meets_its_truth_by_time_or_through_the_recording(cli, tmp_path):
    walk = euroc(tmp_path / "walk", photos(0))
    ate_m = json.loads(cli("odometry", "--data", walk, "--out", "run", "--json").out)["ate_m"]
    file = walk / "mav0/state_groundtruth_estimate0/data.csv"  # at five times the camera's rate
    flags = "--camera", walk / "mav0/cam0/sensor.yaml", "--json"
    for run in ("run", "run/poses_kitti.txt", "run/poses_tum.txt"):
        scores = json.loads(cli("evaluate", run, file, *flags, "--time-tolerance", 0.02).out)
        assert scores["paired_by"] == "time" and scores["ape_m"]["best_fit"]["rmse"] < 0.15
        scores = json.loads(cli("evaluate", run, walk, "--json").out)
        assert scores["ape_m"]["best_fit"]["rmse"] == pytest.approx(ate_m, abs=1e-6)
    assert "seems to be of hall" in cli("evaluate", "run", euroc(tmp_path / "hall", photos(0))).err
    file.unlink()
    assert "has no ground truth" in cli("evaluate", "run", walk).err


def test_a_run_without_times_says_how_it_met_a_timed_truth(cli, tmp_path):
    walk = recordings.write_folders(tmp_path / "walk", photos(0), photos(1), K, BASELINE_M)
    cli("odometry", "--data", walk, "--out", "run", "--frames", "0:3")
    (tmp_path / "truth.txt").write_text(format_tum(corridor.truth(FRAMES), np.arange(5) / 2))
    assert "was taken for a frame" in cli("evaluate", "run", "truth.txt").out
    assert "--frames 0:3" in cli("odometry", "--data", walk, "--out", "run", "--resume").err


def test_the_summary_gives_the_distance_that_the_depth_unit_implies(cli, tmp_path):
    command = "odometry", "--data", tum(tmp_path / "desk", photos(0)), "--overwrite"
    said = (cli(*command, *flags).out for flags in ((), ("--depth-scale", 2500)))
    usual, doubled = (float(re.search(r"typically (\S+) m", text)[1]) for text in said)
    assert doubled == pytest.approx(2 * usual, rel=0.01)


def test_a_rig_far_off_its_calibration_is_a_warning(cli, tmp_path):
    for shift_px in (0, 4):
        right = [np.roll(one, -shift_px, axis=1) for one in photos(1)]
        walk = recordings.write_folders(tmp_path / f"{shift_px}", photos(0), right, K, BASELINE_M)
        assert ("which is a lot" in cli("odometry", "--data", walk).err) == bool(shift_px)


def test_cameras_that_count_from_different_numbers_are_a_warning(cli, tmp_path):
    walk = recordings.write_folders(tmp_path / "walk", photos(0), [None, *photos(1)], K, BASELINE_M)
    done = cli("compare", "--data", walk, "--solver", "lm")
    assert done.err.count("numbered from 0 and from 1") == 1


def test_estimate_suits_its_threshold_to_the_camera(cli, tmp_path):
    assert "chosen from the noise" in cli("estimate", "--data", tum(tmp_path / "a", photos(0))).out


def test_compare_warns_of_interpolated_truth(cli, real_data):
    flags = "--seq", "00,04", "--frames", "0:3", "--solver", "lm"
    done = cli("compare", "--data", real_data / "kitti", *flags)
    assert "of 00 is interpolated" in done.err and "of 04" not in done.err
