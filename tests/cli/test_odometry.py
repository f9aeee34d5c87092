import csv
import errno
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import cv2
import numpy as np
import pytest

import posevi
from posevi.formats.colmap_models import read_model
from posevi.formats.trajectories import read_trajectory
from posevi.odometry import run_folder
from posevi.odometry.api import Odometry
from posevi.odometry.journal import Journal
from tests import corridor

PLACES = [0, 1, 2, 2, 2, 3, 4]
RESULTS = ["frames.csv", "poses_kitti.txt", "poses_tum.txt", "run.json", "trajectory.png"]


@pytest.fixture
def data(tmp_path):
    return corridor.write(tmp_path / "kitti", PLACES)


@pytest.fixture
def odometry(cli, data):
    return lambda *flags: cli("odometry", "--data", data, "--seq", "00", *flags)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results/00"


@pytest.fixture
def interrupted(odometry, monkeypatch):
    """Leaves a run that Ctrl-C stopped at frame 4, while the camera stood still."""
    advance = Odometry.advance

    def advance_or_stop(tracker, prepared):
        if prepared.frame == 4:
            raise KeyboardInterrupt
        return advance(tracker, prepared)

    with monkeypatch.context() as patch:
        patch.setattr(Odometry, "advance", advance_or_stop)
        return odometry()


@contextmanager
def tracked_frames():
    frames, advance = [], Odometry.advance
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Odometry, "advance", lambda o, new: frames.append(new.frame) or advance(o, new)
        )
        yield frames


def poses_in(folder):
    return read_trajectory(folder / "poses_kitti.txt").poses


def assert_resumes_exactly(odometry, out):
    assert odometry("--resume").status == odometry("--out", out / "whole").status == 0
    for name in ("poses_kitti.txt", "poses_tum.txt"):
        assert (out / name).read_text() == (out / "whole" / name).read_text()


