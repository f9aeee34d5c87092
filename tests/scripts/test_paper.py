"""The paper's experiments and the Wahba benchmark, cut short."""

import importlib
import re

import numpy as np
import pytest

from posevi import Camera, InputError


@pytest.fixture
def script():
    return lambda name: importlib.import_module(f"scripts.{name}")


def test_the_papers_power_laws_reproduce(script):
    experiments = script("paper.wahba_figures")
    run = experiments.trace(experiments.Wahba(0), experiments.LGVI(p=4, h=0.1), 3000)
    assert experiments.power(run.k, run.envelope) == pytest.approx(-2.3, abs=0.1)
    assert experiments.power(run.t, run.h) == pytest.approx(-1.6, abs=0.1)


def test_six_figures_are_written_and_the_progress_bar_fills(script, monkeypatch, tmp_path, capsys):
    figures, experiments, camera = map(
        script, ("paper.figures", "paper.wahba_figures", "paper.camera")
    )
    short = {"ORDER_STEPS": 100, "DISCRETISATION_END": 1.05}
    for name, value in short.items():
        monkeypatch.setattr(experiments, name, value)
    trace = experiments.trace
    monkeypatch.setattr(experiments, "trace", lambda p, m, _, *end: trace(p, m, 100, *end))
    monkeypatch.setattr(camera, "LONG_RUN", 100)
    lens = Camera.from_opencv([[500, 0, 320], [0, 500, 240], [0, 0, 1]])
    points = np.random.default_rng(0).uniform([-4, -3, 8], [4, 3, 20], (50, 3))
    scene = camera.Scene("a box", points, lens.project(points), lens, np.zeros((480, 640), "u1"))

    figures.redraw(tmp_path, experiments.Wahba(0), scene)

    assert [path.name[0] for path in sorted(tmp_path.glob("*.png"))] == list("123456")
    reported = re.findall(r"^  \S", capsys.readouterr().out, re.MULTILINE)
    assert len(reported) == experiments.CURVES + camera.CURVES


def test_the_papers_points_fit_the_identity(script, real_data):
    points3d, points2d, K = script("paper.points").load(real_data / "pnp/paper_516")
    assert np.abs(Camera.from_opencv(K).project(points3d) - points2d).max() < 0.1


def test_a_folder_without_the_points_is_named(script, tmp_path):
    with pytest.raises(InputError, match="Give the folder that holds"):
        script("paper.points").load(tmp_path)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_the_benchmark_times_every_solver_to_the_same_target(script):
    pytest.importorskip("pymanopt")
    benchmark = script("benchmarks.wahba")
    problem = benchmark.Wahba(0)
    for solver in benchmark.SOLVERS.values():
        steps, run = benchmark.iterations_needed(solver, problem), solver(problem)
        assert run(steps) < problem.least_cost + benchmark.TARGET < run(steps - 1)
