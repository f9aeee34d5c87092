"""Sub-pixel alignment of small patches: inverse compositional Lucas-Kanade with an affine warp.

Forward motion enlarges patches and shears the road surface, which biases a tracker that only
translates them. Brightness and contrast are also fitted, because exposure varies between images.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.runtime.compiling import compiled, jitable
from posevi.vision.pyramid import Level, inside

_MAX_STEPS = 10
_MIN_CORRELATION = 0.85
_MARGIN_PX = 7
# Weights of the prior on a warp parameter, in squared grey levels per squared unit of change.
_RIGID, _FLEXIBLE, _FREE = 1e12, 3e3, 1e-3

# The indices of the rows of the kernel's scratch array, which has one column for each pixel of a
# patch. Rows 0 to 5 are the derivatives of the template with respect to the warp parameters.
_TEMPLATE, _ONES, _SAMPLE, _X, _Y, _ACROSS, _DOWN, _ROWS = range(6, 14)
_UNKNOWNS = 8


class AlignmentSettings(NamedTuple):
    """The patch size, the regularisation and the stopping tolerance of an alignment."""

    area: int  # pixels in a round patch; a multiple of 32 fills whole vector registers
    prior_weights: tuple[float, float]  # how strongly each row of the warp keeps its start value
    tolerance_px: float


COARSE = AlignmentSettings(64, (_RIGID, _RIGID), 0.2)
FINE = AlignmentSettings(128, (_FLEXIBLE, _FLEXIBLE), 0.02)
ALONG_ROWS = AlignmentSettings(160, (_FLEXIBLE, _RIGID), 0.02)


class Alignment(NamedTuple):
    """Where N patches were found."""

    pixels: Array  # (N, 2)
    warps: Array  # (N, 2, 2): from an offset in the source to one in the target
    correlation: Array  # (N,), at most 1; NaN for a patch without texture
    variance: Array  # (N,): of each coordinate in px², assuming that the residuals are white noise

    def is_valid(self, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        """Select the patches that resemble their source and lie wholly inside the image."""
        return (self.correlation > _MIN_CORRELATION) & inside(self.pixels, shape, _MARGIN_PX)


def align(
    source: Level,
    target: Level,
    pixels: Array,
    guesses: Array,
    warps: Array,
    settings: AlignmentSettings,
) -> Alignment:
    """Find the source's patches around ``pixels`` in the target, starting from ``guesses``."""
    if source.shape != target.shape:
        raise ValueError("Patches are aligned between images of one size.")
    centres = np.rint(pixels)  # so that the source needs no interpolation
    off_centre = pixels - centres
    affines = np.empty((len(pixels), 2, 3))
    affines[:, :, :2], affines[:, :, 2] = (
        warps,
        guesses - np.einsum("nij,nj->ni", warps, off_centre),
    )
    rows, scores = np.ones((_ROWS, settings.area), np.float32), np.empty((len(pixels), 2))
    rows[_X], rows[_Y] = _disc(settings.area)
    priors = np.append([(weight, weight, _FREE) for weight in settings.prior_weights], (_FREE, 0.0))
    scratch = rows, np.empty(settings.area, np.uint32), np.empty((_UNKNOWNS + 3, _UNKNOWNS))
    images = source.ravel(), target.ravel(), source.shape[1], source.shape[0]
    _align_all(*images, centres.ravel(), affines, scores, priors, settings.tolerance_px, *scratch)
    found = affines[:, :, 2] + np.einsum("nij,nj->ni", affines[:, :, :2], off_centre)
    return Alignment(found, affines[:, :, :2], scores[:, 0], scores[:, 1])


@functools.cache
def _disc(area: int) -> NDArray[np.int64]:
    """The (2, area) offsets of the pixels in a round patch, row by row."""
    offsets = np.mgrid[-12:13, -12:13].reshape(2, -1)[::-1]
    return offsets[:, np.sort(np.argsort(np.hypot(*offsets), kind="stable")[:area])]


