import numpy as np
import pytest

from posevi.optim import minimize

AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]


def bowl(eigenvalues, axes):
    """The cost and gradient of a quadratic whose minimum is at (1, 1, ...)."""
    return (
        lambda x: eigenvalues @ (axes @ (x - 1)) ** 2,
        lambda x: 2 * axes.T @ (eigenvalues * (axes @ (x - 1))),
    )


def float32_bowl(x):
    return np.float32(np.sum((x - 1) ** 2) + 100)


DECEPTIVE = {
    "a steep start": (lambda x: np.sum(x + 1 / x), lambda x: 1 - 1 / x**2, [1e-5, 5]),
    "a pole": (lambda x: np.sum(x + 1 / x), lambda x: 1 - 1 / x**2, [1e-4, 5]),
    "one stiff axis": (*bowl([1, 1e10], np.eye(2)), [0, 0]),
    "one stiff direction": (*bowl([1, 2, 3, 1e15], AXES), [0, 3, -1, 2]),
    "one soft direction": (*bowl([1, 1e10, 2e10, 3e10], AXES), [0, 3, -1, 2]),
}


@pytest.mark.parametrize("name", DECEPTIVE)
def test_a_huge_second_derivative_does_not_pass_for_convergence(name):
    cost, gradient, start = DECEPTIVE[name]
    run = minimize(cost, start, gradient=gradient, max_iterations=500)
    assert not run.ok or np.abs(run.x - 1).max() < 1e-7
    assert run.gradient_evaluations < 1.3 * 500


@pytest.mark.parametrize("start", [0.05, 0.1, 0.15, 0.2])
def test_a_run_goes_on_from_a_steep_wall_to_the_minimum(start):
    run = minimize(lambda r: 4 * (r[0] ** -12 - r[0] ** -6), [start])
    assert run.ok
    assert run.x == pytest.approx([2 ** (1 / 6)], abs=1e-7)


@pytest.mark.parametrize("tolerance", [None, 1e-6])
@pytest.mark.parametrize("start", [0.0, 0.9])
def test_a_cost_too_coarse_for_differences_stalls_with_advice(start, tolerance):
    run = minimize(float32_bowl, [start, start], tolerance=tolerance)
    assert run.status == "stalled"
    assert "float64" in run.message


def test_a_coarse_cost_converges_at_its_minimum_or_with_a_gradient():
    assert minimize(float32_bowl, [1.0, 1.0]).ok
    assert minimize(float32_bowl, [0.0, 0.0], gradient=lambda x: 2 * (x - 1)).ok


@pytest.mark.parametrize(
    "residual", [lambda x: x @ x - 1, lambda x: x[0] - 1], ids=["a sphere", "unused variables"]
)
@pytest.mark.parametrize("least", [0.0, 1.0])
def test_a_valley_of_minima_converges(residual, least):
    run = minimize(lambda x: residual(x) ** 2 + least, [0.3, -1.2, 0.8], max_iterations=100)
    assert run.ok
    assert abs(residual(run.x)) < 1e-8


def test_confirming_takes_one_gradient_per_dimension(known):
    run = known.minimize()
    unchecked = known.minimize(tolerance=0.0, max_iterations=run.iterations)
    assert run.gradient_evaluations <= unchecked.gradient_evaluations + known.group.dimension
