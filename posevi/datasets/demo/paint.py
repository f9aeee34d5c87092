"""Painting textures, in metres from the bottom left corner."""

from __future__ import annotations

import functools

import cv2
import numpy as np
from numpy.typing import ArrayLike

from posevi.formats.images import Image
from posevi.geometry import Array

Colour = ArrayLike  # BGR, 0 to 255
_SHIFT = 4  # OpenCV draws with this many fractional bits
_NOISE_SIZE = 512


def rgb(code: int) -> Array:
    """The colour written as 0xRRGGBB."""
    return np.array([code & 255, code >> 8 & 255, code >> 16], float)


class Canvas:
    """A picture that is opaque, or with ``cut_out`` only where it has been painted."""

    def __init__(
        self, width: float, height: float, texel: float, colour: Colour, cut_out: bool = False
    ) -> None:
        self.width, self.height, self.texel = width, height, texel
        shape = max(round(height / texel), 1), max(round(width / texel), 1)
        self.pixels: Image = np.empty((*shape, 3), np.uint8)
        cv2.rectangle(self.pixels, (0, 0), shape[::-1], _scalar(colour), cv2.FILLED)
        self.alpha: Image | None = np.zeros(shape, np.uint8) if cut_out else None

    def box(self, x: float, y: float, width: float, height: float, colour: Colour) -> None:
        self._region(self.pixels, x, y, width, height)[:] = np.minimum(colour, 255)
        if self.alpha is not None:
            self._region(self.alpha, x, y, width, height)[:] = 255

    def shade(
        self, x: float, y: float, width: float, height: float, bottom: Colour, top: Colour
    ) -> None:
        """Multiply a box by a factor that runs from ``bottom`` to ``top``."""
        region = self._region(self.pixels, x, y, width, height)
        factors = np.linspace(np.full(3, top), np.full(3, bottom), len(region), dtype=np.float32)
        region[:] = np.minimum(region * factors[:, None], 255)

    def polygon(self, corners: ArrayLike, colour: Colour) -> None:
        for layer, value in self._layers(colour):
            cv2.fillPoly(layer, [self._fixed(corners)], value, cv2.LINE_AA, _SHIFT)

    def line(self, points: ArrayLike, width: float, colour: Colour) -> None:
        thickness = max(round(width / self.texel), 1)
        for layer, value in self._layers(colour):
            cv2.polylines(
                layer, [self._fixed(points)], False, value, thickness, cv2.LINE_AA, _SHIFT
            )

    def disc(self, x: float, y: float, radius: float, colour: Colour) -> None:
        centre, size = self._fixed([x, y])[0].tolist(), round(radius / self.texel * 2**_SHIFT)
        for layer, value in self._layers(colour):
            cv2.circle(layer, centre, size, value, cv2.FILLED, cv2.LINE_AA, _SHIFT)

    def text(self, words: str, x: float, y: float, height: float, colour: Colour) -> None:
        """Centred on x, standing on y."""
        font, scale = cv2.FONT_HERSHEY_DUPLEX, height / self.texel / 22
        weight = max(round(1.8 * scale), 1)
        column, row = (self._fixed([x, y])[0] >> _SHIFT).tolist()
        start = column - cv2.getTextSize(words, font, scale, weight)[0][0] // 2, row
        cv2.putText(self.pixels, words, start, font, scale, _scalar(colour), weight, cv2.LINE_AA)

    def mottle(self, grain: float, strength: float, x: float = 0.0, y: float = 0.0) -> None:
        """Vary the brightness at every scale from ``grain`` up; x and y shift the pattern."""
        rows, columns = self.pixels.shape[:2]
        pattern = noise((columns, rows), self.texel / grain, x / grain, -(y + self.height) / grain)
        factor = cv2.cvtColor(
            cv2.convertScaleAbs(pattern, alpha=128 * strength, beta=128), cv2.COLOR_GRAY2BGR
        )
        cv2.multiply(self.pixels, factor, self.pixels, 1 / 128)

    def bricks(
        self, width: float, height: float, joint: float, spread: float, rng: np.random.Generator
    ) -> None:
        """Lay staggered blocks of varied brightness, with joints ``joint`` times as bright."""
        rows, columns = self.pixels.shape[:2]
        across, down = (max(round(side / self.texel), 3) for side in (width, height))
        blocks = rng.normal(128, 128 * spread, (rows // down + 1, columns // across + 2))
        factor = np.clip(blocks, 0, 255).astype(np.uint8).repeat(down, 0).repeat(across, 1)
        factor[::down] = factor[:, ::across] = 128 * joint
        odd = np.arange(len(factor)) // down % 2 == 1
        factor[odd] = np.roll(factor[odd], across // 2, axis=1)
        coloured = cv2.cvtColor(factor[:rows, :columns], cv2.COLOR_GRAY2BGR)
        cv2.multiply(self.pixels, coloured, self.pixels, 1 / 128)

    def part(self, x: float, y: float, width: float, height: float, mirror: bool) -> Canvas:
        """An opaque copy of a box."""
        part = Canvas(0, 0, self.texel, (0, 0, 0))
        part.width, part.height = width, height
        part.pixels = self._region(self.pixels, x, y, width, height)[:, :: -1 if mirror else 1]
        part.pixels = part.pixels.copy()
        return part

    def _region(self, layer: Image, x: float, y: float, width: float, height: float) -> Image:
        left, top = round(x / self.texel), round((self.height - y - height) / self.texel)
        right = max(round((x + width) / self.texel), left + 1)
        bottom = max(round((self.height - y) / self.texel), top + 1)
        return layer[max(top, 0) : max(bottom, 0), max(left, 0) : max(right, 0)]

    def _fixed(self, points: ArrayLike) -> np.ndarray:
        texels = (np.reshape(points, (-1, 2)) - (0, self.height)) / (self.texel, -self.texel)
        return np.round((texels - 0.5) * 2**_SHIFT).astype(np.int32)

    def _layers(self, colour: Colour) -> list[tuple[Image, list[float]]]:
        opacity = [] if self.alpha is None else [(self.alpha, [255.0])]
        return [(self.pixels, _scalar(colour)), *opacity]


def noise(size: tuple[int, int], step: float, x: float, y: float) -> np.ndarray:
    """A (width, height) piece of endless fractal noise with unit variance."""
    placement = np.array([[step, 0, x % _NOISE_SIZE], [0, step, y % _NOISE_SIZE]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(_noise_tile(), placement, size, flags=flags, borderMode=cv2.BORDER_WRAP)


@functools.cache
def _noise_tile() -> np.ndarray:
    white = np.random.default_rng(0).standard_normal((_NOISE_SIZE, _NOISE_SIZE))
    frequency = np.hypot(np.fft.fftfreq(_NOISE_SIZE)[:, None], np.fft.rfftfreq(_NOISE_SIZE))
    tile = np.fft.irfft2(np.fft.rfft2(white) / (frequency + 0.008))
    return ((tile - tile.mean()) / tile.std()).astype(np.float32)


def _scalar(colour: Colour) -> list[float]:
    return np.asarray(colour, float).tolist()
