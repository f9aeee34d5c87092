import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from posevi import InputError
from posevi.optim import (
    ELGVI,
    LGVI,
    RK4,
    RK45,
    SO3,
    SPLT,
    GradientDescent,
    LieNAGC,
    LieNAGSC,
    minimize,
)
from tests.optim.problems import PROBLEMS

METHODS = [
    ELGVI(p=3, h=0.05),
    LGVI(p=3, h=0.1),
    SPLT(p=3, h=0.05),
    LieNAGC(h=0.2),
    LieNAGSC(h=0.3),
    RK4(p=3, h=0.05),
    RK45(p=3, accuracy=1e-7),
    GradientDescent(h=0.4),
]
WAHBA = PROBLEMS["SO3"]


@pytest.fixture(params=METHODS, ids=lambda method: type(method).__name__)
def method(request):
    return request.param


def test_every_method_approaches_every_known_answer(known, method):
    run = known.minimize(method=method, callback=lambda state: known.error(state.x) < 0.05)
    assert run.status == "stopped"
    assert run.iterations < 500


def test_with_restarts_every_method_converges_on_every_problem(known, method):
    run = known.minimize(method=replace(method, restart=True), tolerance=1e-5, max_iterations=600)
    assert run.ok
    assert np.linalg.norm(known.gradient(run.x)) <= 1e-5
    assert known.error(run.x) < 1e-4


def test_a_restart_resets_the_time():
    run = WAHBA.path(ELGVI(h=0.1, t0=2.0, restart=True), 100)
    assert run.restarts > 2
    assert np.sum(run.history.t == 2.1) == run.restarts + 1


def test_history_starts_at_the_start_and_ends_at_the_result(method):
    run = WAHBA.path(method, 30)
    history = run.history
    assert (history.t[0], history.cost[0]) == (1.0, WAHBA.cost(WAHBA.start))
    assert (len(history.x), history.momentum.shape) == (31, (31, 3))
    assert np.diff(history.t) == pytest.approx(history.h[1:])
    assert history.cost.tolist() == [WAHBA.cost(x) for x in history.x]
    assert np.array_equal(history.x[-1], run.x)
    assert run.best_cost == history.cost.min() == WAHBA.cost(run.best_x)
    assert WAHBA.minimize(method=method, max_iterations=1).history is None


def test_the_counts_are_those_of_the_calls(method):
    costs, gradients = [], []
    counted = WAHBA._replace(
        cost=lambda R: costs.append(R) or WAHBA.cost(R),
        gradient=lambda R: gradients.append(R) or WAHBA.gradient(R),
    )
    run = counted.path(method, 20)
    assert (run.cost_evaluations, run.gradient_evaluations) == (len(costs), len(gradients))


def test_a_callback_sees_each_step_and_can_stop_the_run():
    seen = []
    run = WAHBA.minimize(callback=lambda state: seen.append(state.cost) or len(seen) == 5)
    assert (run.status, run.iterations, run.cost) == ("stopped", 5, seen[-1])


def test_the_start_is_not_shared_and_a_gradient_may_reuse_its_buffer():
    start, buffer = np.array([1.0, 2.0]), np.empty(2)
    run = minimize(
        lambda x: x @ x, start, gradient=lambda x: np.multiply(x, 2, buffer), record=True
    )
    assert run.ok
    assert start.tolist() == [1.0, 2.0]
    assert not np.shares_memory(run.history.x[0], start)


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_start_with_no_finite_cost_is_a_status(value):
    run = minimize(lambda R: value, np.eye(3), group=SO3())
    assert (run.status, run.iterations, run.ok) == ("not_finite", 0, False)


@pytest.mark.parametrize("broken", ["cost", "gradient"])
def test_nan_on_the_way_leaves_the_last_finite_point(method, broken):
    def with_a_hole(R):
        return getattr(WAHBA, broken)(R) * (math.nan if WAHBA.error(R) < 0.5 else 1.0)

    run = WAHBA._replace(**{broken: with_a_hole}).path(method, 500)
    assert run.status == (
        "stalled" if (type(method), broken) == (RK45, "gradient") else "not_finite"
    )
    assert run.cost == WAHBA.cost(run.x) < WAHBA.cost(WAHBA.start)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", [ELGVI(p=6, h=0.5), SPLT(p=400, h=1.0), RK4(h=5.0)], ids=str)
def test_an_unstable_run_ends_as_diverged_and_finite(method):
    run = PROBLEMS["Rn"].path(method, 1000)
    assert run.status == "diverged"
    assert np.isfinite(run.history.cost).all()


@pytest.mark.parametrize("integrator", [ELGVI, SPLT])
def test_a_gradient_factor_that_overflows_is_a_status(integrator):
    assert WAHBA.path(integrator(p=400, h=0.5), 100).status == "diverged"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ELGVI(h=0), "h must be a positive"),
        (lambda: ELGVI(h=1e-20), "too short"),
        (lambda: LGVI(p=-1), "p must be a positive"),
        (lambda: SPLT(C=math.nan), "C must be a positive"),
        (lambda: RK4(t0=0), "t0 must be a positive"),
        (lambda: RK45(lam=0.5), "lam must be at least 1"),
        (lambda: LieNAGSC(gamma="1"), "gamma must be a positive"),
        (lambda: WAHBA.minimize(method="elgvi"), "method must be an instance"),
        (lambda: WAHBA.minimize(group=SO3), "group must be an instance"),
        (lambda: WAHBA.minimize(group=None), "name its group"),
        (lambda: WAHBA.minimize(max_iterations=-1), "max_iterations"),
        (lambda: WAHBA.minimize(tolerance=math.nan), "tolerance"),
        (lambda: WAHBA.minimize(callback=3), "callback"),
        (lambda: WAHBA.minimize(gradient=np.ones(3)), "must be functions"),
        (lambda: WAHBA.minimize(gradient=lambda R: R), "left_trivialised"),
        (lambda: minimize(lambda x: x, [1.0, 2.0]), "one real number"),
        (lambda: minimize(WAHBA.cost, np.ones((3, 3)), group=SO3()), "not a rotation"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_run_neither_compiles_nor_loads_scipys_solvers():
    script = """
import sys
from numba.core import event
from posevi.optim import LGVI, SO3xR3, minimize
start = [[1, 0, 0], [0, 1, 0], [0, 0, 1]], [1, 2, 3]
with event.install_recorder("numba:compile") as compiled:
    minimize(lambda x: x[1] @ x[1], start, group=SO3xR3(), method=LGVI(), max_iterations=3)
print(len(compiled.buffer), "scipy.integrate" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.stdout.split() == ["0", "False"], printed.stderr
