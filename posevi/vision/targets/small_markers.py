"""Refining a small marker's corners by fitting a blurred model of its whole pattern.

If a cell is only a few pixels wide, blur from the inner cells shifts the border's outer edge, by an
amount that depends on the marker's code. That bias favours the same one of the marker's two poses
in every frame. The code is known, so fitting the whole pattern removes the bias.
"""

import math

import numpy as np

from posevi.geometry import Array, Camera
from posevi.runtime.compiling import compiled, inlined, jitable, outlined
from posevi.vision.targets.sampling import Grey, grey_at, project_square

_PER_CELL, _MARGIN = 3, 0.5  # the samples along a cell, and the white margin used, in cells
_ROUNDS, _SETTLED_CELLS = 5, 0.01
_FIRST_BLUR_PX = 0.9
# The fit must explain this fraction of the variance of the grey levels. If it explains less, the
# marker is shaded or occluded.
_MIN_EXPLAINED = 0.9

# The rows of the design matrix: the blurred pattern; its derivatives by the corners' x and y, and
# by the blur along x, along y and diagonally; the lighting at each corner; and the bleeding of
# white into black. The last rows have the grey levels that they must explain, and their pixels.
_INK, _MOVE_X, _MOVE_Y, _BLUR, _LIGHT, _BLEED, _SEEN, _PIXELS = 0, 1, 5, 9, 12, 16, 17, 18
# The rows that are derivatives of the pattern, with their orders by x and by y.
_DERIVATIVES = (
    (_INK, 0, 0),
    (_MOVE_X, 1, 0),
    (_MOVE_Y, 0, 1),
    (_BLUR, 2, 0),
    (_BLUR + 1, 0, 2),
    (_BLUR + 2, 1, 1),
)


def refine_pattern(image: Grey, camera: Camera, corners: Array, ink: Array, sign: float) -> Array:
    """Refine a marker's (4, 2) corners. ``ink`` is 1 for the cells that have the border's colour.

    ``sign`` is -1 if that is white. The result is NaN if the pattern does not fit the picture.
    """
    cells, refined = len(ink), corners.copy()
    places = np.arange(0.5 / _PER_CELL - _MARGIN, cells + _MARGIN, 1 / _PER_CELL)
    terms, normal = np.empty((_PIXELS + 2, len(places) ** 2)), np.empty((_SEEN + 1, _SEEN + 1))
    profiles = np.empty((3, 3, cells, len(places)))
    fits = _fit(image, camera._packed, refined, ink, sign, places, profiles, terms, normal)
    cell_px = max(math.dist(corners[0], corners[k]) for k in (1, 3)) / cells
    return refined if fits and abs(refined - corners).max() < cell_px else np.nan * corners


@compiled
def _fit(
    image: Grey,
    lens: Array,
    corners: Array,
    ink: Array,
    sign: float,
    places: Array,
    profiles: Array,
    terms: Array,
    normal: Array,
) -> bool:
    """Gauss-Newton steps, which move the corners in place."""
    cells, x, y = len(ink), corners[0, 0], corners[0, 1]
    blur_x = _FIRST_BLUR_PX * cells / math.hypot(corners[1, 0] - x, corners[1, 1] - y)
    blur_y = _FIRST_BLUR_PX * cells / math.hypot(corners[3, 0] - x, corners[3, 1] - y)
    pixels = terms[_PIXELS:]
    for _ in range(_ROUNDS):
        _blur_cells(places, blur_x, profiles[0])
        _blur_cells(places, blur_y, profiles[1])
        _fill_terms(ink, places, profiles, terms)
        project_square(lens, corners, pixels, pixels.shape[1])
        for k in range(
            pixels.shape[1]
        ):  # The product passes on the NaN of a place that is not seen.
            terms[_SEEN, k] = grey_at(image, pixels[0, k], pixels[1, k]) + 0.0 * pixels[0, k]
        explained, gain, largest = _solve(terms, normal), normal[_INK, _SEEN], 0.0
        if not (sign * gain < 0 and explained > _MIN_EXPLAINED):
            return False
        for k in range(4):
            du = max(min(-normal[_MOVE_X + k, _SEEN] / gain, 0.5), -0.5)
            dv = max(min(-normal[_MOVE_Y + k, _SEEN] / gain, 0.5), -0.5)
            pixels[0, k], pixels[1, k] = (0 < k < 3) + du / cells, (k > 1) + dv / cells
            largest = max(largest, max(abs(du), abs(dv)))
        project_square(lens, corners, pixels, 4)
        for k in range(4):
            corners[k, 0], corners[k, 1] = pixels[0, k], pixels[1, k]
        if largest < _SETTLED_CELLS:
            break
        blur_x = _widened(blur_x, normal[_BLUR, _SEEN] / gain)
        blur_y = _widened(blur_y, normal[_BLUR + 1, _SEEN] / gain)
    return True


