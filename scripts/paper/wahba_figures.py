"""The paper's four figures on Wahba's problem. Each function also reports what it measured."""

import math
import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from posevi.geometry import Array, so3
from posevi.optim import ELGVI, LGVI, RK4, RK45, SPLT, LieNAGC, LieNAGSC, State
from posevi.optim.method import Method
from posevi.render.figures import label, new_figure
from scripts.paper.wahba import Wahba

ORDERS, ORDER_STEPS = (2, 4, 6, 8), 20_000
FIRST_STEPS, FIRST_STEP_END = (0.001, 0.005, 0.01, 0.05, 0.1, 0.4), 12.0
DISCRETISATIONS, DISCRETISATION_END = (ELGVI, SPLT, RK4, RK45), 10.0
COMMON_STEP, STEP_GRID = 0.01, (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
EXCESS = "f − f*"

Report = Callable[[str], None]  # called once for each curve
CURVES = len(ORDERS) + len(FIRST_STEPS) + len(DISCRETISATIONS) + 8


class Trace(NamedTuple):
    """A run's steps, without the points that a full history would keep."""

    t: Array
    h: Array
    excess: Array
    fallbacks: int

    @property
    def k(self) -> Array:
        return np.arange(1.0, len(self.t) + 1)

    @property
    def envelope(self) -> Array:
        """The largest excess from each step on, which smooths out the oscillation."""
        return np.maximum.accumulate(self.excess[::-1])[::-1]

    def steps_to(self, excess: float) -> float:
        return self.k[self.excess < excess].min(initial=math.inf)


def trace(problem: Wahba, method: Method, steps: int, end: float = math.inf) -> Trace:
    rows = []

    def note(state: State) -> bool:
        rows.append((state.t, state.h, abs(state.cost - problem.least_cost)))
        return state.t >= end

    run = problem.minimize(method=method, max_iterations=steps, tolerance=0.0, callback=note)
    t, h, excess = np.transpose(rows)
    return Trace(t, h, excess, run.fallbacks)


def power(x: Array, y: Array) -> float:
    """The exponent of a power law, fitted from a tenth to nine tenths of the run's steps."""
    part = slice(len(x) // 10, -len(x) // 10)
    return np.polyfit(np.log(x[part]), np.log(y[part]), 1)[0]


def orders(problem: Wahba, report: Report) -> Figure:
    figure, by_time, by_step = _two_panels()
    for p in ORDERS:
        run = trace(problem, LGVI(p=p, h=0.1), ORDER_STEPS)
        in_t, in_k = power(run.t, run.envelope), power(run.k, run.envelope)
        by_time.loglog(run.t, run.excess, lw=0.7, label=f"p = {p}: $t^{{{in_t:.1f}}}$")
        by_step.loglog(run.k, run.excess, lw=0.7, label=f"p = {p}: $k^{{{in_k:.1f}}}$")
        report(
            f"LGVI p={p}: cost ~ t^{in_t:.1f}, k^{in_k:.2f}; mean step {run.h.mean():.1e}; "
            f"last excess {run.envelope[-ORDER_STEPS // 20]:.1e}; {run.fallbacks} fallbacks"
        )
    _finish(by_time, "LGVI against time", "t", EXCESS)
    _finish(by_step, "LGVI against steps", "k", EXCESS)
    return figure


def first_steps(problem: Wahba, report: Report) -> Figure:
    figure, costs, steps = _two_panels()
    for h in FIRST_STEPS:
        run = trace(problem, LGVI(p=4, h=h), 400_000, FIRST_STEP_END)
        costs.loglog(run.t, run.excess, lw=0.7, label=f"$h_0$ = {h}")
        steps.loglog(run.t, run.h, lw=1.0, label=f"$h_0$ = {h}")
        report(
            f"LGVI h0={h}: step ~ t^{power(run.t, run.h):.2f}; at t={run.t[-1]:.0f}, after "
            f"{len(run.t)} steps, step {run.h[-1]:.1e} and excess "
            f"{run.envelope[run.t > 0.9 * run.t[-1]][0]:.1e}; {run.fallbacks} fallbacks"
        )
    _finish(costs, "LGVI with p = 4, from several first steps", "t", EXCESS)
    _finish(steps, "Its step", "t", "h", legend=None)
    return figure


def discretisations(problem: Wahba, report: Report) -> Figure:
    figure, costs, errors = _two_panels()
    for integrator in DISCRETISATIONS:
        options = {
            "method": integrator(p=6, h=0.001),
            "max_iterations": 100_000,
            "tolerance": 0.0,
            "callback": lambda state: state.t > DISCRETISATION_END - 1e-9,
        }
        run, name = problem.minimize(record=True, **options), integrator.__name__
        solve = partial(problem.minimize, **options)
        seconds = min(timeit.repeat(solve, "gc.enable()", time.process_time, repeat=3, number=1))
        t, excess = run.history.t, np.abs(run.history.cost - problem.least_cost)
        drift = [so3.orthogonality_error(R) for R in run.history.x]
        costs.loglog(t, excess, lw=0.7, label=f"{name}, {seconds:.2f} s")
        errors.loglog(t, drift, lw=1.0, label=name)
        report(
            f"{name}: {seconds:.2f} s; {run.gradient_evaluations} gradients; orthogonality error "
            f"{drift[-1]:.0e}; 1e-4 at t={t[np.argmax(excess < 1e-4)]:.3f}; "
            f"last excess {excess[t > 0.9 * t[-1]].max():.1e}"
        )
    _finish(costs, "Four discretisations, p = 6 and h = 0.001", "t", f"|{EXCESS}|")
    _finish(errors, "Orthogonality error", "t", "|RᵀR − I|")
    return figure


def accelerated_methods(problem: Wahba, report: Report) -> Figure:
    figure, common, best = _two_panels()
    least, *_, largest = problem.hessian_eigenvalues()
    makers = {
        "ELGVI p = 4": lambda h: ELGVI(p=4, h=h),
        "ELGVI p = 6": lambda h: ELGVI(p=6, h=h),
        "Lie-NAG-C": lambda h: LieNAGC(h=h),
        "Lie-NAG-SC": lambda h: LieNAGSC(h=h, gamma=2.0 * math.sqrt(least)),
    }
    for name, make in makers.items():
        runs = {
            h: trace(problem, make(h), 3000, _stable_until(make(h), largest)) for h in STEP_GRID
        }
        quickest = min(runs, key=lambda h, runs=runs: runs[h].steps_to(1e-4))
        for axes, h in ((common, COMMON_STEP), (best, quickest)):
            axes.loglog(runs[h].k, runs[h].excess, lw=0.8, label=f"{name}, h = {h}")
            counts = ", ".join(f"{runs[h].steps_to(excess):.0f}" for excess in (1e-2, 1e-4, 1e-8))
            report(f"{name}, h={h}: steps to 1e-2, 1e-4, 1e-8: {counts}")
    best.set_ylim(bottom=1e-15)  # hides values that are only rounding error
    _finish(common, "With one step for all", "k", EXCESS)
    _finish(best, "Each with its quickest step to 1e-4", "k", EXCESS, "lower right")
    return figure


def _stable_until(method: Method, eigenvalue: float) -> float:
    """The time at which ELGVI reaches three quarters of its stability limit."""
    if not isinstance(method, ELGVI):
        return math.inf
    return (3.0 / (method.h**2 * method.C * method.p**2 * eigenvalue)) ** (1.0 / (method.p - 2.0))


def _two_panels() -> tuple[Figure, Axes, Axes]:
    figure = new_figure(9.0, 3.4)
    return figure, *figure.subplots(1, 2)


def _finish(axes: Axes, title: str, x: str, y: str, legend: str | None = "best") -> None:
    label(axes, title, x, y)
    axes.xaxis.set_minor_formatter("")
    if legend:
        axes.legend(loc=legend, frameon=False, fontsize=8)