def test_writes_its_results_and_lists_faults(odometry, data, out):
    corridor.image_file(data, 3).write_bytes(b"=cmd()")
    done = odometry("--video")
    assert (done.status, "Tracking" in done.err) == (0, False)
    assert "corrupt: frame 3" in done.out
    assert "agree with its calibration" in done.out and "mm RMS from the ground truth" in done.out
    assert sorted(path.name for path in out.iterdir()) == sorted([*RESULTS, "overlay.mp4"])
    assert corridor.errors_m(poses_in(out), PLACES).max() < 0.02
    rows = list(csv.DictReader((out / "frames.csv").read_text().splitlines()))
    assert [row["status"] for row in rows[:4]] == ["start", "tracked", "tracked", "corrupt"]
    assert float(rows[1]["rms_px"]) < 0.5
    assert cv2.VideoCapture(str(out / "overlay.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == len(PLACES)
    assert cv2.imread(str(out / "trajectory.png")).std() > 0


def test_a_range_is_recorded_and_evaluated_against_the_right_rows(cli, odometry, data, out):
    record = json.loads(odometry("--frames", "4:", "--no-calibrate", "--json").out)
    assert record == json.loads((out / "run.json").read_text())
    assert (record["frames"], record["misalignment"]) == ([4, 5, 6], None)
    assert record["versions"]["posevi"] == posevi.__version__
    scores = json.loads(cli("evaluate", out, data / "poses/00.txt", "--json").out)
    assert scores["rpe_m"]["max"] < 0.01


def test_evo_opens_both_pose_files(odometry, out):
    files = pytest.importorskip("evo.tools.file_interface")
    odometry()
    kitti = files.read_kitti_poses_file(out / "poses_kitti.txt")
    tum = files.read_tum_trajectory_file(out / "poses_tum.txt")
    assert kitti.check()[0]
    assert tum.check()[0]
    assert np.allclose(kitti.poses_se3, tum.poses_se3, atol=1e-7)


def test_ground_truth_does_not_reach_the_trajectory(odometry, data, out):
    odometry("--frames", ":3")
    (data / "poses/00.txt").write_text("damaged")
    done = odometry("--frames", ":3", "--out", out / "blind")
    assert "ground truth is not used" in done.err
    assert np.array_equal(poses_in(out), poses_in(out / "blind"))


def test_results_are_replaced_only_when_asked(odometry, out):
    odometry("--frames", ":2", "--video")
    (out / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in out.iterdir()}
    refused = odometry("--frames", ":3")
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert "complete already" in odometry("--frames", ":2", "--resume").err
    assert {path: path.read_bytes() for path in out.iterdir()} == before
    assert odometry("--frames", ":3", "--overwrite").status == 0
    assert sorted(path.name for path in out.iterdir()) == sorted([*RESULTS, "notes.txt"])
    assert len(poses_in(out)) == 3


def test_the_map_is_saved_when_asked_and_goes_with_its_run(odometry, out):
    pytest.importorskip("pycolmap")
    assert odometry("--frames", ":3", "--save-points", "--save-model").status == 0
    assert (out / "map.ply").read_bytes().startswith(b"ply")
    assert len(read_model(out / "map_colmap").cameras()) == len(
        list(out.glob("map_colmap/images/*"))
    )
    assert odometry("--frames", ":2", "--overwrite").status == 0
    assert sorted(path.name for path in out.iterdir()) == RESULTS
    assert (
        "--overwrite --save-points" in odometry("--frames", ":2", "--resume", "--save-points").err
    )


def test_resumes_after_ctrl_c(odometry, interrupted, out):
    assert (interrupted.status, "--resume" in interrupted.err) == (130, True)
    assert corridor.errors_m(poses_in(out), PLACES[:4]).max() < 0.02
    assert "had solver elgvi, not lm" in odometry("--resume", "--solver", "lm").err
    assert "other frames" in odometry("--resume", "--frames", "1:").err
    assert "another calibration" in odometry("--resume", "--baseline", 0.5).err
    with tracked_frames() as frames:
        odometry("--resume")
    assert frames == [4, 5, 6]
    assert_resumes_exactly(odometry, out)


def test_resumes_just_after_a_lost_frame(odometry, data, out, request):
    for camera in (0, 1):
        cv2.imwrite(str(corridor.image_file(data, 3, camera)), corridor.photo(9, camera)[::-1])
    request.getfixturevalue("interrupted")
    assert_resumes_exactly(odometry, out)
    assert [fault["frame"] for fault in json.loads((out / "run.json").read_text())["faults"]] == [3]


def test_resumes_after_the_process_dies(odometry, data, out):
    script = (
        "import os, sys; from posevi.cli.app import main\n"
        "from posevi.odometry import api, run_folder\n"
        "advance, run_folder._SNAPSHOT_EVERY_S = api.Odometry.advance, 0\n"
        "run_folder._SNAPSHOT_SHARE = float('inf')\n"
        "def advance_or_die(odometry, new):\n"
        "    run_folder._SNAPSHOT_EVERY_S = float('inf') if new.frame >= 2 else 0\n"
        "    return os._exit(9) if new.frame == 5 else advance(odometry, new)\n"
        "api.Odometry.advance = advance_or_die\n"
        "main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, "odometry", "--data", data, "--out", out]
    assert subprocess.run(command, cwd=Path(posevi.__file__).parents[1]).returncode == 9
    assert len(poses_in(out)) == 5
    with tracked_frames() as frames:
        assert odometry("--resume").status == 0
    assert frames == [3, 4, 5, 6]  # those after the snapshot
    assert_resumes_exactly(odometry, out)


@pytest.mark.usefixtures("interrupted")
def test_a_damaged_snapshot_costs_only_time(odometry, out):
    with closing(Journal(out / "journal.sqlite")) as journal:
        journal.keep_snapshot(journal.snapshot()[:500])
    assert "tracked again" in odometry("--resume").err
    assert_resumes_exactly(odometry, out)


def test_resumes_after_a_full_disk(odometry, out, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(run_folder.RunFolder, "finish", fail)
        assert odometry().status == 2
    assert len(poses_in(out)) == len(PLACES)
    assert_resumes_exactly(odometry, out)


@pytest.mark.usefixtures("interrupted")
def test_a_journal_that_is_in_use_newer_or_damaged_is_refused(odometry, out):
    path = out / "journal.sqlite"
    with closing(Journal(path)):
        assert "Another run" in odometry("--overwrite").err
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 4")
    assert "newer posevi" in odometry("--resume").err
    path.write_bytes(b"not a database" * 99)
    assert "damaged" in odometry("--resume").err
    assert odometry("--overwrite").status == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--resume", "--overwrite"], "only one"),
        (["--frames", "3:4"], "two frames or more"),
        (["--depth", "lidar"], "Velodyne"),
        (["--out", "kitti/poses/00.txt/run"], "Cannot write"),
    ],
)
def test_bad_usage_writes_nothing(odometry, out, flags, words):
    done = odometry(*flags)
    assert (done.status, words in done.err, out.exists()) == (2, True, False)


def test_swapped_cameras_are_refused_at_once(odometry, data, out):
    left, right = (data / f"sequences/00/image_{camera}" for camera in (0, 1))
    for source, target in ((left, data / "aside"), (right, left), (data / "aside", right)):
        shutil.move(source, target)
    done = odometry()
    assert (done.status, "swapped" in done.err, out.exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("command", "name", "text", "words"),
    [
        ("estimate", "poses/00.txt", "1 2 3", "00.txt, line 1"),
        ("odometry", "sequences/00/times.txt", "0\n0.1\nsoon\n", "times.txt, line 3"),
        ("odometry", "sequences/00/times.txt", "0\n0.2\n0.1\n", "times.txt, line 3"),
        ("odometry", "sequences/00/times.txt", "0\n0.1\n", "times.txt ends at frame 1"),
    ],
)
def test_damaged_truth_or_times_are_only_a_warning(cli, tmp_path, command, name, text, words):
    (corridor.write(tmp_path / "kitti", range(3)) / name).write_text(text)
    done = cli(command, "--data", "kitti")
    assert (done.status, words in done.err) == (0, True)


@pytest.mark.usefixtures("interrupted")
def test_only_the_same_data_resumes_wherever_it_is(cli, data, tmp_path):
    other = corridor.write(tmp_path / "other", PLACES[::-1])
    refused = cli("odometry", "--data", other, "--resume")
    assert (refused.status, "other images" in refused.err) == (2, True)
    moved = data.rename(tmp_path / "moved")
    assert cli("odometry", "--data", moved, "--resume").status == 0
    late = cli("odometry", "--data", moved, "--resume", "--video")
    assert (late.status, "--overwrite --video" in late.err) == (2, True)


def test_a_run_that_is_mostly_bridged_is_written_but_fails(cli, tmp_path, out):
    data = corridor.write(
        tmp_path / "kitti", range(5), lambda grey, frame, camera: grey[::-1] if frame > 1 else grey
    )
    corridor.write_scan(data, 0, 0)
    for flags in ([], ["--resume"]):
        done = cli("odometry", "--data", data, "--depth", "lidar", *flags)
        assert (done.status, len(poses_in(out))) == (1, 5)
        assert "3 of 5 frames are bridged" in done.err and "no Velodyne scan" in done.err
    done = cli("compare", "--data", data, "--depth", "lidar", "--solver", "lm", "--json")
    assert (done.status, json.loads(done.out)["runs"][0]["status"]) == (1, "failed")


def test_every_third_frame_is_enough(odometry, data):
    for frame in (1, 2, 4, 5):
        corridor.image_file(data, frame).unlink()
    assert odometry().status == 0


def test_an_end_error_against_interpolated_truth_gets_a_warning(cli, kitti):
    for frames, warned in (("13:17", True), ("15:18", False)):
        done = cli("odometry", "--data", kitti, "--seq", "00", "--frames", frames, "--overwrite")
        assert ("interpolated" in done.err) == warned
