"""Reading the code in a quadrilateral, without assuming how the marker was printed.

Its border may be one cell wide or two, as Kalibr's is. It may be dark or light, and the picture may
be mirrored. Each way is read, and judged by how much of the picture its pattern explains.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.runtime.compiling import compiled, inlined, jitable, outlined
from posevi.vision.targets import families
from posevi.vision.targets.sampling import Grey, grey_at, project_square

_MAX_BORDER = 2
_MARGIN = 0.4  # the margin around a marker is read this many cells from its edge
_SPREAD = 0.22  # a cell is checked at four places, this far from its centre along x and y
_MIN_CONTRAST = 5.0  # grey levels between the border and the margin
_MAX_WRONG_BORDER, _MAX_WRONG_MARGIN = 0.12, 0.35
_SHARPENING = 0.2
_MAX_CHANCE = 1e-3  # wrong bits are corrected while random bits match a code less often than this
_MAX_WRONG_BITS = 4
_WRONG_BIT_COST = 0.03  # for each after the first, as another family's marker may then match


class Codes(NamedTuple):
    """What was read in each of N quadrilaterals. An id is -1 where no code matches."""

    ids: NDArray[np.intp]
    turns: NDArray[np.intp]  # the index of the corner at the marker's top left
    mirrored_ids: NDArray[np.intp]  # a mirror image's id, if that matches at least as well
    borders: NDArray[np.intp]  # in cells
    agreement: Array  # the share of the samples that have the pattern's colour, less a cost


def read_codes(image: Grey, camera: Camera, quads: Array, signs: Array, family: str) -> Codes:
    bits, book = families.bits_of(family).shape[1], _codebook(family)
    found, agreement = np.full((len(quads), 3), -1), np.zeros(len(quads))
    widest = bits + 2 * _MAX_BORDER + 2
    scratch = np.empty((2, widest, widest)), np.empty((2, 4 * widest**2))
    code = bits, book, _correctable_bits(bits, book.shape[1])
    _read_all(image, camera._packed, quads, signs, *code, *scratch, found, agreement)
    return Codes(found[:, 0] // 4, found[:, 0] % 4, found[:, 1] // 4, found[:, 2], agreement)


@functools.cache
def _codebook(family: str) -> NDArray[np.int64]:
    """Two rows, for the markers and their mirror images, with each id in four rotations."""
    bits = families.bits_of(family)
    turned = np.stack([np.rot90(bits, -turns, (1, 2)) for turns in range(4)], axis=1)
    both = np.stack([turned, turned[..., ::-1]]).reshape(2, 4 * len(bits), -1)
    return (both.astype(np.int64) << np.arange(both.shape[2])).sum(axis=2, dtype=np.int64)


@functools.cache
def _correctable_bits(bits: int, codes: int) -> int:
    near = np.cumsum([math.comb(bits**2, wrong) for wrong in range(_MAX_WRONG_BITS + 1)])
    return int((near[1:] * (codes / 2.0 ** (bits**2)) < _MAX_CHANCE).sum())


@compiled
def _read_all(
    image: Grey,
    lens: Array,
    quads: Array,
    signs: Array,
    bits: int,
    book: NDArray[np.int64],
    correctable: int,
    greys: Array,
    pixels: Array,
    found: NDArray[np.intp],
    agreements: Array,
) -> None:
    """``greys`` has the cells and the margin: each one's grey, and then its threshold."""
    for n in range(len(quads)):
        for border in range(1, _MAX_BORDER + 1):
            cells = bits + 2 * border
            if not _read_cells(image, lens, quads[n], signs[n], cells, border, greys, pixels):
                continue
            word = _word(greys[0], bits, border)
            plain, wrong = _nearest(book[0], word)
            mirrored, wrong_mirrored = _nearest(book[1], word)
            if min(wrong, wrong_mirrored) > correctable:
                continue
            is_plain = wrong <= wrong_mirrored
            code = book[int(not is_plain), plain if is_plain else mirrored]
            agreement = _agreement(
                image, lens, quads[n], signs[n], code, bits, border, greys[1], pixels
            )
            agreement -= _WRONG_BIT_COST * max(min(wrong, wrong_mirrored) - 1, 0)
            if agreement > agreements[n]:
                agreements[n], found[n, 2] = agreement, border
                found[n, 0] = plain if is_plain else -1
                found[n, 1] = mirrored if wrong_mirrored <= wrong else -1


