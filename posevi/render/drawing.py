"""Drawing marks and text at sub-pixel positions, with one OpenCV call for all marks of a kind."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.render import lettering

Image = NDArray[Any]  # 8 bits a channel, grey or BGR
Colour = tuple[int, int, int]  # blue, green, red

_FRACTION_BITS = 4
_FARTHEST_PX = 20_000  # well outside any canvas, well inside OpenCV's fixed-point range
_PAPER: Colour = (34, 29, 26)
_INK: Colour = (240, 238, 236)
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def unit_of(width: int) -> float:
    """The scale of marks and text: 1, or more on a large picture."""
    return max(1.0, width / 1400)


def stacked(upper: Image, lower: Image) -> Image:
    """One picture above another, which is scaled to its width."""
    size = upper.shape[1], max(1, round(len(lower) * upper.shape[1] / lower.shape[1]))
    return np.vstack([upper, cv2.resize(lower, size, interpolation=cv2.INTER_AREA)])


def lines(canvas: Image, starts: Array, ends: Array, colour: Colour, unit: float) -> None:
    """Draw lines between (N, 2) pixels. A line that ends far off the canvas keeps its direction."""
    steps = ends - starts
    lengths = np.abs(steps).max(axis=1, keepdims=True, initial=_FARTHEST_PX)
    ends = starts + steps * (_FARTHEST_PX / lengths)
    stroke(canvas, np.stack([starts, ends], axis=1), colour, unit)


def crosses(canvas: Image, centres: Array, radius: float, colour: Colour, unit: float) -> None:
    arms = radius * unit * np.array([[(-1, 0), (1, 0)], [(0, -1), (0, 1)]])
    stroke(canvas, (centres[:, None, None] + arms).reshape(-1, 2, 2), colour, unit)


def rings(canvas: Image, centres: Array, radius: float, colour: Colour, unit: float) -> None:
    angles = np.linspace(0, 2 * np.pi, 11)
    outline = radius * unit * np.column_stack([np.cos(angles), np.sin(angles)])
    stroke(canvas, centres[:, None] + outline, colour, unit)


def label(canvas: Image, text: str, centre: Array, colour: Colour, unit: float) -> None:
    """ASCII text on a dark patch."""
    if not (np.abs(centre) < _FARTHEST_PX).all():
        return
    style = _FONT, 0.5 * unit, round(unit)
    (width, height), pad = cv2.getTextSize(text, *style)[0], round(3 * unit)
    x, y = round(centre[0] - width / 2), round(centre[1] + height / 2)
    cv2.rectangle(canvas, (x - pad, y + pad), (x + width + pad, y - height - pad), _PAPER, -1)
    cv2.putText(canvas, text, (x, y), *style[:2], colour, style[2], cv2.LINE_AA)


def stroke(canvas: Image, paths: Array, colour: Colour, unit: float) -> None:
    """Draw (N, points, 2) open paths, ``unit`` pixels thick. Paths with a NaN are skipped."""
    paths = paths[(np.abs(paths) < 2 * _FARTHEST_PX).all(axis=(1, 2))]
    fixed_point = np.rint(paths * 2**_FRACTION_BITS).astype(np.int32)
    cv2.polylines(
        canvas, list(fixed_point), False, colour, round(unit), cv2.LINE_AA, _FRACTION_BITS
    )


class Strip:
    """A dark band that is filled with text from both ends. Text that does not fit is cut short."""

    def __init__(self, width: int) -> None:
        self.unit = unit_of(width)
        self.image: Image = np.full((2 * round(16 * self.unit), width, 3), _PAPER, np.uint8)
        self._left, self._right = 12 * self.unit, width - 12 * self.unit

    def place_for_mark(self) -> Array:
        """Reserve space for a legend's mark before the next text, and return its (1, 2) centre."""
        self._left += 18 * self.unit
        return np.array([[round(self._left - 12 * self.unit), len(self.image) // 2]], float)

    def write(self, text: str, *, large: bool = False) -> None:
        text = self._fitted(text, large)
        self._put(text, self._left, large)
        self._left += self._width(text, large) + 22 * self.unit

    def write_right(self, text: str, *, large: bool = False) -> None:
        text = self._fitted(text, large)
        self._put(text, self._right - self._width(text, large), large)
        self._right -= self._width(text, large) + 22 * self.unit

    def _fitted(self, text: str, large: bool) -> str:
        text = lettering.shown(text)
        while text and self._width(text, large) > self._right - self._left:
            text = text[:-4] + "..." if len(text) > 4 else ""
        return text

    def _style(self, large: bool) -> tuple[float, int]:
        return (0.6 if large else 0.5) * self.unit, round(self.unit)

    def _letters(self, text: str, large: bool) -> Array:
        return lettering.coverage(text, round(28 * self._style(large)[0]))[: len(self.image)]

    def _width(self, text: str, large: bool) -> int:
        if not text.isascii():
            return self._letters(text, large).shape[1]
        return cv2.getTextSize(text, _FONT, *self._style(large))[0][0]

    def _put(self, text: str, x: float, large: bool) -> None:
        if not text.isascii():  # OpenCV's font has only ASCII.
            letters = self._letters(text, large)[..., None]
            area = self.image[(len(self.image) - len(letters)) // 2 :, round(x) :]
            area = area[: len(letters), : letters.shape[1]]
            area[:] = area + letters[:, : area.shape[1]] * np.subtract(_INK, area)
            return
        size, thickness = self._style(large)
        origin = round(x), round(len(self.image) / 2 + 10 * size)
        cv2.putText(self.image, text, origin, _FONT, size, _INK, thickness, cv2.LINE_AA)
