"""Measuring how long a short function call takes."""

import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_MAX_REPEATS = 5
_BUDGET_S = 0.005


def timed(call: Callable[[], Result]) -> tuple[Result, float]:
    """Return the call's result, and the time in seconds of the fastest of a few repeats.

    The first run is not timed, since it may compile code or load it from the cache.
    """
    result = call()
    seconds: list[float] = []
    while len(seconds) < _MAX_REPEATS and sum(seconds) < _BUDGET_S:
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    return result, min(seconds)
