"""Users' choices, checked and packed for compiled code."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from posevi.errors import InputError, check_choice, check_count, check_positive
from posevi.estimation.losses import LOSSES
from posevi.estimation.method import SOLVERS, Method, default_method
from posevi.geometry import Array
from posevi.geometry.small import Vec3, scale
from posevi.runtime.compiling import jitable

Threshold = float | Literal["auto"] | None

AUTO = 0.0  # This stands for a length that is to be estimated from the data.

_PLAIN_ITERATIONS, _PLAIN_TOLERANCE = 5000, 1e-6


class Options(NamedTuple):
    """What a solve does around its descents. Lengths are in pixels, or are `AUTO`."""

    threshold: float  # It is infinite if every point is trusted.
    max_error: float  # The largest credible error when every point is trusted.
    noise: float
    seed: int
    scaled_loss: bool  # Whether an automatic threshold comes with a robust loss.
    refining: bool  # The start is the user's. Leave it only for a decisively better minimum.
    persistent: bool  # Whether to try other starts if the first descent does not converge.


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
    """`_pack` with a cache, because checking and packing take as long as a small solve."""
    try:
        return _remembered_pack(*choices)
    except TypeError:  # A choice cannot be hashed. The checks will say what is wrong with it.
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
) -> Array:
    """One flat array, because Python passes that to compiled code faster than tuples."""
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
    options = Options(threshold, limit, noise, seed % 2**53, loss == "auto", refining, persistent)
    index = LOSSES.index("squared" if loss == "auto" else loss)
    return np.array([*method[:-1], *options, index, loss_scale_px], np.float64)


def _length(name: str, value: Any, absent: float) -> float:
    if value is None:
        return absent
    check_positive(name, value)
    return float(value)


_remembered_pack = functools.lru_cache(maxsize=64)(_pack)


@jitable
def unpack_settings(s: Array, centre: Vec3) -> tuple[Method, Options, int, float]:
    """The method, the options, the loss and its scale, for points less their ``centre``."""
    method = Method(int(s[0]), s[1] != 0, s[2], s[3], s[4], int(s[5]), s[6], scale(-1.0, centre))
    options = Options(s[7], s[8], s[9], int(s[10]), s[11] != 0, s[12] != 0, s[13] != 0)
    return method, options, int(s[14]), s[15]


def method_named(solver: str | Plain) -> Method:
    if isinstance(solver, Plain):
        index = SOLVERS.index(solver.name)
        return Method(
            index, True, solver.p, solver.C, solver.h, _PLAIN_ITERATIONS, _PLAIN_TOLERANCE
        )
    check_choice("solver", solver, SOLVERS)
    return default_method(solver)