@jitable
def _widened(blur: float, change: float) -> float:
    return math.sqrt(max(min(blur**2 + 2 * change, 2 * blur**2), blur**2 / 2))


@outlined
def _blur_cells(places: Array, blur: float, profiles: Array) -> None:
    """Fill (3, cells, places): each cell under a Gaussian blur, and the first two derivatives."""
    for p in range(len(places)):
        step = bell = slope = 0.0
        for edge in range(profiles.shape[1] + 1):
            z, before = (places[p] - edge) / blur, (step, bell, slope)
            step = math.erf(z / math.sqrt(2)) / 2 if abs(z) < 5 else math.copysign(0.5, z)
            bell = math.exp(-z * z / 2) / (blur * math.sqrt(2 * math.pi)) if abs(z) < 5 else 0.0
            slope = -z * bell / blur
            if edge:
                profiles[0, edge - 1, p] = before[0] - step
                profiles[1, edge - 1, p] = before[1] - bell
                profiles[2, edge - 1, p] = before[2] - slope


@jitable
def _fill_terms(ink: Array, places: Array, profiles: Array, terms: Array) -> None:
    """``profiles`` has the blurred cells across and down, and room for the pattern's rows."""
    cells, count, across, down, rows = len(ink), len(places), profiles[0], profiles[1], profiles[2]
    for order in range(3):
        for row in range(cells):
            for j in range(count):
                rows[order, row, j] = 0.0
            for column in range(cells):
                _add(rows[order, row], 0, ink[row, column], across[order, column])
    for term, by_x, by_y in _DERIVATIVES:
        for k in range(count * count):
            terms[term, k] = 0.0
        for i in range(count):
            for row in range(cells):
                _add(terms[term], i * count, down[by_y, row, i], rows[by_x, row])
    u, v = terms[_PIXELS], terms[_PIXELS + 1]
    for i in range(count):
        for j in range(count):
            u[i * count + j], v[i * count + j] = places[j] / cells, places[i] / cells
    for corner in range(3, -1, -1):  # The first corner's rows hold the derivatives until the end.
        light, x, y = terms[_LIGHT + corner], terms[_MOVE_X + corner], terms[_MOVE_Y + corner]
        for k in range(count * count):
            light[k] = (u[k] if 0 < corner < 3 else 1 - u[k]) * (v[k] if corner > 1 else 1 - v[k])
        for k in range(count * count):
            x[k], y[k] = light[k] * terms[_MOVE_X, k], light[k] * terms[_MOVE_Y, k]
    for k in range(count * count):
        terms[_BLEED, k] = terms[_INK, k] * (1 - terms[_INK, k])


@inlined
def _add(total: Array, start: int, factor: float, values: Array) -> None:
    for k in range(len(values)):
        total[np.uintp(start + k)] += factor * values[k]


@jitable
def _solve(terms: Array, normal: Array) -> float:
    """Leave the least-squares solution in the last column, and return the variance explained."""
    count, total = terms.shape[1], 0.0
    for i in range(_SEEN + 1):
        for j in range(i + 1):
            product = 0.0
            for k in range(count):
                product += terms[i, k] * terms[j, k]
            normal[i, j] = normal[j, i] = product
    for corner in range(4):  # these rows add up to 1
        total += normal[_LIGHT + corner, _SEEN]
    spread = normal[_SEEN, _SEEN] - total * total / count
    for i in range(_SEEN):  # Gauss-Jordan elimination
        pivot = 1 / (normal[i, i] + 1e-9)
        for j in range(_SEEN + 1):
            normal[i, j] *= pivot
        for other in range(_SEEN + 1):
            factor = normal[other, i] if other != i else 0.0
            for j in range(_SEEN + 1):
                normal[other, j] -= factor * normal[i, j]
    return 1 - normal[_SEEN, _SEEN] / spread
