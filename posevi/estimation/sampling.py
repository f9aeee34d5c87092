"""Seeded random draws with no state to share between threads."""

import numpy as np

from posevi.runtime.compiling import jitable


@jitable
def draw_triple(seed: int, draw: int, size: int) -> tuple[int, int, int]:
    """Three different indices below ``size``: draw number ``draw`` of the stream ``seed``."""
    first = _scramble(_scramble(np.uint64(seed)) + np.uint64(draw))
    second = _scramble(first)
    i, j = _below(first, size), _below(first << np.uint64(32), size - 1)
    k = _below(second, size - 2)
    j += j >= i
    k += k >= min(i, j)
    k += k >= max(i, j)
    return i, j, k


@jitable
def _below(bits: np.uint64, size: int) -> int:
    return int(np.int64(((bits >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32)))


@jitable
def _scramble(bits: np.uint64) -> np.uint64:
    """The SplitMix64 generator of Steele, Lea and Flood."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
