"""Which matches are worth drawing: right ones are near each other in the image and in the world.

The matches are dealt into groups. A match agrees with a group if its nearest pixel there and its
nearest point there belong to one and the same match, which wrong matches seldom manage.
"""

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.pnp.focal.reprojection import U, V, X, Y, Z
from posevi.runtime.compiling import compiled

_GROUPS = 24
_IN_IMAGE, _IN_WORLD, _BY_IMAGE, _BY_WORLD = range(4)  # the least squared distances, and whose


def count_tickets(matches: Array) -> NDArray[np.int64]:
    """Each match's share in the draw; at least 1. ``matches`` must be in random order."""
    with np.errstate(over="ignore"):
        singles = matches.astype(np.float32)
    agreements = np.zeros(matches.shape[1], np.int64)
    _count_agreements(singles, np.empty((4, len(agreements)), np.float32), agreements)
    return 1 + 4 * agreements**2


@compiled
def _count_agreements(
    rows: NDArray[np.float32], nearest: NDArray[np.float32], agreements: NDArray[np.int64]
) -> None:
    n = len(agreements)
    for group in range(_GROUPS):
        for i in range(n):
            nearest[_IN_IMAGE, i] = nearest[_IN_WORLD, i] = np.inf
            nearest[_BY_IMAGE, i], nearest[_BY_WORLD, i] = -1.0, -2.0
        for j in range(group, n, _GROUPS):
            x, y, z, u, v = rows[X, j], rows[Y, j], rows[Z, j], rows[U, j], rows[V, j]
            for i in range(n):
                a, b, c = rows[X, i] - x, rows[Y, i] - y, rows[Z, i] - z
                d, e = rows[U, i] - u, rows[V, i] - v
                world, image = a * a + b * b + c * c, d * d + e * e
                other = (world > 0) & (image > 0)  # a repeated match is no witness
                if other & (image < nearest[_IN_IMAGE, i]):
                    nearest[_IN_IMAGE, i], nearest[_BY_IMAGE, i] = image, np.float32(j)
                if other & (world < nearest[_IN_WORLD, i]):
                    nearest[_IN_WORLD, i], nearest[_BY_WORLD, i] = world, np.float32(j)
        for i in range(n):
            agreements[i] += nearest[_BY_IMAGE, i] == nearest[_BY_WORLD, i]
