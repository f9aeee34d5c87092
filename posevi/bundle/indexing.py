"""Compact indices, and sorting rows into groups by them in linear time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.runtime.compiling import compiled, inlined

Index = NDArray[np.uint32]  # half the size of NumPy's own, and never tested for being negative


def as_index(values: Any) -> Index:
    return np.array(values, np.uint32)


@inlined
def unsigned(index: int) -> Any:
    """Spares Numba its test for a negative index."""
    return np.uintp(index)


@inlined
def entry(values: Any, at: int) -> Any:
    return values[unsigned(at)]


def group(keys: Index, count: int) -> tuple[Index, Index]:
    """Each entry's place in a stable sort by key, and the first place of each key, and the end."""
    places, starts = np.empty(len(keys), np.uint32), np.zeros(count + 2, np.uint32)
    _count_places(keys, places, starts)
    return places, starts[:-1]


def placed(values: Index, places: Index) -> Index:
    """``values``, each moved to its place."""
    moved = np.empty_like(values)
    _place(values, places, moved)
    return moved


@compiled
def _place(values: Index, places: Index, moved: Index) -> None:
    for i in range(len(values)):
        moved[places[i]] = values[i]


@compiled
def _count_places(keys: Index, places: Index, starts: Index) -> None:
    for i in range(len(keys)):
        starts[keys[i] + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for i in range(len(keys)):
        places[i] = starts[keys[i] + 1]
        starts[keys[i] + 1] += 1
