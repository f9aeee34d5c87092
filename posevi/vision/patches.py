"""Sub-pixel alignment of small patches: inverse compositional Lucas-Kanade with an affine warp.

Forward motion enlarges patches and shears the road surface, which biases a tracker that only
translates them. Brightness and contrast are also fitted, because exposure varies between images.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.runtime.compiling import compiled, inlined, jitable
from posevi.vision.pyramid import Grey

Singles = NDArray[np.float32]

_MAX_STEPS = 10
_MIN_CORRELATION = 0.85
_MARGIN_PX = 6
# Weights of the prior on a warp parameter, in squared grey levels per squared unit of change.
_RIGID, _FLEXIBLE = 1e12, 3e3
# This share of a patch's gradient energy is added to its Hessian, so that an edge does not slide.
_DAMPING = 0.01
# Along a straight edge there are still gradients: this share of those across it, from aliasing,
# and this share of the residuals' energy, from noise. They say nothing about the position.
_ALIASING, _NOISE_GRADIENTS = 0.03, 0.2
_MAX_VARIANCE = 1e3

# The rows of the kernel's scratch array, which has one column for each pixel of a patch. The first
# eight belong to the unknowns: the shift, the contrast, the brightness and the warp's four entries.
_DX, _DY, _TEMPLATE, _ONES, _WARP = range(5)
_UNKNOWNS = 8
_SAMPLE, _X, _Y, _ACROSS, _DOWN, _ROWS = range(_UNKNOWNS, _UNKNOWNS + 6)
# The rows of the kernel's other scratch array that follow the inverse of the Gram matrix.
_MOMENTS, _STEP, _TOTAL, _WORK_ROWS = range(_UNKNOWNS, _UNKNOWNS + 4)


class AlignmentSettings(NamedTuple):
    """The patch size, the regularisation and the stopping tolerance of an alignment."""

    area: int  # pixels in a round patch; a multiple of 32 fills whole vector registers
    prior_weights: tuple[float, ...]  # for each row of the warp; without them the warp is fixed
    tolerance_px: float


COARSE = AlignmentSettings(64, (), 0.15)
FINE = AlignmentSettings(128, (), 0.1)
ALONG_ROWS = AlignmentSettings(128, (_FLEXIBLE, _RIGID), 0.05)


class Alignment(NamedTuple):
    """Where N patches were found."""

    pixels: Array  # (N, 2)
    warps: Array  # (N, 2, 2): from an offset in the source to one in the target
    correlation: Array  # (N,), at most 1; NaN for a patch without texture or outside the target
    covariance: Array  # (N, 3): xx, xy and yy, in px². It is very large along a straight edge.

    @property
    def is_valid(self) -> NDArray[np.bool_]:
        """Select the patches that resemble their source."""
        return self.correlation > _MIN_CORRELATION


def align(
    source: Grey,
    target: Grey,
    pixels: Array,
    guesses: Array,
    warps: Array,
    settings: AlignmentSettings,
) -> Alignment:
    """Find the source's patches around ``pixels`` in the target, starting from ``guesses``."""
    if source.shape != target.shape:
        raise ValueError("Patches are aligned between images of one size.")
    found, warps, scores = np.array(guesses, float), np.array(warps), np.empty((len(pixels), 4))
    rows, priors = _scratch(settings)
    images = source.ravel(), target.ravel(), source.shape[1], source.shape[0]
    scratch = rows.copy(), np.empty(settings.area, np.uint32), np.zeros((_WORK_ROWS, _UNKNOWNS))
    patches = np.ascontiguousarray(pixels, float), found, warps, scores
    _align_all(*images, *patches, priors, settings.tolerance_px, *scratch)
    return Alignment(found, warps, scores[:, 0], scores[:, 1:])


@functools.cache
def _scratch(settings: AlignmentSettings) -> tuple[Singles, Array]:
    """The kernel's rows, with the offsets of a round patch, and the prior of each unknown."""
    offsets = np.mgrid[-12:13, -12:13].reshape(2, -1)[::-1]
    rows = np.ones((_ROWS, settings.area), np.float32)
    nearest = np.argsort(np.hypot(*offsets), kind="stable")[: settings.area]
    rows[_X], rows[_Y] = offsets[:, np.sort(nearest)]
    return rows, np.append(np.full(_WARP, 1e-3), np.repeat(settings.prior_weights, 2))


