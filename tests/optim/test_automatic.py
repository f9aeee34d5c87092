import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from posevi.optim import SO3, minimize
from scripts.paper.wahba import Wahba

EIGENVALUES = np.geomspace(1, 1e4, 8)
AWKWARD = {
    "a curved valley": (rosen, rosen_der, [30.0, -40.0], 1.0),
    "ill-conditioned": (lambda x: EIGENVALUES @ x**2 / 2, lambda x: EIGENVALUES * x, np.ones(8), 0),
    "a flat bottom": (lambda x: np.sum(x**4), lambda x: 4 * x**3, [3.0, -1.0], 0.0),
    "a steep start": (lambda x: np.cosh(x).sum(), np.sinh, [30.0, -1.0], 0.0),
    "a long slope": (lambda x: np.hypot(1, x[0]), lambda x: x / np.hypot(1, x), [3e4], 0.0),
    "NaN nearby": (lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, [50.0, 0.001], 1.0),
    "map coordinates": (lambda x: np.sum((x - 5e6) ** 2), lambda x: 2 * (x - 5e6), [0, 1], 5e6),
    "beside a maximum": (lambda x: np.cos(x[0]), lambda x: -np.sin(x), [1e-6], np.pi),
}


@pytest.mark.parametrize("numerical", [False, True])
def test_it_solves_every_problem_with_or_without_a_gradient(known, numerical):
    run = known.minimize(gradient=None) if numerical else known.minimize()
    assert run.ok
    assert known.error(run.x) < 1e-8
    assert run.iterations < 100


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_wahbas_problem_matches_its_svd_solution_at_any_scale(scale):
    for problem in map(Wahba, range(20)):
        run = minimize(
            lambda R, problem=problem: scale * problem.cost(R),
            problem.start,
            gradient=lambda R, problem=problem: scale * problem.gradient(R),
            group=SO3(),
        )
        assert run.ok
        assert np.abs(run.x - problem.solution).max() < 1e-8


@pytest.mark.parametrize("name", AWKWARD)
def test_it_needs_no_tuning_on_awkward_costs(name):
    cost, gradient, start, solution = AWKWARD[name]
    run = minimize(cost, start, gradient=gradient, max_iterations=2000)
    assert run.ok
    assert np.abs(run.x - solution).max() < 1e-7


def test_a_start_at_the_solution_stays_there(known):
    run = known._replace(start=known.solution).minimize()
    assert run.ok
    assert known.error(run.x) < 1e-8


def test_zero_tolerance_runs_on_after_convergence(known):
    run = known.path(None, 200)
    assert (run.status, run.iterations) == ("max_iterations", 200)
    assert known.error(run.x) < 1e-8


def test_a_wrong_gradient_stalls_with_advice():
    run = minimize(lambda x: x @ x, [1.0, 2.0], gradient=lambda x: -2 * x)
    assert run.status == "stalled"
    assert "check_gradient" in run.message


@pytest.mark.parametrize("cost", [np.sum, lambda x: -x @ x])
def test_a_cost_with_no_minimum_diverges(cost):
    assert minimize(cost, [1.0, 2.0]).status == "diverged"
