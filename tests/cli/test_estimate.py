import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

import posevi


@pytest.fixture
def estimate(cli, excerpt):
    return lambda *flags: cli("estimate", "--data", excerpt, "--frame", 10, *flags)


def report_of(done):
    return json.loads(done.out, parse_constant=pytest.fail)


def test_the_demo_says_what_it_is_and_finds_the_true_pose(cli, tmp_path):
    done = cli("estimate", "--seq", "00", "--frame", 10)
    assert done.status == 0
    for words in ("demo drive", "--data", "cm", "iterations", "ITERATIVE", "solvePnPRansac"):
        assert words in done.out
    assert "interpolated" not in done.err
    assert cv2.imread(str(tmp_path / "overlay.png")).shape[0] > 2 * 370

    report = report_of(cli("estimate", "--seq", "00", "--frame", 10, "--json"))
    assert (report["source"], report["status"], report["solver"]) == ("demo", "ok", "elgvi")
    assert report["error"]["position"] < 0.005  # seen by the colour camera, which is not camera 0
    assert report["error"]["angle_deg"] < 0.02


@pytest.mark.parametrize("solver", ["elgvi", "lgvi", "lm"])
def test_each_solver_fits_as_well_as_opencvs_best(estimate, solver):
    report = report_of(estimate("--solver", solver, "--json"))
    assert (report["source"], report["solver"], report["ref"]) == ("kitti", solver, 9)
    best = min(row["rms_px"] for row in report["baselines"])
    assert report["rms_px"]["after"] == pytest.approx(best, rel=1e-6)
    assert report["rms_px"]["before"] > 10 * best


def test_every_start_leads_to_one_pose(estimate):
    starts = ["--init", "ransac"], [], ["--init", "perturbed"], ["--perturb", 20, 2]
    reports = [report_of(estimate(*flags, "--json")) for flags in starts]
    befores = [report["rms_px"]["before"] for report in reports]
    assert befores == sorted(set(befores))
    for report in reports:
        np.testing.assert_allclose(report["cam_from_ref"], reports[0]["cam_from_ref"], atol=1e-5)


def test_the_first_frame_refers_to_the_next(cli, excerpt):
    report = report_of(cli("estimate", "--data", excerpt, "--frame", 9, "--json"))
    assert report["ref"] == 10
    assert report["error"]["position"] < 0.005


def test_ground_truth_changes_only_the_errors(estimate, excerpt):
    informed = report_of(estimate("--json"))
    shutil.rmtree(excerpt / "poses")
    blind = report_of(estimate("--json"))
    assert blind["error"] is None
    assert blind["cam_from_ref"] == informed["cam_from_ref"]
    assert "error cm" not in estimate().out


def test_pictures_go_where_asked(estimate, tmp_path):
    assert estimate("--overlay", "new/o.jpg", "--plot", "c.svg").status == 0
    assert (tmp_path / "new/o.jpg").read_bytes().startswith(b"\xff\xd8")
    assert "elgvi" in (tmp_path / "c.svg").read_text(encoding="utf-8")
    assert not (tmp_path / "overlay.png").exists()


def test_divergence_is_a_status(estimate):
    done = estimate("--plain", "--h", 5, "--json", "--plot", "c.png")
    report = report_of(done)
    assert (done.status, report["status"], report["solver"]) == (1, "diverged", "plain elgvi")
    assert np.isfinite(report["cam_from_ref"]).all()
    assert "diverged" in done.err


def test_a_solver_that_is_stopped_early_is_not_ok(estimate):
    done = estimate("--max-iterations", 1)
    assert done.status == 1
    assert "1 iteration" in done.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--seq", "07"], "00"),
        (["--frame", 50], "9-11"),
        (["--ref", -1], "9-11"),
        (["--data", "nowhere"], "does not exist"),
        (["--overlay", "kitti/poses/00.txt/o.png"], "Cannot write"),
        (["--overlay", "o.gif"], ".png"),
        (["--plot", "overlay.png"], "different"),
        (["--p", 4], "--plain"),
        (["--plain", "--solver", "lm"], "elgvi"),
        (["--init", "ransac", "--perturb", 1, 1], "--init perturbed"),
        (["--perturb", "nan", 1], "--perturb"),
    ],
)
def test_bad_usage_gets_one_message(estimate, tmp_path, flags, words):
    done = estimate(*flags, "--json")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert words in done.err
    assert not (tmp_path / "overlay.png").exists()


def png(image):
    return cv2.imencode(".png", image.astype(np.uint8))[1].tobytes()


NOISE = np.random.default_rng(0).integers(0, 256, (376, 1241))
DAMAGE = {
    "truncated image": ("image_0/000010.png", lambda old: old[:5000], 2, "000010.png"),
    "broken calibration": ("calib.txt", lambda old: old[:100], 2, "calib.txt"),
    "mismatched pair": ("image_1/000009.png", lambda old: png(NOISE[:200]), 2, "000009.png"),
    "blank image": ("image_0/000010.png", lambda old: png(0 * NOISE), 1, "blank"),
    "too few matches": ("image_0/000010.png", lambda old: png(NOISE), 1, "Too few"),
}


@pytest.mark.parametrize(("name", "damage", "status", "words"), DAMAGE.values(), ids=DAMAGE)
def test_damaged_data_gets_one_message(estimate, excerpt, name, damage, status, words):
    file = excerpt / "sequences/00" / name
    file.write_bytes(damage(file.read_bytes()))
    done = estimate("--json")
    assert (done.status, done.err.count("\n")) == (status, 1)
    assert words in done.err
    if status == 1:
        assert report_of(done)["cam_from_ref"] is None


def test_a_closed_pipe_ends_the_module_quietly_and_nothing_slow_is_imported(excerpt):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "posevi.estimate", "--data", excerpt],
        env={
            **os.environ,
            "PYTHONPATH": os.pathsep.join([str(Path(posevi.__file__).parents[1]), *sys.path]),
        },
        stdout=writer,
        stderr=subprocess.PIPE,
        text=True,
    )
    os.close(writer)
    lines = done.stderr.splitlines()
    assert done.returncode == 141
    assert all(line.startswith("import time:") for line in lines)
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert not imported & {"matplotlib", "pykitti", "pandas", "dask", "scipy.spatial", "requests"}


def test_kitti_frame_10_warns_that_its_ground_truth_is_interpolated(cli, kitti):
    done = cli("estimate", "--data", kitti, "--seq", 0, "--frame", 10, "--json")
    report = report_of(done)
    assert report["truth_is_interpolated"]
    assert "interpolated" in done.err
    assert np.linalg.norm(report["tvec"]) == pytest.approx(0.815, abs=0.025)


@pytest.mark.parametrize("flags", [["--grey"], ["--colour"], ["--depth", "lidar"]])
def test_kitti_agrees_with_its_ground_truth(cli, kitti, flags):
    done = cli("estimate", "--data", kitti, "--seq", "04", "--frame", 2, "--json", *flags)
    assert report_of(done)["error"]["position"] < 0.03
    assert "interpolated" not in done.err
