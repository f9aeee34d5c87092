import cv2
import numpy as np
import pytest

from posevi.datasets import open_sequence
from posevi.errors import InputError
from posevi.estimation.method import SOLVERS
from posevi.evaluation.run_summary import summarise, true_poses
from posevi.odometry import final_refinement
from posevi.odometry.prefetching import plan, run_odometry
from posevi.odometry.steps import Settings
from posevi.tracking import problem
from tests import corridor
from tests.corridor import errors_m, image_file

DRIVE = range(7)


def run_on(root, span=slice(None), **settings):
    return run_odometry(open_sequence(root, "00"), Settings(**settings), span)


@pytest.mark.parametrize("solver", ["elgvi", "lgvi", "lm", "opencv"])
def test_every_solver_follows_the_drive(tmp_path, solver):
    run = run_on(corridor.write(tmp_path, DRIVE[:4]), solver=solver)
    assert errors_m(run.poses, DRIVE[:4]).max() < 0.015
    assert run.worst[0].rms_px == max(row.rms_px for row in run.statistics[1:])


def test_elgvi_solves_every_pose(tmp_path, monkeypatch):
    solvers, solve = set(), problem.solve

    def spy(*arguments):
        solvers.add(SOLVERS[int(arguments[6][0])])
        return solve(*arguments)

    monkeypatch.setattr(problem, "solve", spy)
    monkeypatch.delattr(cv2, "solvePnPRansac")
    run_on(corridor.write(tmp_path, DRIVE[:3]))
    assert solvers == {"elgvi"}


def test_the_colour_pair_gives_the_poses_of_camera_0(tmp_path, monkeypatch):
    monkeypatch.setattr(corridor, "OFFSETS", corridor.OFFSETS + np.outer((0, 0, 1, 1), (2, 0, 0)))
    monkeypatch.setattr(corridor, "render", corridor.render.__wrapped__)
    run = run_on(corridor.write(tmp_path, DRIVE[:4], cameras=(2, 3)))
    assert errors_m(run.poses, DRIVE[:4]).max() < 0.015  # the left camera's own are 6 cm off


@pytest.mark.parametrize("offset_px", [1.5, -1.5])
def test_a_misaligned_rig_is_measured_and_corrected(tmp_path, offset_px):
    def misalign(grey, frame, camera):
        return corridor.moved(grey, offset_px * camera, 0.8 * camera)

    run = run_on(corridor.write(tmp_path, DRIVE, misalign))
    found = run.misalignment.summary()
    assert abs(found["offset_px"] - offset_px) < 2 * found["offset_sd_px"] < 0.3
    assert found["vertical_px"] == pytest.approx(0.8, abs=0.1)
    assert errors_m(run.poses, DRIVE).max() < 0.04
    assert errors_m(run_on(tmp_path, calibrate=False).poses, DRIVE).max() > 0.2


def test_an_estimate_within_its_noise_is_reported_but_not_applied(tmp_path, monkeypatch):
    applied, adjust_all = [], final_refinement.adjust_all

    def spy(map, loss):
        applied.append(map.misalignment.disparity_px.tolist())
        return adjust_all(map, loss)

    monkeypatch.setattr(final_refinement, "adjust_all", spy)
    run = run_on(corridor.write(tmp_path, DRIVE[:4]))
    assert run.misalignment.steps
    assert applied == [[0, 0]]


def test_faulty_frames_are_bridged_and_marked(tmp_path):
    drive = range(11)
    corridor.write(tmp_path, drive)
    image_file(tmp_path, 0).write_bytes(image_file(tmp_path, 0).read_bytes()[:999])
    image_file(tmp_path, 3).unlink()
    cv2.imwrite(str(image_file(tmp_path, 4)), corridor.photo(0) * 0)
    image_file(tmp_path, 6, camera=1).unlink()
    cv2.imwrite(str(image_file(tmp_path, 8)), corridor.photo(0)[::-1])
    run = run_on(tmp_path)
    faults = {row.frame: row.status for row in run.statistics if row.status.is_fault}
    assert faults == {0: "corrupt", 3: "missing", 4: "blank", 6: "no_depth", 8: "lost"}
    assert errors_m(run.poses, drive).max() < 0.03


