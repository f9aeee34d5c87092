"""Minimal samples for RANSAC: uniform, or weighted towards the likely inliers.

The draws are seeded and keep no state, so threads share nothing.
"""

from typing import Any

import numpy as np

from posevi.estimation.correspondences import Objective, Singles, U, V, X, Y, Z, point, single
from posevi.estimation.problem import Sample
from posevi.geometry import Array
from posevi.geometry.small import dot, subtract
from posevi.runtime.compiling import jitable

_GROUPS = 24
_INDEX_BITS = 12
MAX_NEIGHBOURS = 1 << _INDEX_BITS  # The search for nearest neighbours uses at most this many.
_FAR: Any = np.float32(1e38)

# The weights are computed for a block of correspondences at a time, which stays in the processor's
# cache. A block has their five coordinates, and then three more rows. It is one flat array, because
# the loop over it is vectorised only if the distance between the rows is a constant.
_BLOCK = 256
_IN_IMAGE, _IN_WORLD, _VOTES = 5 * _BLOCK, 6 * _BLOCK, 7 * _BLOCK
BLOCK_SIZE = 8 * _BLOCK


@jitable
def draw_uniform(seed: int, draw: int, size: int) -> Sample:
    """Three different indices below ``size``. This is sample number ``draw`` of a stream."""
    first, second = _random_bits(seed, draw)
    i, j = _below(first, size), _below(first << np.uint64(32), size - 1)
    k = _below(second, size - 2)
    j += j >= i
    k += k >= min(i, j)
    k += k >= max(i, j)
    return i, j, k


@jitable
def draw_weighted(seed: int, draw: int, cumulative: Array) -> Sample:
    """Three indices, drawn with the weights whose running sum is given. They may repeat."""
    first, second = _random_bits(seed, draw)
    i, j = _search(cumulative, first), _search(cumulative, first << np.uint64(32))
    return i, j, _search(cumulative, second)


@jitable
def accumulate_sampling_weights(objective: Objective, block: Singles, cumulative: Array) -> None:
    """Write the running sum of each correspondence's sampling weight into ``cumulative``.

    Correct matches that are neighbours in the image are usually neighbours in the world too. So the
    matches are split into groups. A match gets one vote from each group in which its nearest pixel
    and its nearest point belong to the same match, which rarely happens to a wrong match.
    """
    total = 0.0
    for first in range(0, objective.size, _BLOCK):
        size = min(_BLOCK, objective.size - first)
        for i in range(size):
            for row in range(V + 1):
                block[row * _BLOCK + i] = objective.rows[row, first + i]
            block[_VOTES + i] = 0.0
        for group in range(_GROUPS):
            _add_votes(objective, group, block, size)
        for i in range(size):
            total += 1.0 + 4.0 * block[_VOTES + i] * block[_VOTES + i]
            cumulative[first + i] = total


@jitable
def _add_votes(objective: Objective, group: int, block: Singles, size: int) -> None:
    rows, neighbours = objective.rows, min(objective.size, MAX_NEIGHBOURS)
    for i in range(size):
        block[_IN_IMAGE + i] = block[_IN_WORLD + i] = _FAR
    for label in range(group, neighbours, _GROUPS):
        j = label * objective.size // neighbours
        position = single(point(rows, j))
        u, v = np.float32(rows[U, j]), np.float32(rows[V, j])
        for i in range(size):
            offset = subtract(
                (block[X * _BLOCK + i], block[Y * _BLOCK + i], block[Z * _BLOCK + i]), position
            )
            du, dv = block[U * _BLOCK + i] - u, block[V * _BLOCK + i] - v
            world, image = dot(offset, offset), du * du + dv * dv
            if not (world > 0) & (image > 0):  # A duplicate of the match has no vote.
                world = image = _FAR
            block[_IN_WORLD + i] = _nearer(block[_IN_WORLD + i], world, label)
            block[_IN_IMAGE + i] = _nearer(block[_IN_IMAGE + i], image, label)
    for i in range(size):
        differing_bits = _bits(block[_IN_IMAGE + i]) ^ _bits(block[_IN_WORLD + i])
        block[_VOTES + i] += differing_bits & (MAX_NEIGHBOURS - 1) == 0


@jitable
def _nearer(nearest: Any, distance: Any, label: int) -> np.float32:
    """The lesser of two distances. Each has the label of its match in its lowest bits.

    They are compared as integers. A minimum of floats would become a slow, masked store.
    """
    labelled = np.int32(_bits(distance) & ~(MAX_NEIGHBOURS - 1) | label)
    return np.int32(min(_bits(nearest), labelled)).view(np.float32)


@jitable
def _bits(value: Any) -> np.int32:
    return np.float32(value).view(np.int32)


@jitable
def _search(cumulative: Array, bits: np.uint64) -> int:
    """Binary search for the index at which the running sum passes a random share of its total."""
    target = float(bits >> np.uint64(32)) / 2.0**32 * cumulative[len(cumulative) - 1]
    index, length = 0, len(cumulative)
    while length > 1:
        half = length >> 1
        index += half * (cumulative[np.uintp(index + half - 1)] <= target)
        length -= half
    return index


@jitable
def _below(bits: np.uint64, size: int) -> int:
    return int(np.int64(((bits >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32)))


@jitable
def _random_bits(seed: int, draw: int) -> tuple[np.uint64, np.uint64]:
    first = _scramble(_scramble(np.uint64(seed)) + np.uint64(draw))
    return first, _scramble(first)


@jitable
def _scramble(bits: np.uint64) -> np.uint64:
    """The SplitMix64 generator of Steele, Lea and Flood."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
