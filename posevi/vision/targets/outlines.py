"""The outlines of dark and light patches that may be markers or circles.

The picture is thresholded against its local mean, and each boundary is followed along the sides of
its pixels. ``cv2.findContours`` would hand thousands of outlines to Python, and would join dark
pixels that meet only at a corner.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.runtime.compiling import compiled, jitable
from posevi.vision.targets.sampling import Grey, Level

_MIN_AREA_PX, _MIN_QUAD_HEIGHT_PX, _MIN_QUAD_AREA_PX = 9.0, 3.5, 40.0
_PIXELS_PER_OUTLINE = 50  # there is room for one in so many pixels
_MAX_RAGGEDNESS = 100  # The length squared over the area. A square has 16 to 32.
# A quadrilateral's outline may leave its side by this many pixels plus this share of the side,
# which allows for blur and for the curves of a fisheye.
_STRAY_PX, _STRAY_SHARE = 1.3, 0.1
# The least area, as a share of that of the ellipse with the same second moments, and the allowance
# for a small outline's steps. A square has 0.955.
_MIN_ROUNDNESS, _STEPS_PX = 0.985, 0.22
_DARK, _VISITED = 1, 2
# The columns of the kernel's table, after the x and y of four corners.
_AREA, _X, _Y, _IS_QUAD, _IS_ROUND, _COLUMNS = range(8, 14)


class Outlines(NamedTuple):
    """In pixels of the photograph. A sign is 1 for a dark patch, and -1 for a light one."""

    quads: Array  # (N, 4, 2), clockwise
    quad_signs: Array
    centres: Array  # (M, 2), of the round patches
    radii: Array  # signed


def find_outlines(level: Level, window: int, contrast: int, erode: bool = False) -> Outlines:
    """Dark is ``contrast`` below the mean of a window. Eroding parts patches that just touch."""
    method = cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY_INV
    mask = cv2.adaptiveThreshold(level.image, _DARK, *method, window, contrast)
    if erode:
        mask = cv2.erode(mask, np.ones((3, 3), np.uint8))
    mask[0], mask[-1], mask[:, 0], mask[:, -1] = 0, 0, 0, 0
    table = np.empty((mask.size // _PIXELS_PER_OUTLINE, _COLUMNS))
    path = np.empty((2, 4 * sum(mask.shape)))
    table = table[: _trace_all(mask.ravel(), mask.shape[1], path, table)]
    quads, discs = table[table[:, _IS_QUAD] > 0], table[table[:, _IS_ROUND] > 0]
    return Outlines(
        level.to_photo(quads[:, :8].reshape(-1, 4, 2) - 0.5),
        np.sign(quads[:, _AREA]),
        level.to_photo(discs[:, _X : _Y + 1] - 0.5),
        level.step * np.sign(discs[:, _AREA]) * np.sqrt(abs(discs[:, _AREA]) / math.pi),
    )


@compiled
def _trace_all(mask: Grey, width: int, path: Array, table: Array) -> int:
    """Fill a row of the table for each outline that is round or has four sides, and count them."""
    count = 0
    for at in range(1, len(mask)):
        if mask[np.uintp(at)] - 2 * mask[np.uintp(at - 1)] != _DARK:
            continue
        length, area = _trace(mask, width, at, path)
        is_compact = length * length < _MAX_RAGGEDNESS * abs(area)
        if (
            is_compact
            and abs(area) >= _MIN_AREA_PX
            and length < path.shape[1]
            and count < len(table)
        ):
            row = table[count]
            _measure(path, length, row)
            is_large = abs(row[_AREA]) >= _MIN_QUAD_AREA_PX
            row[_IS_QUAD] = is_large and _fit_quad(path, length, row)
            count += row[_IS_QUAD] + row[_IS_ROUND] > 0
    return count


@jitable
def _trace(mask: NDArray[np.uint8], width: int, start: int, path: Array) -> tuple[int, int]:
    """Follow a boundary from the left side of a dark pixel, with the dark on the right hand.

    The path gets the top-left corners of pixels. Returns its length, also if it had no room, and
    the signed area within.
    """
    at, x, y, dx, dy = start, start % width, start // width, 0, -1
    length = area = 0
    while True:
        if dy < 0:
            mask[at] = _VISITED
        if length < path.shape[1]:
            path[0, length], path[1, length] = x + (dx + dy > 0), y + (dy - dx > 0)
        length, area = length + 1, area + dy * (x + (dy > 0))
        ahead = at + dx + dy * width
        if not mask[ahead]:
            dx, dy = -dy, dx
        elif mask[ahead + dy - dx * width]:
            at, x, y, dx, dy = ahead + dy - dx * width, x + dx + dy, y + dy - dx, dy, -dx
        else:
            at, x, y = ahead, x + dx, y + dy
        if at == start and dy < 0:
            return length, area


@jitable
def _measure(path: Array, length: int, row: Array) -> None:
    """The signed area, the centroid and the roundness, by Green's theorem."""
    area = sx = sy = sxx = sxy = syy = 0.0
    x0, y0 = path[0, length - 1] - path[0, 0], path[1, length - 1] - path[1, 0]
    for k in range(length):
        x1, y1 = path[0, k] - path[0, 0], path[1, k] - path[1, 0]
        part = (x0 * y1 - x1 * y0) / 2
        area, sx, sy = area + part, sx + part * (x0 + x1) / 3, sy + part * (y0 + y1) / 3
        sxx += part * (x0 * x0 + x0 * x1 + x1 * x1) / 6
        syy += part * (y0 * y0 + y0 * y1 + y1 * y1) / 6
        sxy += part * (2 * x0 * y0 + x0 * y1 + x1 * y0 + 2 * x1 * y1) / 12
        x0, y0 = x1, y1
    x, y = sx / area, sy / area
    xx, xy, yy = sxx / area - x * x, sxy / area - x * y, syy / area - y * y
    spread = math.sqrt(xx * yy - xy * xy)
    row[_AREA], row[_X], row[_Y] = area, x + path[0, 0], y + path[1, 0]
    is_filled = (
        abs(area) > (_MIN_ROUNDNESS - _STEPS_PX / math.sqrt(abs(area))) * 4 * math.pi * spread
    )
    row[_IS_ROUND] = is_filled and xx + yy < 6 * spread


