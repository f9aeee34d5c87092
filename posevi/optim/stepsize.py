"""LGVI's step size: the root of the discrete energy equation that lies near the last step.

A step has one discrete energy at its start (``leaving``) and one at its end (``arriving``). As
``h`` goes to 0, the first tends to the continuous energy, and the two differ by a term in ``h²``.
So the residual is nearly linear in ``h²``, and its value at 0 is known without an evaluation. The
secant method in ``h²``, started from there, needs about three trials. Once a change of sign
brackets the root, bisection replaces any secant step that leaves the bracket.

The caller evaluates the trials, so that Python loops and compiled loops can share this code::

    search = begin_search(last_h, energy, continuous_energy)
    while search.outcome == SEARCHING:
        leaving, arriving = ...  # `discrete_energies` of a trial step of length search.h
        search = tell(search, leaving)

The last trial is always the step to take, and its ``arriving`` is the next ``energy``.
If the implicit equation of a trial had no solution, pass infinity to `tell`.
"""

import math
from typing import NamedTuple

from posevi.runtime.compiling import jitable

SEARCHING = 0
FOUND = 1
# There is no root within a factor of 2 of the last step size. That step size is kept, or halved
# until the implicit equation has a solution.
FALLBACK = 2

_MAX_TRIALS = 12
_MAX_HALVINGS = 30
_TOLERANCE = 1e-9  # the accepted residual, relative to the residual at h = 0
_NOISY_TOLERANCE = 1e-3  # replaces _TOLERANCE once rounding errors stop the residual from falling
_ROUNDING = 2e-15  # the relative rounding error of the energy


class Search(NamedTuple):
    """A search for the ``h`` with which the discrete energy at the step's start is ``energy``."""

    outcome: int
    h: float
    trials: int  # _MAX_TRIALS or more once the search has given up
    last_h: float
    energy: float
    gap: float  # the residual at h = 0
    tried: tuple[float, float]  # h² and residual of the previous trial
    bounds: tuple[float, float]  # the lower and upper bound on h²


@jitable
def begin_search(last_h: float, energy: float, continuous_energy: float) -> Search:
    """Start from ``last_h``. An ``energy`` of NaN, as on a first step, accepts ``last_h`` itself.

    ``continuous_energy`` is ``momentum·J⁻¹ momentum / 2 + force(t) cost`` at the current point.
    """
    gap, square = continuous_energy - energy, last_h * last_h
    return Search(
        SEARCHING, last_h, 0, last_h, energy, gap, (0.0, gap), (0.25 * square, 4.0 * square)
    )


@jitable
def tell(search: Search, leaving: float) -> Search:
    """Update the search with ``leaving``, the energy at the start of the last trial step."""
    outcome, h, trials, last_h, energy, gap, (old_square, old_residual), (low, high) = search
    square, residual = h * h, leaving - energy
    low, high = (square, high) if residual * gap > 0.0 else (low, square)
    rise = residual - old_residual
    guess = square - residual * (square - old_square) / rise if rise != 0.0 else 0.0
    if not low < guess < high and high < 4.0 * last_h * last_h:
        guess = 0.5 * (low + high)
    tolerance = _NOISY_TOLERANCE if abs(residual) >= abs(old_residual) else _TOLERANCE
    if math.isinf(leaving) and h == last_h and trials < _MAX_TRIALS + _MAX_HALVINGS:
        h = last_h = 0.5 * h
        trials = max(trials, _MAX_TRIALS)
    elif trials >= _MAX_TRIALS:
        outcome = FALLBACK
    elif math.isnan(energy) or abs(residual) <= tolerance * abs(gap) + _ROUNDING * abs(energy):
        outcome = FOUND
    elif trials + 1 < _MAX_TRIALS and low < guess < high and math.isfinite(leaving):
        h = math.sqrt(guess)
    elif h == last_h:
        outcome = FALLBACK
    else:
        h, trials = last_h, _MAX_TRIALS
    return Search(outcome, h, trials + 1, last_h, energy, gap, (square, residual), (low, high))
