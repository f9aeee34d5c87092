"""The gradient, the metric and the steps, each against its definition."""

from itertools import islice

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from posevi import Camera
from posevi.bundle.integrator import SCHEDULE, START_TIME, H, cycle
from posevi.bundle.metric import kinetic
from posevi.bundle.metric.kinetic import KineticMetric
from posevi.bundle.scene import SceneState, advance
from posevi.estimation.losses import LOSSES
from scripts.benchmarks.bundle_scenes import film_track, object_scan
from tests.bundle.scenes import CAMERA, exact, problem_of

TINY = {
    "points eliminated": lambda: object_scan(5, 15, 9, noise=0.001),
    "views eliminated": lambda: film_track(12, 9, noise=0.0005),
}
LENSES = [
    CAMERA,
    Camera.from_opencv([[800, 2, 5], [0, 790, -3], [0, 0, 1]], [-0.1, 0.02, 1e-3, -1e-3, 0.01]),
    Camera.from_opencv(CAMERA.K, [0.02, -0.01, 0, 0], "fisheye"),
]


def moved(scene, step):
    end = SceneState(*map(np.empty_like, scene))
    advance(scene, step, np.zeros_like(step), end)
    return end


def free_directions(problem):
    return np.eye(problem.sections.size)[~problem.constant]


def factored(problem, full=True, damping=0.0):
    metric = KineticMetric(problem)
    here = metric.linearise(problem.start)
    metric.factor(full, damping, np.zeros(len(problem.sections.anchors)))
    return metric, here


def matrix_of(problem, metric):
    """The metric on the free coordinates, from impulses so small that its response is linear."""
    moves = [metric.move(1e-12 * d)[0][~problem.constant] / 1e-12 for d in free_directions(problem)]
    return np.linalg.inv(moves)


def with_everything(scene, camera):
    """Options that bring in each kind of term."""
    disparity = 400 / scene.in_cameras()[:, 2]
    disparity[::3] = np.nan
    cameras = [Camera(camera.K, camera.dist, camera.model) for _ in range(3)]
    return {
        "cameras": [cameras[view % 3] for view in range(len(scene.centres))],
        "weights": np.linspace(0.5, 2, len(scene.view)),
        "disparity": disparity,
        "baseline": 0.5,
        "refine": ("focal", "k1", "k2"),
        "fixed_views": [0],
        "fixed_points": [1],
    }


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("camera", LENSES)
def test_the_gradient_is_the_costs(monkeypatch, camera, loss):
    scene = TINY["points eliminated"]()
    problem = problem_of(monkeypatch, scene, loss=loss, **with_everything(scene, camera))
    derivatives = [
        (
            problem.evaluate(moved(problem.start, d)).cost
            - problem.evaluate(moved(problem.start, -d)).cost
        )
        / 2e-7
        for d in 1e-7 * free_directions(problem)
    ]
    gradient = problem.evaluate(problem.start).gradient[~problem.constant]
    assert gradient == pytest.approx(derivatives, rel=1e-5, abs=1e-7 * np.abs(gradient).max())


@pytest.mark.parametrize("everything", [False, True])
@pytest.mark.parametrize("shape", TINY)
def test_the_full_metric_is_the_hessian_of_an_exact_fit(monkeypatch, shape, everything):
    scene = exact(TINY[shape]())
    options = with_everything(scene, CAMERA) if everything else {"fixed_views": [0, 4]}
    problem = problem_of(monkeypatch, scene, **options)
    metric, _ = factored(problem)
    assert metric._solver.keeps_views == (shape == "points eliminated")
    hessian = (
        np.array(
            [
                problem.evaluate(moved(problem.start, d)).gradient
                - problem.evaluate(moved(problem.start, -d)).gradient
                for d in 1e-6 * free_directions(problem)
            ]
        )[:, ~problem.constant]
        / 2e-6
    )
    scales = np.outer(*[np.diag(hessian) ** -0.5] * 2)
    assert np.abs((matrix_of(problem, metric) - hessian) * scales).max() < 1e-4
    gauss_seidel = matrix_of(problem, factored(problem, full=False)[0])
    assert np.linalg.eigvalsh((gauss_seidel - hessian) * scales).min() > -1e-4


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize("shape", TINY)
def test_a_cycle_makes_the_discrete_action_stationary(monkeypatch, shape, full):
    monkeypatch.setattr(kinetic, "_ROTATION_TOLERANCE", 1e-10)
    problem = problem_of(monkeypatch, TINY[shape](), fixed_views=[0, 4])
    metric, start = factored(problem, full, damping=1e-3)
    steps = list(islice(cycle(problem, metric, start), 4))
    assert all(step.exact for step in steps)
    path, matrix = [start.scene, *(step.end.scene for step in steps)], matrix_of(problem, metric)
    p, C, lam = SCHEDULE

    def lagrangian(t, a, b):
        """The paper's L_d, with T_d = xi·M xi / 2 where xi is the step from a to b."""
        xi = b.coordinates - a.coordinates
        increments = a.rotations.reshape(-1, 3, 3).transpose(0, 2, 1) @ b.rotations.reshape(
            -1, 3, 3
        )
        xi[: 6 * problem.views].reshape(-1, 6)[:, :3] = (
            2 * Rotation.from_matrix(increments).as_quat(True)[:, :3]
        )
        kinetic_term = (
            (t + H / 2) ** (lam * p + 1)
            / p
            / H
            * xi[~problem.constant]
            @ matrix
            @ xi[~problem.constant]
            / 2
        )
        theta = C * p * np.array([t, t + H]) ** ((lam + 1) * p - 1)
        return kinetic_term - H / 2 * theta @ [problem.evaluate(s).cost for s in (a, b)]

    for k in (1, 2, 3):
        t, parts = START_TIME + k * H, []
        for d in 1e-7 * free_directions(problem):
            ahead, behind = moved(path[k], d), moved(path[k], -d)
            arriving = lagrangian(t - H, path[k - 1], ahead) - lagrangian(
                t - H, path[k - 1], behind
            )
            leaving = lagrangian(t, ahead, path[k + 1]) - lagrangian(t, behind, path[k + 1])
            parts.append((arriving, leaving))
        arriving, leaving = np.transpose(parts)
        assert np.abs(arriving + leaving).max() < 1e-6 * np.abs(arriving).max()