@compiled
def _align_all(
    source: Level,
    target: Level,
    width: int,
    height: int,
    centres: Array,
    affines: Array,
    scores: Array,
    priors: Array,
    tolerance_px: float,
    rows: Level,
    at: NDArray[np.uint32],
    work: Array,
) -> None:
    """Update each 2×3 affine map in place, and write its correlation and variance to ``scores``.

    Each iteration fits the target's samples, by linear least squares, with the template, its
    derivatives and a constant. ``work`` holds the inverse of their Gram matrix, followed by three
    vectors: the right-hand side, the step, and the sum of the steps.
    """
    area, moments, step, accumulated = len(at), _UNKNOWNS, _UNKNOWNS + 1, _UNKNOWNS + 2
    for n in range(len(affines)):
        _locate(width, height, 1.0, 0.0, centres[2 * n], 0.0, 1.0, centres[2 * n + 1], rows, at)
        _read_template(source, width, rows, at)
        for i in range(_UNKNOWNS):
            for j in range(i + 1):
                work[i, j] = work[j, i] = _dot(rows, i, j)
            work[i, i] += priors[i]
            work[accumulated, i] = 0.0
        mean = work[_TEMPLATE, _ONES] / area
        energy = work[_TEMPLATE, _TEMPLATE] - area * mean * mean
        _invert(work)
        for _ in range(_MAX_STEPS):
            a, b, c, d = affines[n, 0, 0], affines[n, 0, 1], affines[n, 1, 0], affines[n, 1, 1]
            _locate(width, height, a, b, affines[n, 0, 2], c, d, affines[n, 1, 2], rows, at)
            _read_sample(target, width, rows, at)
            total, squares = _dot(rows, _SAMPLE, _ONES), _dot(rows, _SAMPLE, _SAMPLE)
            gain = math.sqrt(energy / (squares - total * total / area))
            for i in range(_UNKNOWNS):
                work[moments, i] = gain * _dot(rows, _SAMPLE, i) - priors[i] * work[accumulated, i]
            scores[n, 0] = (work[moments, _TEMPLATE] - gain * total * mean) / energy
            for i in range(6):
                change = 0.0
                for j in range(_UNKNOWNS):
                    change += work[i, j] * work[moments, j]
                work[step, i] = change
                work[accumulated, i] += change
            for j in range(3):  # compose with the step's inverse, to first order
                affines[n, 0, j] -= a * work[step, j] + b * work[step, 3 + j]
                affines[n, 1, j] -= c * work[step, j] + d * work[step, 3 + j]
            if not math.hypot(work[step, 2], work[step, 5]) > tolerance_px:
                break
        scores[n, 1] = abs(1 - scores[n, 0]) * energy / area * (work[2, 2] + work[5, 5])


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
    rows: Level,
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
def _read_template(image: Level, width: int, rows: Level, at: NDArray[np.uint32]) -> None:
    """Read the template and its derivatives.

    Grey levels are stored relative to the first pixel, to reduce rounding errors in float32.
    """
    grey, half = image[at[0]], np.float32(0.5)
    for k in range(len(at)):
        here = np.int64(at[k])
        rows[2, k] = image[np.uintp(here + 1)] - image[np.uintp(here - 1)]
        rows[5, k] = image[np.uintp(here + width)] - image[np.uintp(here - width)]
        rows[_TEMPLATE, k] = image[at[k]]
    for k in range(len(at)):  # a separate loop, so that the compiler can vectorise it
        across, down, x, y = half * rows[2, k], half * rows[5, k], rows[_X, k], rows[_Y, k]
        rows[0, k], rows[1, k], rows[2, k] = across * x, across * y, across
        rows[3, k], rows[4, k], rows[5, k] = down * x, down * y, down
        rows[_TEMPLATE, k] -= grey


@jitable
def _read_sample(image: Level, width: int, rows: Level, at: NDArray[np.uint32]) -> None:
    grey = image[at[0]]
    for k in range(len(at)):
        above, across = np.int64(at[k]), rows[_ACROSS, k]
        upper, lower = image[at[k]], image[np.uintp(above + width)]
        upper += across * (image[np.uintp(above + 1)] - upper)
        lower += across * (image[np.uintp(above + width + 1)] - lower)
        rows[_SAMPLE, k] = upper + rows[_DOWN, k] * (lower - upper) - grey


@jitable
def _dot(rows: Level, first: int, second: int) -> float:
    total = np.float32(0)
    for k in range(rows.shape[1]):
        total += rows[first, k] * rows[second, k]
    return float(total)


@jitable
def _invert(matrix: Array) -> None:
    """Invert the leading, positive-definite square in place, by Gauss-Jordan elimination."""
    size = matrix.shape[1]
    for k in range(size):
        scale, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(_UNKNOWNS):
            matrix[k, j] *= scale
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(_UNKNOWNS):
                    matrix[i, j] -= factor * matrix[k, j]
