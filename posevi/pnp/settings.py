"""Users' choices, checked and packed for compiled code."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from posevi.errors import InputError, check_choice, check_count, check_positive
from posevi.estimation.descent import START_TIME
from posevi.estimation.losses import LOSSES
from posevi.estimation.method import SOLVERS, Method
from posevi.geometry import Array
from posevi.optim.bregman import Schedule, discrete_energies, force, land_weights, launch_weights
from posevi.optim.stepsize import SEARCHING, begin_search, tell
from posevi.pnp.policy import AUTO, Policy
from posevi.runtime.compiling import jitable

Threshold = float | Literal["auto"] | None

_TOLERANCE, _PLAIN_TOLERANCE = 1e-9, 1e-6
_ITERATIONS, _PLAIN_ITERATIONS = 300, 5000
_MAX_DRAWS, _CHECKING_DRAWS = 100_000, 200
_P, _H = 3.0, 0.25


@dataclass(frozen=True)
class Plain:
    """An integrator as the paper prints it: identity metric, no restarts, the paper's defaults.

    It minimises the sum of squared errors in units of the focal length. For LGVI, ``h`` is the
    first step. Pass it as the ``solver`` of `refine_pose`.
    """

    name: str = "elgvi"
    p: float = 3.0
    C: float = 1.0
    h: float = 0.0015

    def __post_init__(self) -> None:
        check_choice("plain solver", self.name, ("elgvi", "lgvi"))
        for name in ("p", "C", "h"):
            check_positive(name, getattr(self, name))

    def __str__(self) -> str:
        return f"plain {self.name}"


def pack_settings(*choices: Any) -> Array:
    """`_pack`, remembered: checking and packing would take as long as a small solve."""
    try:
        return _remembered_pack(*choices)
    except TypeError:  # a choice that cannot be hashed, which the checks will name
        return _pack(*choices)


def _pack(
    solver: str | Plain,
    loss: str,
    loss_scale_px: float,
    max_iterations: int | None,
    threshold_px: Threshold,
    max_error_px: float | None,
    noise_px: float | None,
    seed: int,
    refining: bool,
    searched: bool = False,
) -> Array:
    """One flat array, which is quicker to hand to compiled code than tuples are.

    ``searched`` says that the guess is the outcome of a search, which need not be repeated.
    """
    check_choice("loss", loss, ("auto", *LOSSES))
    check_positive("loss_scale_px", loss_scale_px)
    if isinstance(threshold_px, str):
        check_choice("word for threshold_px", threshold_px, ("auto",))
        threshold = AUTO
    else:
        threshold = _length("threshold_px", threshold_px, math.inf)
    limit, noise = _length("max_error_px", max_error_px, AUTO), _length("noise_px", noise_px, AUTO)
    check_count("seed", seed)
    if max_iterations is not None:
        check_count("max_iterations", max_iterations)
    if isinstance(solver, Plain) and not refining:
        raise InputError("A plain integrator needs a start: use it with refine_pose.")

    method = method_named(solver)
    persistent = not method.plain and max_iterations is None
    if max_iterations is not None:
        method = method._replace(max_iterations=max_iterations)
    draws = _CHECKING_DRAWS if searched else _MAX_DRAWS
    policy = Policy(
        threshold, limit, noise, seed % 2**53, draws, loss == "auto", refining, persistent
    )
    index = LOSSES.index("squared" if loss == "auto" else loss)
    return np.array([*method, *policy, index, loss_scale_px], np.float64)


def _length(name: str, value: Any, absent: float) -> float:
    if value is None:
        return absent
    check_positive(name, value)
    return float(value)


_remembered_pack = functools.lru_cache(maxsize=64)(_pack)


@jitable
def unpack_settings(s: Array) -> tuple[Method, Policy, int, float]:
    """The method, the policy, the loss and its scale."""
    method = Method(int(s[0]), s[1] != 0, s[2], s[3], s[4], int(s[5]), s[6])
    policy = Policy(s[7], s[8], s[9], int(s[10]), int(s[11]), s[12] != 0, s[13] != 0, s[14] != 0)
    return method, policy, int(s[15]), s[16]


def method_named(solver: str | Plain) -> Method:
    if isinstance(solver, Plain):
        index = SOLVERS.index(solver.name)
        return Method(
            index, True, solver.p, solver.C, solver.h, _PLAIN_ITERATIONS, _PLAIN_TOLERANCE
        )
    check_choice("solver", solver, SOLVERS)
    C = _two_step_force(_P, _H, _second_step(_P, _H) if solver == "lgvi" else _H)
    return Method(SOLVERS.index(solver), False, _P, C, _H, _ITERATIONS, _TOLERANCE)


def _two_step_force(p: float, first: float, second: float) -> float:
    """The C with which two steps from rest end at the minimum, if the metric is the Hessian.

    Let ``a0`` and ``a1`` be the shares of the remaining way that each step's force covers, and
    ``b`` the share of the first step that momentum repeats. Then ``(1 − a0)(1 − a1) − b a0`` is
    left, which is quadratic in C.
    """
    schedule = Schedule(p, 1.0, 1.0)
    a0 = -launch_weights(schedule, START_TIME, first)[1]
    carry, kick = land_weights(schedule, START_TIME, first)
    launch, push = launch_weights(schedule, START_TIME + first, second)
    a1, b = -(launch * kick + push), launch * carry
    middle = a0 + a1 + b * a0
    return 2.0 / (middle + math.sqrt(middle**2 - 4.0 * a0 * a1))


def _second_step(p: float, first: float) -> float:
    """LGVI's second step close to a minimum, where the cost is all but constant."""
    schedule, t = Schedule(p, 1.0, 1.0), START_TIME + first
    energy = discrete_energies(schedule, START_TIME, first, 0.0, 1.0, 1.0)[1]
    search = begin_search(first, energy, force(schedule, t))
    while search.outcome == SEARCHING:
        search = tell(search, discrete_energies(schedule, t, search.h, 0.0, 1.0, 1.0)[0])
    return search.h
