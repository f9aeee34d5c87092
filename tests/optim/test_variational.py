"""The integrators against the paper's variational principle, written out independently."""

import numpy as np
import pytest

from posevi.geometry import so3
from posevi.optim import ELGVI, LGVI, SO3, Product, Rn, SO3xR3, minimize
from posevi.optim.group import flatten
from posevi.optim.problem import Problem
from scripts.paper.wahba import Wahba
from tests.optim.problems import PROBLEMS, metric

PARAMETERS = {"p": 3.0, "C": 0.7, "lam": 1.5, "t0": 1.2}


def phi(method, t):
    return t ** (method.lam * method.p + 1) / method.p


def theta(method, t):
    return method.C * method.p * t ** ((method.lam + 1) * method.p - 1)


def discrete_kinetic_energy(group, x, y):
    J = np.eye(group.dimension) if group.J is None else group.J
    if isinstance(group, SO3):
        return np.trace((np.eye(3) - x.T @ y) @ (np.trace(J) / 2 * np.eye(3) - J))
    if isinstance(group, SO3xR3):
        turn = so3.log(x[0].T @ y[0])
        xi = np.r_[turn * np.sinc(np.linalg.norm(turn) / (2 * np.pi)), y[1] - x[1]]
    elif isinstance(group, Product):
        return sum(map(discrete_kinetic_energy, (SO3(metric(3)), Rn(3)), x, y))
    elif isinstance(group, Rn):
        xi = y - x
    else:
        change = np.eye(4) - np.linalg.solve(x, y)
        twist = -sum(np.linalg.matrix_power(change, k) / k for k in range(1, 20))  # the logarithm
        xi = np.r_[so3.vee(twist), twist[:3, 3]]
    return xi @ J @ xi / 2


def action_slopes(known, method, history, k):
    """The slopes of the discrete action by ``g_k`` and ``t_k``, over those of one of its terms."""

    def lagrangian(t0, x0, t1, x1):
        kinetic = phi(method, (t0 + t1) / 2) * discrete_kinetic_energy(known.group, x0, x1)
        potential = theta(method, t0) * known.cost(x0) + theta(method, t1) * known.cost(x1)
        return kinetic / (t1 - t0) - (t1 - t0) / 2 * potential

    def terms(change):
        point = history.t[k] + change[-1], known.group.retract(history.x[k], change[:-1])
        before, after = ((history.t[j], history.x[j]) for j in (k - 1, k + 1))
        return np.array([lagrangian(*before, *point), lagrangian(*point, *after)])

    changes = 1e-6 * np.eye(known.group.dimension + 1)
    slopes = np.array([terms(change) - terms(-change) for change in changes])
    total, first = slopes.sum(axis=1), slopes[:, 0]
    return np.linalg.norm(total[:-1]) / np.linalg.norm(first[:-1]), abs(total[-1] / first[-1])


@pytest.mark.parametrize("integrator", [ELGVI, LGVI])
def test_the_path_makes_the_discrete_action_stationary(known, integrator):
    method = integrator(h=0.05, **PARAMETERS)
    run = known.path(method, 5)
    by_point, by_time = np.max([action_slopes(known, method, run.history, k) for k in (1, 4)], 0)
    assert run.fallbacks == 0
    assert by_point < 1e-7
    assert by_time < 1e-7 if integrator is LGVI else by_time > 1e-5


def two_form(group, momentum):
    """The canonical form on (point, momentum, t, energy), left-trivialised."""
    n = group.dimension
    form = np.zeros((2 * n + 2, 2 * n + 2))
    form[:n, n : 2 * n], form[-2, -1] = np.eye(n), -1.0
    form -= form.T
    form[:n, :n] = [group.coadjoint(xi, momentum) for xi in np.eye(n)]
    return form