@jitable
def _read_cells(
    image: Grey,
    lens: Array,
    quad: Array,
    sign: float,
    cells: int,
    border: int,
    greys: Array,
    pixels: Array,
) -> bool:
    """Read greys that are negative for the border's colour. False unless there is such a border.

    The threshold is midway between the margin and the border, and slopes as their lighting does.
    """
    width, middle = cells + 2, (cells + 1) / 2
    for i in range(width):
        for j in range(width):
            pixels[0, i * width + j] = min(max(j - 0.5, -_MARGIN), cells + _MARGIN) / cells
            pixels[1, i * width + j] = min(max(i - 0.5, -_MARGIN), cells + _MARGIN) / cells
    project_square(lens, quad, pixels, width * width)
    level = contrast = slope_x = slope_y = squares = 0.0
    for i in range(width):
        for j in range(width):
            greys[0, i, j] = grey = sign * grey_at(
                image, pixels[0, i * width + j], pixels[1, i * width + j]
            )
            ring = _ring(i, j, width)
            if ring < 2:
                share = grey / (4 * (cells + 1 - 2 * ring))
                level, contrast = level + share / 2, contrast + (1 - 2 * ring) * share
                slope_x, slope_y = slope_x + (j - middle) * grey, slope_y + (i - middle) * grey
                squares += (j - middle) ** 2
    wrong_margin = wrong_border = 0
    for i in range(width):
        for j in range(width):
            greys[1, i, j] = level + (slope_x * (j - middle) + slope_y * (i - middle)) / squares
            greys[0, i, j] -= greys[1, i, j]
            ring = _ring(i, j, width)
            wrong_margin += ring == 0 and greys[0, i, j] < 0
            wrong_border += 0 < ring <= border and greys[0, i, j] > 0
    has_margin = wrong_margin <= _MAX_WRONG_MARGIN * 4 * (cells + 1) and contrast > _MIN_CONTRAST
    return has_margin and wrong_border <= _MAX_WRONG_BORDER * 4 * (cells - 1)


@inlined
def _ring(i: int, j: int, width: int) -> int:
    """How far a cell is from the outside: 0 for the margin."""
    return min(min(i, j), width - 1 - max(i, j))


@jitable
def _word(greys: Array, bits: int, border: int) -> int:
    """The bits, after sharpening: blur pulls a small cell towards its neighbours."""
    word = 0
    for k in range(bits * bits):
        i, j = 1 + border + k // bits, 1 + border + k % bits
        around = greys[i - 1, j] + greys[i + 1, j] + greys[i, j - 1] + greys[i, j + 1]
        word |= int(greys[i, j] + _SHARPENING * (4 * greys[i, j] - around) > 0) << k
    return word


@outlined
def _nearest(codes: NDArray[np.int64], word: int) -> tuple[int, int]:
    """The index of the nearest code, and its Hamming distance."""
    best = 1 << 40
    for k in range(len(codes)):
        x = codes[k] ^ word
        x -= (x >> 1) & 0x5555555555555555
        x = (x & 0x3333333333333333) + ((x >> 2) & 0x3333333333333333)
        x = (x + (x >> 4)) & 0x0F0F0F0F0F0F0F0F
        x += x >> 8
        x += x >> 16
        best = min(best, ((x + (x >> 32)) & 0x7F) << 32 | k)
    return best & 0xFFFFFFFF, best >> 32


@jitable
def _agreement(
    image: Grey,
    lens: Array,
    quad: Array,
    sign: float,
    code: int,
    bits: int,
    border: int,
    thresholds: Array,
    pixels: Array,
) -> float:
    """The share of the samples, four to a cell, that have the colour of the code's pattern."""
    cells, agreeing = bits + 2 * border, 0
    for i in range(2 * cells):
        for j in range(2 * cells):
            pixels[0, 2 * cells * i + j] = ((j >> 1) + 0.5 + _SPREAD * (2 * (j & 1) - 1)) / cells
            pixels[1, 2 * cells * i + j] = ((i >> 1) + 0.5 + _SPREAD * (2 * (i & 1) - 1)) / cells
    project_square(lens, quad, pixels, 4 * cells * cells)
    for i in range(2 * cells):
        for j in range(2 * cells):
            row, column, k = i >> 1, j >> 1, 2 * cells * i + j
            bit = (row - border) * bits + column - border
            is_light = _ring(row, column, cells) >= border and (code >> bit) & 1 == 1
            grey = sign * grey_at(image, pixels[0, k], pixels[1, k])
            agreeing += (grey > thresholds[row + 1, column + 1]) == is_light
    return agreeing / (4 * cells * cells)
