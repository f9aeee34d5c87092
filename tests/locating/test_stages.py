import time

import numpy as np
import pytest

from posevi import Camera, Pose
from posevi.evaluation.pose_error import pose_error
from posevi.locating.stages import Observations, SolveOptions, convergence, locate, perturbed
from posevi.runtime.timing import timed

CAMERA = Camera.from_opencv([[600, 0, 640], [0, 600, 360], [0, 0, 1]])
TRUTH = Pose.from_opencv([0.1, -0.2, 0.05], [0.3, -0.1, 0.5])


def problem_with(wrong):
    rng = np.random.default_rng(0)
    seen = rng.uniform([-3, -2, 4], [3, 2, 9], (100, 3))
    pixels = CAMERA.project(seen) + rng.normal(0, 0.2, (100, 2))
    pixels[:wrong] = rng.uniform(0, 700, (wrong, 2))
    return Observations(TRUTH.inverse().apply(seen), pixels, CAMERA)


def test_the_solver_descends_from_the_start_on_ransacs_inliers():
    located = locate(problem_with(wrong=30), SolveOptions("lm"), lambda found: Pose.identity())
    assert located.inliers.tolist() == [False] * 30 + [True] * 70
    assert pose_error(located.result.cam_from_world, TRUTH).position < 0.01
    histories = convergence(located)
    assert list(histories) == ["lm", "elgvi", "lgvi"]
    for errors in histories.values():
        assert errors[0] > 50
        assert errors[-1] == pytest.approx(located.result.rms_px)


def test_refinement_cannot_turn_noise_into_a_pose():
    located = locate(problem_with(wrong=100), SolveOptions())
    assert located.result.status == "no_consensus"
    assert not located.has_pose


def test_a_perturbation_is_as_large_as_stated():
    assert pose_error(perturbed(TRUTH, 25, 3), TRUTH) == pytest.approx((3, 25))


def test_the_first_call_is_not_timed(monkeypatch):
    costs, clock = iter([20.0, 3.0]), [0.0]

    def call():
        clock[0] += next(costs)
        return "result"

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    assert timed(call) == ("result", 3.0)