@pytest.mark.parametrize("integrator", [ELGVI, LGVI])
def test_a_step_is_symplectic(known, integrator):
    """LGVI's is so in the extended phase space, ELGVI's at a fixed time."""
    method, group, n = integrator(h=0.1, **PARAMETERS), known.group, known.group.dimension
    problem = Problem(known.cost, known.gradient, group)
    state = method.at_rest(known.start, known.cost(known.start), known.gradient(known.start))
    state = method.step(problem, state._replace(momentum=np.linspace(-1.0, 0.8, n)))
    after, mass = method.step(problem, state), phi(method, state.t)
    directions = np.array([flatten(group.tangent(after.x, xi)) for xi in np.eye(n)])

    def stepped(change):
        x, t = group.retract(state.x, change[:n]), state.t + change[-2]
        momentum = (mass * state.momentum + change[n : 2 * n]) / phi(method, t)
        energy = (mass * (state.memory or 0.0) + change[-1]) / phi(method, t)
        moved = state._replace(x=x, cost=known.cost(x), gradient=known.gradient(x), t=t)
        end = method.step(problem, moved._replace(momentum=momentum, memory=energy))
        point = np.linalg.lstsq(directions.T, flatten(end.x) - flatten(after.x), rcond=None)[0]
        scale = phi(method, end.t)
        return np.r_[point, scale * end.momentum, end.t, scale * (end.memory or 0.0)]

    slopes = np.array([stepped(d) - stepped(-d) for d in 1e-6 * np.eye(2 * n + 2)]).T / 2e-6
    pulled_back = slopes.T @ two_form(group, phi(method, after.t) * after.momentum) @ slopes
    error = pulled_back - two_form(group, mass * state.momentum)
    assert problem.fallbacks == 0
    assert np.abs(error if integrator is LGVI else error[:-2, :-2]).max() < 1e-4


@pytest.mark.parametrize("integrator", [ELGVI, LGVI])
@pytest.mark.parametrize("J", [None, metric(3)])
def test_the_momentum_of_a_symmetry_is_conserved(integrator, J):
    """A heavy top: turning it about the vertical leaves its cost alone."""
    method, centre = integrator(h=0.02, **PARAMETERS), np.array([0.3, -0.5, 0.8])
    problem = Problem(lambda R: 2.0 + R[2] @ centre, lambda R: np.cross(centre, R[2]), SO3(J))
    start = so3.exp([0.4, 1.0, -0.3])
    state = method.at_rest(start, problem.cost(start), problem.gradient(start))
    state, spatial = state._replace(momentum=np.array([1.0, -2.0, 0.5])), []
    for _ in range(100):
        spatial.append(phi(method, state.t) * state.x @ state.momentum)
        state = method.step(problem, state)
    spread = np.ptp(spatial, axis=0)
    assert spread[2] < 1e-11 < 1.0 < spread[:2].min()


def test_the_rotation_is_orthogonal_after_100_000_steps():
    run = Wahba(seed=0).minimize(method=ELGVI(p=4, h=0.001), max_iterations=100_000, tolerance=0.0)
    assert run.iterations == 100_000
    assert so3.orthogonality_error(run.x) < 1e-12


@pytest.mark.parametrize("method", [LGVI(p=8, h=0.1), LGVI(p=4, h=0.4)], ids=str)
def test_lgvi_recovers_from_a_first_step_that_is_too_long(method):
    problem = Wahba(seed=0)
    run = problem.minimize(method=method, max_iterations=1000, record=True)
    assert run.fallbacks > 0
    assert (np.diff(run.history.t) > 0).all()
    assert run.cost - problem.least_cost < 1e-3


def test_lgvi_needs_one_gradient_and_few_costs_per_step():
    run = PROBLEMS["SO3"].path(LGVI(p=4, h=0.1), 500)
    assert run.gradient_evaluations == 501
    assert run.cost_evaluations < 4 * 500


def test_elgvi_beyond_its_stability_counts_fallbacks_and_stays_on_the_group():
    run = PROBLEMS["SO3"].path(ELGVI(p=8, h=0.1), 200)
    assert run.status == "diverged"
    assert run.fallbacks > 100
    assert so3.orthogonality_error(run.x) < 1e-12


@pytest.mark.parametrize("integrator", [ELGVI, LGVI])
def test_large_powers_of_t_do_not_overflow(integrator):
    """Here phi(t) and theta(t) are beyond 1e308 from the start."""
    method = integrator(p=100, lam=2.0, t0=1000.0, C=1e-298, h=0.02)
    run = minimize(
        lambda x: 1 + x @ x,
        [1.0],
        gradient=lambda x: 2 * x,
        method=method,
        max_iterations=2000,
        tolerance=0.0,
    )
    assert run.status == "max_iterations"
    assert abs(run.x[0]) < 0.2
