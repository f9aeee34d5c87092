import numpy as np
import pytest

from posevi.datasets.frame_numbers import runs
from posevi.datasets.truth import Truth
from posevi.formats.trajectories import Trajectory
from posevi.geometry import so3
from tests.datasets.recordings import turning


def measured(speed, count=200):
    rng = np.random.default_rng(0)
    turns = np.cumsum(rng.normal((0, 0.004 * speed, 0), 0.001, (count, 3)), axis=0)
    positions = np.cumsum(rng.normal((0, 0, speed), 0.002, (count, 3)), axis=0)
    return turns, positions


def truth_of(turns, positions):
    pairs = zip(turns, positions, strict=True)
    return Truth(np.array([np.column_stack([so3.exp(turn), at]) for turn, at in pairs]))


def test_a_bridged_gap_is_found():
    turns, positions = measured(0.8)
    for values in (turns, positions):
        values[50:66] = np.linspace(values[50], values[65], 16)
    assert runs(truth_of(turns, positions).interpolated) == [(50, 65)]


@pytest.mark.parametrize(("speed", "count"), [(0, 200), (0.8, 200), (2.7, 200), (1, 2), (1, 1)])
def test_standing_and_steady_driving_raise_no_alarm(speed, count):
    assert not truth_of(*measured(speed, count)).interpolated


def test_the_stretches_of_real_ground_truth(kitti):
    found = {
        name: runs(Truth(np.loadtxt(kitti / f"poses/{name}.txt").reshape(-1, 3, 4)).interpolated)
        for name in ("00", "01", "04")
    }
    stretches = [(0, 14), (346, 361), (1912, 1928), (2274, 2289), (2943, 2960), (2965, 2979)]
    assert found == {"00": stretches, "01": [], "04": []}


def test_a_frame_gets_a_true_pose_only_between_near_ones_or_beside_one():
    known = np.array([0.0, 0.1, 0.2, 1.0, 1.1])
    track = Trajectory("truth", np.array([turning(10 * time).matrix for time in known]), known)
    truth = Truth.at_times(np.array([-0.5, -0.005, 0.13, 0.205, 0.6, 1.1, 1.2]), track)
    assert truth.frames == [1, 2, 3, 5]
    assert np.allclose(truth.pose(2).matrix, turning(1.3).matrix, atol=1e-5)
    assert np.allclose(truth.pose(3).matrix, turning(2).matrix)
