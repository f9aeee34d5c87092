"""Runs as the first release stored them, in format version 1."""

import hashlib
import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import posevi
from posevi.formats.documents import to_json
from posevi.formats.run_records import read_run
from tests import corridor

FRAMES = list(range(4))
SETTINGS = {
    "features": "lk",
    "depth": "stereo",
    "solver": "elgvi",
    "loss": "cauchy",
    "seed": 0,
    "calibrate": True,
}


@pytest.fixture
def data(tmp_path):
    return corridor.write(tmp_path / "kitti", FRAMES)


def digest(content):
    return hashlib.sha256(content).hexdigest()[:16]


def fingerprint(data):
    files = (corridor.image_file(data, frame, camera) for frame in FRAMES for camera in (0, 1))
    return digest(str([file.stat().st_size for file in files]).encode())


def write_record(out, data, **results):
    record = {
        "format_version": 1,
        "sequence": "00",
        "source": "kitti",
        "location": "elsewhere/sequences/00",
        "fingerprint": fingerprint(data),
        "settings": SETTINGS | {"colour": False},
        "rig": {"K": corridor.CAMERA.K.tolist(), "baseline_m": 0.54},
        "frames": FRAMES,
    }
    out.mkdir()
    (out / "run.json").write_text(json.dumps(record | results))


def test_an_interrupted_run_ends_as_an_unbroken_one_does(cli, data, tmp_path):
    write_record(tmp_path / "old", data, complete=False)
    with closing(sqlite3.connect(tmp_path / "old/journal.sqlite")) as journal:
        journal.executescript(
            """PRAGMA journal_mode = WAL; PRAGMA user_version = 1;
            CREATE TABLE steps (frame INTEGER PRIMARY KEY, step TEXT, matches BLOB);
            INSERT INTO steps VALUES (0, '{"kind": "Step", "frame": 0}', NULL);"""
        )
    done = cli("odometry", "--data", data, "--out", "old", "--resume")
    assert (done.status, "tracked again" in done.err) == (0, True)
    cli("odometry", "--data", data, "--out", "new")
    assert np.array_equal(*(read_run(tmp_path / name).poses for name in ("old", "new")))


def test_a_finished_run_is_shown_as_it_is(cli, data, tmp_path):
    write_record(tmp_path / "old", data, complete=True, distance_m=2.4, failure=None)
    before = (tmp_path / "old/run.json").read_text()
    done = cli("odometry", "--data", data, "--out", "old", "--resume", "--json")
    assert (done.status, json.loads(done.out)) == (0, json.loads(before))
    assert (tmp_path / "old/run.json").read_text() == before


def test_a_compared_run_is_taken_up_under_its_name(cli, data, tmp_path):
    truth = np.loadtxt(data / "poses/00.txt").reshape(-1, 3, 4)
    about = {"posevi": posevi.__version__, "sequence": "00", "settings": SETTINGS}
    inputs = {
        "location": str(data / "sequences/00"),
        "colour": False,
        "frames": [0, [[0, 3]]],
        "rig": [corridor.CAMERA.K, [-0.54, 0.0, 0.0]],
        "files": fingerprint(data),
        "truth": digest(truth.tobytes()),
    }
    scores = dict.fromkeys(("translation_percent", "rotation_deg_per_100m", "drift_over"))
    scores |= {"frames": 4, "faults": 0, "distance_m": 2.4, "position_rmse_m": 0.0}
    scores |= {"median_inliers": 400.0, "median_rms_px": 0.2, "ms_per_frame": 12.5}
    seen = {"frame": 1, "detected": [[9, 9]], "reprojected": [[9, 10]], "inliers": [True]}
    poses = corridor.truth(FRAMES)
    kept = {"scores": scores, "poses": poses, "rows_with_truth": FRAMES, "truth": poses}
    name = f"lk-stereo-elgvi-{digest(to_json(about | inputs).encode())}.json"
    (tmp_path / "old/runs").mkdir(parents=True)
    (tmp_path / "old/runs" / name).write_text(to_json(about | kept | {"worst": [seen]}))
    done = cli("compare", "--data", data, "--solver", "elgvi", "--out", "old", "--json")
    (run,) = json.loads(done.out)["runs"]
    assert (run["reused"], run["ms_per_frame"], run["ate_m"] < 1e-9) == (True, 12.5, True)


def test_the_files_of_a_real_release_resume(cli, real_data, kitti, tmp_path):
    stored = real_data / "released/5c040d5"
    shutil.copytree(stored / "interrupted", tmp_path / "run", copy_function=shutil.copyfile)
    (tmp_path / "run").chmod(0o755)
    assert cli("odometry", "--data", kitti, "--seq", "04", "--out", "run", "--resume").status == 0
    resumed, whole = read_run(tmp_path / "run"), read_run(stored / "finished")
    assert np.abs(resumed.poses - whole.poses).max() < 0.5