def test_tracking_restarts_after_a_cut(tmp_path):
    def cut(grey, frame, camera):
        return grey[::-1] if frame >= 3 else grey

    run = run_on(corridor.write(tmp_path, DRIVE, cut))
    assert [row.status for row in run.statistics[2:5]] == ["tracked", "lost", "tracked"]
    assert errors_m(run.poses, DRIVE).max() < 0.1


def test_a_foreign_pair_costs_only_its_own_frame(tmp_path):
    def foreign(grey, frame, camera):
        return grey[::-1] if frame == 3 else grey

    run = run_on(corridor.write(tmp_path, DRIVE, foreign))
    assert [row.frame for row in run.statistics if row.status.is_fault] == [3]
    assert (run.statistics[4].status, run.restarts) == ("relocalised", [])
    assert errors_m(run.poses, DRIVE).max() < 0.02


def test_a_long_gap_that_cannot_be_matched_keeps_the_speed(tmp_path):
    def cut(grey, frame, camera):
        return grey[::-1] if frame >= 3 else grey

    corridor.write(tmp_path, [0, 1, 2, 20, 21], cut)
    for camera in (0, 1):
        for frame in (3, 4):
            image_file(tmp_path, frame, camera).rename(image_file(tmp_path, frame + 17, camera))
    run = run_on(tmp_path)
    assert run.restarts == [20]
    assert errors_m(run.poses, range(22)).max() < 0.3


def test_standing_still_adds_no_drift(tmp_path):
    places = [0, 1, *[2] * 12, 3]
    run = run_on(corridor.write(tmp_path, places))
    assert len({row.ref for row in run.statistics[3:]}) == 1
    assert np.ptp(run.poses[2:-1, :3, 3], axis=0).max() < 0.006
    assert errors_m(run.poses, places).max() < 0.015


@pytest.mark.parametrize(
    ("places", "first", "speed_px"), [(range(4), 0, 0), (range(5), 2, 9), ([0] * 5, 2, 2)]
)
def test_a_lorry_across_half_the_image_does_not_capture_the_pose(tmp_path, places, first, speed_px):
    def add_lorry(grey, frame, camera):
        grey, left = grey.copy(), 150 + speed_px * frame - 30 * camera
        if frame >= first:
            grey[15:-15, left : left + 400] = corridor.texture(1)[:210, :400]
        return grey

    run = run_on(corridor.write(tmp_path, places, add_lorry))
    assert errors_m(run.poses, places).max() < 0.04


def test_a_range_includes_missing_frames_but_not_long_gaps(tmp_path):
    corridor.write(tmp_path, DRIVE[:5])
    image_file(tmp_path, 2).rename(image_file(tmp_path, 5000))
    sequence = open_sequence(tmp_path, "00")
    assert plan(sequence, Settings(), slice(0, 3)) == [0, 1, 2]
    assert plan(sequence, Settings(), slice(1, None)) == [1, 2, 3, 4, 5000]
    with pytest.raises(InputError, match="holds frames 0-1, 3-4, 5000"):
        plan(sequence, Settings(), slice(9, 20))


@pytest.mark.parametrize(
    ("seq", "percent", "deg_per_100m"), [("00", 1.5, 0.8), ("01", 2.0, 2.5), ("04", 0.8, 0.7)]
)
def test_kitti_drift(kitti, seq, percent, deg_per_100m):
    sequence = open_sequence(kitti, seq)
    run = run_odometry(sequence, Settings())
    summary = summarise(run, true_poses(run, sequence))
    assert summary["drift"]["translation_percent"] < percent
    assert summary["drift"]["rotation_deg_per_100m"] < deg_per_100m
    assert not summary["faults"]


def test_a_raw_drive_ends_near_its_oxts_pose(real_data):
    sequence = open_sequence(real_data / "kitti/raw", None)
    run = run_odometry(sequence, Settings())
    summary = summarise(run, true_poses(run, sequence))
    assert summary["end_error_m"] < 0.03 * summary["distance_m"]
