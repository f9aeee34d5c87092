import cv2
import numpy as np
import pytest

from posevi import Camera, Pose
from posevi.evaluation import baselines
from posevi.evaluation.pose_error import pose_error
from posevi.locating.stages import Observations, SolveOptions, locate

K = np.array([[600.0, 0, 640], [0, 620, 360], [0, 0, 1]])
SKEWED = K + np.array([[0, 40, 0], [0, 0, 0], [0, 0, 0]])
TRUTH = Pose.from_opencv([0.1, -0.2, 0.05], [0.3, -0.1, 0.5])
CAMERAS = {
    "pinhole": Camera.from_opencv(K),
    "distorted and skewed": Camera.from_opencv(SKEWED, [-0.2, 0.05, 0.001, -0.002, 0]),
    "double sphere": Camera.from_opencv(SKEWED, [-0.2, 0.58], "double_sphere"),
    "fisheye and skewed": Camera.from_opencv(SKEWED, [0.05, -0.01, 0.002, 0], "fisheye"),
}


def rows_for(camera=CAMERAS["pinhole"], count=100, wrong=0, **settings):
    rng = np.random.default_rng(0)
    seen = rng.uniform([-3, -2, 4], [3, 2, 9], (count, 3))
    pixels = camera.project(seen) + rng.normal(0, 0.1, (count, 2))
    pixels[:wrong] = rng.uniform(0, 700, (wrong, 2))
    located = locate(
        Observations(TRUTH.inverse().apply(seen), pixels, camera), SolveOptions(**settings)
    )
    return {row.name: row for row in baselines.run_baselines(located)}


@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_opencv_gets_a_problem_that_it_can_solve(camera):
    rows = rows_for(camera, wrong=30)
    assert len(rows) == 6
    for row in rows.values():
        assert row.failure is None
        assert row.rms_px < 0.5
        assert pose_error(row.cam_from_world, TRUTH).position < 0.02
        assert row.inliers == (pytest.approx(70, abs=2) if row.robust else None)


def test_opencv_is_not_given_the_points_that_no_pinhole_sees():
    camera = CAMERAS["double sphere"]
    seen = np.random.default_rng(0).uniform([-3, -2, 2], [3, 2, 9], (60, 3))
    seen[:3] = (4, 1, -0.5), (-3, 2, -0.2), (1, -4, -0.3)
    problem = Observations(TRUTH.inverse().apply(seen), camera.project(seen), camera)
    rows = baselines.run_baselines(locate(problem, SolveOptions(threshold_px=2.0)))
    assert all(row.rms_px < 0.01 for row in rows)
    assert [row.inliers for row in rows if row.robust] == [57, 57]


def test_no_ransac_when_every_point_is_trusted():
    assert not any(row.robust for row in rows_for(threshold_px=None).values())


def test_an_exception_is_a_row_that_says_so():
    rows = rows_for(count=5, threshold_px=None)  # ITERATIVE needs six points off a plane
    assert "cv2.error" in rows["ITERATIVE"].failure
    assert rows["SQPNP"].failure is None


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((False, None, None), "no pose"),
        ((True, np.full((3, 1), np.nan), np.zeros((3, 1))), "NaN"),
        ((True, np.zeros((3, 1)), np.array([[0.0], [0], [-50]])), "out of view"),
    ],
)
def test_a_wrong_answer_is_a_row_that_says_so(monkeypatch, answer, words):
    monkeypatch.setattr(cv2, "solvePnP", lambda *arguments, flags: answer)
    assert words in rows_for()["EPNP"].failure


def test_a_long_ransac_is_skipped(monkeypatch):
    monkeypatch.setattr(baselines, "MAX_PROJECTIONS", 10_000)
    assert rows_for(wrong=10)["solvePnPRansac"].failure is None
    assert "skipped" in rows_for(wrong=70)["solvePnPRansac"].failure


def test_a_huge_problem_is_skipped(monkeypatch):
    monkeypatch.setattr(baselines, "MAX_POINTS", 80)
    rows = rows_for(wrong=30)
    assert "skipped" in rows["USAC"].failure
    assert rows["SQPNP"].failure is None
