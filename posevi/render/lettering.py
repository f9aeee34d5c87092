"""Text in any script, which OpenCV's fonts lack. It is drawn by Pillow with an installed font."""

import functools
from typing import Any

import numpy as np

from posevi.geometry import Array


def shown(text: str) -> str:
    """The text, with a character that no font has written as its escape, such as ``\\u5199``."""
    return "".join(
        char if char.isprintable() and (char.isascii() or _font_for(char)) else ascii(char)[1:-1]
        for char in text
    )


def coverage(text: str, height_px: int) -> Array:
    """`shown` text as values from 0 to 1, in a picture twice as high as its letters."""
    from PIL import Image, ImageDraw, ImageFont

    runs: list[tuple[str | None, str]] = []
    for char in text:
        path = _font_for(char)
        runs.append((path, runs.pop()[1] + char) if runs and runs[-1][0] == path else (path, char))
    fonts = [(ImageFont.truetype(path, height_px), part) for path, part in runs if path]
    width = sum(font.getlength(part) for font, part in fonts)
    picture, x = Image.new("L", (int(width) + 1, 2 * height_px)), 0.0
    for font, part in fonts:
        ImageDraw.Draw(picture).text((x, 4 * height_px // 3), part, 255, font, anchor="ls")
        x += font.getlength(part)
    return np.asarray(picture) / 255


@functools.lru_cache(maxsize=4096)
def _font_for(char: str) -> str | None:
    return next((path for path in _font_files() if ord(char) in _characters(path)), None)


@functools.cache
def _font_files() -> list[str]:
    """Matplotlib's own DejaVu Sans, and then the system's fonts, the plain ones first."""
    from matplotlib import font_manager

    def is_styled(path: str) -> bool:
        return any(style in path.lower() for style in ("bold", "italic", "oblique", "thin"))

    system = [path for path in font_manager.findSystemFonts() if "lastresort" not in path.lower()]
    return [str(font_manager.findfont("DejaVu Sans")), *sorted(sorted(system), key=is_styled)]


@functools.lru_cache(maxsize=16)
def _characters(path: str) -> Any:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return ()
    return font.get_charmap() if font.scalable else ()
