"""Reading a grey picture between its pixels, at reduced sizes, and across a square in space."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, lenses
from posevi.geometry.small import Vec3, add, combine, cross, dot, scale, subtract
from posevi.runtime.compiling import compiled, inlined, jitable, outlined

Grey = NDArray[Any]  # 8 bits, contiguous
Region = tuple[int, int, int, int]  # left, top, right and bottom, in pixels

_MIN_LEVEL_PX = 100
_NO_TERMS = (0.0,) * 10


class Level(NamedTuple):
    """A part of a photograph, reduced by a power of two."""

    image: Grey
    step: int  # the photograph's pixels along one of these
    corner: tuple[int, int]  # the photograph's pixel at the top left

    def to_photo(self, pixels: Array) -> Array:
        return (pixels + 0.5) * self.step - 0.5 + self.corner


def pyramid(image: Grey, region: Region | None = None) -> Iterator[Level]:
    """The picture or a region of it at full size, at half of that, and so on."""
    left, top, right, bottom = region or (0, 0, *image.shape[::-1])
    level = Level(np.ascontiguousarray(image[top:bottom, left:right]), 1, (left, top))
    while min(level.image.shape) >= (_MIN_LEVEL_PX if level.step > 1 else 8):
        yield level
        height, width = (side // 2 for side in level.image.shape)
        even = level.image[: 2 * height, : 2 * width]
        half = cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA)
        level = Level(half, 2 * level.step, level.corner)


def sample(image: Grey, pixels: Array) -> Array:
    """The brightness at pixels of shape (..., 2), interpolated."""
    flat = np.ascontiguousarray(pixels, float).reshape(-1, 2)
    greys = np.empty(len(flat))
    _sample(image, flat, greys)
    return greys.reshape(pixels.shape[:-1])


def is_inside(image: Grey, pixels: Array, margin: float = 0.0) -> NDArray[np.bool_]:
    return ((pixels >= margin) & (pixels <= np.array(image.shape[::-1]) - 1 - margin)).all(axis=-1)


@compiled
def _sample(image: Grey, pixels: Array, greys: Array) -> None:
    for k in range(len(greys)):
        greys[k] = grey_at(image, pixels[k, 0], pixels[k, 1])


@inlined
def grey_at(image: Grey, x: float, y: float) -> float:
    """Interpolate bilinearly. A place outside the picture, or NaN, reads the picture's edge."""
    x, y = x if x > 0.0 else 0.0, y if y > 0.0 else 0.0
    x, y = min(x, image.shape[1] - 1.001), min(y, image.shape[0] - 1.001)
    column, row = np.uint32(x), np.uint32(y)
    right, below = np.uint32(column + 1), np.uint32(row + 1)
    across, down = x - column, y - row
    upper = (1.0 - across) * image[row, column] + across * image[row, right]
    lower = (1.0 - across) * image[below, column] + across * image[below, right]
    return upper + down * (lower - upper)


@outlined
def project_square(packed_lens: Array, corners: Array, places: Array, count: int) -> None:
    """Replace the first places on a square by their pixels, or by NaN where the lens shows none.

    The square is seen at (4, 2) ``corners``. ``places`` has two rows: how many sides across and how
    many down each is. Where the lens model gives a corner no ray, the calibration is wrong. The
    distortion is then ignored, so that the marker is still found and the fault can be reported.
    """
    lens = lenses.unpack(packed_lens)
    a, b, c, d = _rays_to(lens, corners)
    if math.isnan(a[2] + b[2] + c[2] + d[2]):
        lens = lenses.Lens(lenses.PINHOLE, 0, math.inf, lens.to_pixels, (0.0, 0.0), _NO_TERMS)
        a, b, c, d = _rays_to(lens, corners)
    # The depths at which the rays meet a parallelogram, up to scale.
    size = 1.0 / _volume(b, c, d)
    across = subtract(scale(size * _volume(a, c, d), b), a)
    down = subtract(scale(size * _volume(a, b, c), d), a)
    if lens.kind == lenses.WIDE:
        _project_all(lens, lenses.WIDE, a, across, down, places[0], places[1], count)
    else:
        _project_all(lens, lenses.DISTORTED, a, across, down, places[0], places[1], count)


@outlined
def _rays_to(lens: lenses.Lens, corners: Array) -> tuple[Vec3, Vec3, Vec3, Vec3]:
    a = b = c = d = (0.0, 0.0, 0.0)
    for k in range(4):  # a loop, so that the lens's inverse is compiled once
        a, b, c, d = b, c, d, lenses.to_ray(lens, corners[k, 0], corners[k, 1])
    return a, b, c, d


@jitable
def _volume(a: Vec3, b: Vec3, c: Vec3) -> float:
    return abs(dot(a, cross(b, c)))


@inlined
def _project_all(
    lens: lenses.Lens,
    kind: int,
    origin: Vec3,
    across: Vec3,
    down: Vec3,
    u: Array,
    v: Array,
    count: int,
) -> None:
    for k in range(count):
        X, Y, Z = add(origin, combine(u[k], across, v[k], down))
        seen, x, y, _, _ = lenses.project(lens, kind, X, Y, Z)
        u[k], v[k] = x if seen else math.nan, y if seen else math.nan
