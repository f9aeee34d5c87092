"""The one compiled descent is the paper's integrator, for every problem."""

from itertools import pairwise

import numpy as np
import pytest

from posevi import Plain, Pose, optim, refine_pose
from posevi.estimation.chart import RigidRetraction, best_pivot, gauss_newton_chart
from posevi.estimation.method import COST, DAMPING, TIME
from posevi.estimation.objective import add_prior, evaluate, gauss_newton_hessian
from posevi.estimation.problem import read_model, transform
from posevi.geometry import so3
from posevi.pnp import LOSSES, SOLVERS
from posevi.pnp.settings import method_named
from tests.scenes import cloud


def element(model, pivot):
    """A model as an element of SO(3)×Rⁿ. A pivot's depth is in units of the focal length."""
    coordinates = np.r_[transform(model, pivot), model.extra]
    coordinates[2] /= np.exp(sum(model.extra[:1]))
    return np.array(model.rotation), coordinates


def model_of(x, pivot, problem):
    position = x[1][:3] * [1, 1, np.exp(sum(x[1][3:4]))]
    return read_model(problem, np.r_[x[0].ravel(), position - x[0] @ pivot, x[1][3:], 0, 0])


def matrix_of(metric):
    inertia, _, coupling, inverse_mass = map(np.array, metric)
    mixed = coupling @ np.linalg.inv(inverse_mass)
    return np.block([[inertia + mixed @ coupling.T, mixed], [mixed.T, np.linalg.inv(inverse_mass)]])


def action(path, times, cost, M, method):
    """The paper's discrete action sum, written out afresh."""
    p, C, total = method.p, method.C, 0.0
    for (a, b), (t, next_t) in zip(pairwise(path), pairwise(times), strict=True):
        turn, h = so3.log(a[0].T @ b[0]), next_t - t
        xi = np.r_[turn * np.sinc(np.linalg.norm(turn) / (2 * np.pi)), b[1] - a[1]]
        total += (t + h / 2) ** (p + 1) / p / h * (xi @ M @ xi) / 2
        total -= h / 2 * C * p * (t ** (2 * p - 1) * cost(a) + next_t ** (2 * p - 1) * cost(b))
    return total


def first_cycle(pose_as, solver, start_deg):
    scene = cloud(30, noise=2)
    posed = pose_as(scene)
    objective, rows = (
        posed.objective(centred=True),
        posed.trace(scene.start(start_deg, start_deg / 30), solver),
    )
    cycle = rows[: 1 + np.flatnonzero(np.diff(rows[:, TIME]) <= 0)[0]]
    models = [read_model(posed.problem, row) for row in cycle]
    hessian = add_prior(
        objective, gauss_newton_hessian(objective, models[0], False), cycle[0, COST]
    )
    pivot = best_pivot(models[0], hessian)
    chart = gauss_newton_chart(
        posed.problem.retraction(pivot), models[0], hessian, cycle[1, DAMPING]
    )

    def cost(x):
        return evaluate(objective, model_of(x, pivot, posed.problem)).cost

    path = [element(model, pivot) for model in models]
    return path, cycle[:, TIME], cost, matrix_of(chart.metric), method_named(solver)


@pytest.mark.parametrize("solver", ["elgvi", "lgvi"])
def test_the_path_between_restarts_makes_the_discrete_action_stationary(pose_any_way, solver):
    path, times, *rest = first_cycle(pose_any_way, solver, start_deg=15)
    assert len(path) >= 3

    def slope(k):
        def varied(step):
            x = path[k][0] @ so3.exp(step[:3]), path[k][1] + step[3:]
            return action([*path[:k], x, *path[k + 1 :]], times, *rest)

        steps = 1e-6 * np.eye(3 + len(path[k][1]))
        return np.linalg.norm([(varied(e) - varied(-e)) / 2e-6 for e in steps])

    final_momentum = slope(len(path) - 1)
    assert max(slope(k) for k in range(len(path) - 1)) < 1e-7 * final_momentum


def test_lgvi_makes_the_action_stationary_in_time_too(pose_any_way):
    path, times, *rest = first_cycle(pose_any_way, "lgvi", start_deg=0.01)
    assert abs(np.diff(times, 2)[0]) > 1e-3  # The step size did change.

    def slope(k):
        nudge = 1e-6 * np.eye(len(times))[k]
        return (action(path, times + nudge, *rest) - action(path, times - nudge, *rest)) / 2e-6

    assert abs(slope(1)) < 1e-7 * abs(slope(len(path) - 1))


@pytest.mark.parametrize(("name", "method"), [("elgvi", optim.ELGVI), ("lgvi", optim.LGVI)])
def test_the_compiled_loop_and_minimize_take_the_same_path(pose_alone, name, method):
    scene = cloud(20)
    posed, start, origin = pose_alone(scene), scene.start(), (0.0, 0.0, 0.0)
    objective, compiled = posed.objective(), posed.trace(start, Plain(name, p=3, C=2, h=0.004), 40)

    def gradient(x):
        model = model_of(x, origin, posed.problem)
        return np.array(
            RigidRetraction(origin).pull_back(model, evaluate(objective, model).gradient)
        )

    run = optim.minimize(
        lambda x: evaluate(objective, model_of(x, origin, posed.problem)).cost,
        (start.rotation, start.translation),
        gradient=gradient,
        group=optim.SO3xR3(np.eye(6) * scene.camera.K[0, 0] ** 2 / 2),
        method=method(p=3, C=2, h=0.004, restart=False),
        max_iterations=40,
        tolerance=0.0,
        record=True,
    )
    assert np.allclose(compiled[:, COST], run.history.cost, rtol=1e-6)
    assert np.allclose(compiled[:, TIME], run.history.t, rtol=1e-7)


@pytest.mark.parametrize("loss", LOSSES)
def test_every_solver_reaches_the_same_minimum(loss):
    scene = cloud(200, noise=1)
    results = [refine_pose(*scene.args, scene.start(), solver=s, loss=loss) for s in SOLVERS]
    assert [(r.solver, r.ok, r.reseeded) for r in results] == [(s, True, False) for s in SOLVERS]
    for result in results[1:]:
        assert np.allclose(
            result.cam_from_world.matrix, results[0].cam_from_world.matrix, atol=1e-5
        )


@pytest.mark.parametrize("solver", ["elgvi", "lgvi"])
def test_momentum_carries_and_the_cost_never_rises(solver):
    scene = cloud(200, noise=1)
    result = refine_pose(*scene.args, scene.start(), solver=solver, record=True)
    assert 0 < result.restarts < result.iterations / 2
    assert len(result.history) == result.iterations + 1
    assert (np.diff(result.history) < 0).all()


def test_the_plain_integrator_descends_without_restarts():
    scene = cloud(200, noise=0, truth=Pose.identity())
    result = refine_pose(*scene.args, scene.start(), solver=Plain(), record=True)
    assert (result.solver, result.iterations, result.restarts) == ("plain elgvi", 5000, 0)
    assert result.rms_px == pytest.approx(result.history.min())
    assert result.rms_px < result.history[0] / 20


@pytest.mark.parametrize(
    "solver", [Plain(h=0.02), Plain(h=50), Plain(p=400), Plain("lgvi", h=1), Plain(C=1e300)]
)
def test_divergence_is_a_status_and_never_nan(solver):
    scene = cloud(200)
    result = refine_pose(*scene.args, scene.start(), solver=solver, record=True)
    assert result.status == "diverged"
    assert np.isfinite(
        [*result.cam_from_world.matrix.ravel(), result.rms_px, *result.history]
    ).all()