@compiled
def _align_all(
    source: Grey,
    target: Grey,
    width: int,
    height: int,
    pixels: Array,
    found: Array,
    warps: Array,
    scores: Array,
    priors: Array,
    tolerance_px: float,
    rows: Singles,
    at: NDArray[np.uint32],
    work: Array,
) -> None:
    """Update ``found`` and ``warps`` in place. ``scores`` gets the correlation and the covariance.

    Each iteration fits the target's samples, by linear least squares, with the template, its
    derivatives and a constant. ``work`` holds the inverse of their Gram matrix, followed by three
    vectors: the right-hand side, the step, and the sum of the steps.
    """
    area, unknowns = len(at), len(priors)
    for n in range(len(pixels)):
        # The template is centred on a whole pixel, so that the source needs no interpolation.
        centre_x, centre_y = np.rint(pixels[n, 0]), np.rint(pixels[n, 1])
        off_x, off_y = pixels[n, 0] - centre_x, pixels[n, 1] - centre_y
        a, b, c, d = warps[n, 0, 0], warps[n, 0, 1], warps[n, 1, 0], warps[n, 1, 1]
        x, y = found[n, 0] - a * off_x - b * off_y, found[n, 1] - c * off_x - d * off_y
        _locate(width, height, 1.0, 0.0, centre_x, 0.0, 1.0, centre_y, rows, at)
        _read_template(source, width, rows, at)
        if unknowns > _WARP:
            _add_warp_derivatives(rows)
        for i in range(unknowns):
            _products(rows, i, unknowns, work, i)
            work[i, i] += priors[i]
        for i in range(_UNKNOWNS):
            work[_MOMENTS, i] = work[_STEP, i] = work[_TOTAL, i] = 0.0
        xx, xy, yy = work[_DX, _DX], work[_DX, _DY], work[_DY, _DY]
        damping = _DAMPING * (xx + yy)
        work[_DX, _DX] += damping
        work[_DY, _DY] += damping
        mean = work[_TEMPLATE, _ONES] / area
        energy = work[_TEMPLATE, _TEMPLATE] - area * mean * mean
        _invert(work, unknowns)
        correlation = 0.0
        for _ in range(_MAX_STEPS):
            _locate(width, height, a, b, x, c, d, y, rows, at)
            squares = _read_sample(target, width, rows, at)
            _products(rows, _SAMPLE, unknowns, work, _MOMENTS)
            total = work[_MOMENTS, _ONES]
            gain = math.sqrt(energy / (squares - total * total / area))
            for i in range(unknowns):
                work[_MOMENTS, i] = gain * work[_MOMENTS, i] - priors[i] * work[_TOTAL, i]
            correlation = (work[_MOMENTS, _TEMPLATE] - gain * total * mean) / energy
            for i in range(unknowns):
                change = 0.0
                for j in range(unknowns):
                    change += work[i, j] * work[_MOMENTS, j]
                work[_STEP, i] = change
                work[_TOTAL, i] += change
            # Compose with the step's inverse, to first order.
            dx, dy = work[_STEP, _DX], work[_STEP, _DY]
            x, y = x - a * dx - b * dy, y - c * dx - d * dy
            da, db = work[_STEP, _WARP], work[_STEP, _WARP + 1]
            dc, dd = work[_STEP, _WARP + 2], work[_STEP, _WARP + 3]
            a, b = a - a * da - b * dc, b - a * db - b * dd
            c, d = c - c * da - d * dc, d - c * db - d * dd
            moved = xx * dx * dx + 2.0 * xy * dx * dy + yy * dy * dy
            if not moved > 0.5 * (xx + yy) * tolerance_px * tolerance_px:
                break
        found[n, 0], found[n, 1] = x + a * off_x + b * off_y, y + c * off_x + d * off_y
        warps[n, 0, 0], warps[n, 0, 1], warps[n, 1, 0], warps[n, 1, 1] = a, b, c, d
        is_inside = _MARGIN_PX <= x < width - _MARGIN_PX and _MARGIN_PX <= y < height - _MARGIN_PX
        scores[n, 0] = correlation if is_inside else math.nan
        residual = 2.0 * abs(1.0 - correlation) * energy
        xx, xy, yy = _covariance(work, damping, residual, area, a, b, c, d)
        scores[n, 1], scores[n, 2], scores[n, 3] = xx, xy, yy


@jitable
def _covariance(
    inverse: Array,
    damping: float,
    residual: float,
    area: int,
    a: float,
    b: float,
    c: float,
    d: float,
) -> tuple[float, float, float]:
    """The covariance of the shift, in the target. ``residual`` is the sum of squared residuals."""
    xx, xy, yy = inverse[_DX, _DX], inverse[_DX, _DY], inverse[_DY, _DY]
    half = 0.5 * (xx - yy)
    root = math.sqrt(half * half + xy * xy) + 1e-30
    strong, weak = 1.0 / (0.5 * (xx + yy) - root) - damping, 1.0 / (0.5 * (xx + yy) + root)
    weak -= damping + _ALIASING * strong + _NOISE_GRADIENTS * residual
    variance = residual / area + 1e-9
    across = variance / strong if strong * _MAX_VARIANCE > variance else _MAX_VARIANCE
    along = variance / weak if weak * _MAX_VARIANCE > variance else _MAX_VARIANCE
    mean, excess = 0.5 * (along + across), 0.5 * (along - across) / root
    xx, xy, yy = mean + excess * half, excess * xy, mean - excess * half
    return (
        a * a * xx + 2.0 * a * b * xy + b * b * yy,
        a * c * xx + (a * d + b * c) * xy + b * d * yy,
        c * c * xx + 2.0 * c * d * xy + d * d * yy,
    )