@jitable
def _fit_quad(path: Array, length: int, row: Array) -> bool:
    """Inscribe the quadrilateral of the largest area, and say whether the outline follows it."""
    sign, a, farthest = math.copysign(1.0, row[_AREA]), 0, 0.0
    for k in range(length):
        distance = (path[0, k] - row[_X]) ** 2 + (path[1, k] - row[_Y]) ** 2
        if distance > farthest:
            a, farthest = k, distance
    b = c = (a + length // 2) % length
    d = a
    # From a chord, add the two corners that add the most area, and then move each in turn.
    c = _bulge(path, length, b, a, sign)[0]
    b = _bulge(path, length, a, c, sign)[0]
    most = -1.0
    for _ in range(3):
        at, gain, _ = _bulge(path, length, c, a, sign)
        if gain > most:
            most, d, first = gain, at, a
        a, b, c = b, c, a
    while a != first:
        a, b, c = b, c, a
    for _ in range(4):
        a, b, c, d = b, c, d, _bulge(path, length, d, b, sign)[0]
    longest = 0.0
    for k in range(4):
        side = math.hypot(path[0, b] - path[0, a], path[1, b] - path[1, a])
        _, outward, inward = _bulge(path, length, a, b, sign)
        if not max(outward, inward) < (_STRAY_PX + _STRAY_SHARE * side) * side:
            return False
        corner = k if sign > 0 else 3 - k
        row[2 * corner], row[2 * corner + 1] = path[0, a], path[1, a]
        a, b, c, d, longest = b, c, d, a, max(longest, side)
    return abs(row[_AREA]) > longest * max(_MIN_QUAD_HEIGHT_PX, longest / 12)


@jitable
def _bulge(path: Array, length: int, start: int, end: int, sign: float) -> tuple[int, float, float]:
    """Where the path between two of its points lies farthest outside their chord.

    Also returns how far it lies outside and inside at most, times the chord's length.
    """
    x, y = path[0, start], path[1, start]
    dx, dy = sign * (path[0, end] - x), sign * (path[1, end] - y)
    at, k, outward, inward = start, start, 0.0, 0.0
    while k != end:
        distance = (path[0, k] - x) * dy - (path[1, k] - y) * dx
        if distance > outward:
            at, outward = k, distance
        inward, k = max(inward, -distance), k + 1 if k + 1 < length else 0
    return at, outward, inward
