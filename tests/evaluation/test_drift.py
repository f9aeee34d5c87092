import numpy as np
import pytest

from posevi import Pose
from posevi.evaluation.drift import kitti_drift, short_drift
from posevi.formats.trajectories import read_trajectory


def straight(distances, roll_deg_per_m=0.0):
    rolls = np.radians(roll_deg_per_m) * np.asarray(distances)
    poses = zip(rolls, distances, strict=True)
    return np.array([Pose.from_opencv([0, 0, roll], [0, 0, z]).matrix for roll, z in poses])


def test_a_stretch_ends_beyond_its_length_and_is_divided_by_that_length():
    drift = kitti_drift(straight(np.arange(122) * 1.02), straight(np.arange(122.0)))
    assert drift.stretches == 3  # from frames 0, 10 and 20, each 101 m long
    assert drift.translation_percent == pytest.approx(2.02)


def test_rotation_drift_is_in_degrees_per_100_m():
    estimate, truth = straight(np.arange(900.0), 0.01), straight(np.arange(900.0))
    by_length = kitti_drift(estimate, truth).by_length()
    assert list(by_length) == [100, 200, 300, 400, 500, 600, 700, 800]
    assert by_length[800].rotation_deg_per_100m == pytest.approx(801 / 800)
    assert short_drift(estimate, truth).rotation_deg_per_100m == pytest.approx(1)


def test_the_benchmarks_metric_needs_more_than_100_m():
    drive = straight(np.arange(101.0))
    assert kitti_drift(drive, drive) is None


def test_drift_does_not_depend_on_the_world(winding_drive):
    moved = Pose.from_opencv([1, 2, 0.3], [4e5, 5e6, 90]).matrix @ winding_drive.estimate
    here, there = (kitti_drift(e, winding_drive.truth) for e in (winding_drive.estimate, moved))
    assert there.translation_percent == pytest.approx(here.translation_percent)


def test_short_stretches_count_frames_not_rows():
    frames = np.r_[0:5, 20:23]
    drift = short_drift(straight(frames * 1.01), straight(frames * 1.0), frames)
    assert (drift.stretches, drift.translation_percent) == (3, pytest.approx(1))


def test_standing_still_does_not_divide_by_zero():
    distances = np.r_[np.zeros(40), np.arange(40.0)]
    drift = short_drift(straight(distances * 1.01), straight(distances))
    assert drift.translation_percent == pytest.approx(1)
    assert short_drift(straight(distances[:40]), straight(distances[:40])) is None


def test_orb_slam_on_sequence_00(real_data, kitti):
    files = real_data / "trajectories/KITTI_00_ORB.txt", kitti / "poses/00.txt"
    drift = kitti_drift(*(read_trajectory(file).poses for file in files))
    assert drift.translation_percent == pytest.approx(0.6997, abs=1e-4)
    assert drift.rotation_deg_per_100m == pytest.approx(0.2533, abs=1e-4)