@jitable
def _locate(
    width: int,
    height: int,
    a: float,
    b: float,
    x: float,
    c: float,
    d: float,
    y: float,
    rows: Singles,
    at: NDArray[np.uint32],
) -> None:
    """Compute the patch's pixels under the warp ``[[a, b, x], [c, d, y]]``, inside the image."""
    low, right, bottom = np.float32(1), np.float32(width - 2), np.float32(height - 2)
    for k in range(len(at)):
        u = np.float32(x) + np.float32(a) * rows[_X, k] + np.float32(b) * rows[_Y, k]
        v = np.float32(y) + np.float32(c) * rows[_X, k] + np.float32(d) * rows[_Y, k]
        u, v = u if u > low else low, v if v > low else low  # this also replaces NaN
        u, v = min(u, right), min(v, bottom)
        column, row = np.int32(u), np.int32(v)
        rows[_ACROSS, k], rows[_DOWN, k] = u - np.float32(column), v - np.float32(row)
        at[k] = row * width + column


@jitable
def _read_template(image: Grey, width: int, rows: Singles, at: NDArray[np.uint32]) -> None:
    """Read the template and its derivatives. This overwrites ``at``.

    Grey levels are stored relative to the first pixel, to reduce rounding errors in float32.
    """
    grey, half = np.float32(image[at[0]]), np.float32(0.5)
    for k in range(len(at)):
        here = np.int64(at[k])
        rows[_TEMPLATE, k] = np.float32(image[at[k]]) - grey
        at[k] = _packed(image, here - 1, here + 1, here - width, here + width)
    for k in range(len(at)):
        left, right, above, below = _unpacked(at[k])
        rows[_DX, k], rows[_DY, k] = half * (right - left), half * (below - above)


@jitable
def _add_warp_derivatives(rows: Singles) -> None:
    for k in range(rows.shape[1]):
        across, down, x, y = rows[_DX, k], rows[_DY, k], rows[_X, k], rows[_Y, k]
        rows[_WARP, k], rows[_WARP + 1, k] = across * x, across * y
        rows[_WARP + 2, k], rows[_WARP + 3, k] = down * x, down * y


@jitable
def _read_sample(image: Grey, width: int, rows: Singles, at: NDArray[np.uint32]) -> float:
    """Interpolate the patch, and return its sum of squares. This overwrites ``at``."""
    grey, squares = np.float32(image[at[0]]), np.float32(0)
    for k in range(len(at)):
        above = np.int64(at[k])
        at[k] = _packed(image, above, above + 1, above + width, above + width + 1)
    for k in range(len(at)):
        (upper, upper_right, lower, lower_right), across = _unpacked(at[k]), rows[_ACROSS, k]
        upper += across * (upper_right - upper)
        lower += across * (lower_right - lower)
        rows[_SAMPLE, k] = sample = upper + rows[_DOWN, k] * (lower - upper) - grey
        squares += sample * sample
    return float(squares)


# Scattered reads cannot be vectorised. So one loop only packs four pixels into a word, and a second
# loop, which is vectorised, does the arithmetic.


@inlined
def _packed(image: Grey, i: Any, j: Any, k: Any, m: Any) -> Any:
    first = np.int64(image[np.uintp(i)]) | np.int64(image[np.uintp(j)]) << 8
    return first | (np.int64(image[np.uintp(k)]) | np.int64(image[np.uintp(m)]) << 8) << 16


@inlined
def _unpacked(word: Any) -> tuple[Any, Any, Any, Any]:
    return _byte(word), _byte(word >> 8), _byte(word >> 16), _byte(word >> 24)


@inlined
def _byte(word: Any) -> Any:
    return np.float32(np.int32(word & 255))


@jitable
def _products(rows: Singles, row: int, unknowns: int, work: Array, result: int) -> None:
    """Write the dot products of one row with those of the unknowns to ``work[result]``."""
    for first in range(0, unknowns, 4):
        a = b = c = d = np.float32(0)
        for k in range(rows.shape[1]):
            value = rows[np.uintp(row), k]
            a += value * rows[np.uintp(first), k]
            b += value * rows[np.uintp(first + 1), k]
            c += value * rows[np.uintp(first + 2), k]
            d += value * rows[np.uintp(first + 3), k]
        work[result, first], work[result, first + 1] = a, b
        work[result, first + 2], work[result, first + 3] = c, d


@jitable
def _invert(matrix: Array, size: int) -> None:
    """Invert the leading, positive-definite square in place, by Gauss-Jordan elimination."""
    for k in range(size):
        scale, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= scale
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
