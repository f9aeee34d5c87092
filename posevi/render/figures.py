"""Matplotlib figures as files. Nothing here needs a display or touches pyplot's state."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from posevi.errors import InputError
from posevi.runtime.storage import check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")


def new_figure(width_in: float, height_in: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), dpi=130, layout="constrained")


def label(axes: Axes, title: str, x: str, y: str) -> None:
    """Set a plot's title and axis labels, and apply the common style."""
    axes.set_title(literal(title), loc="left", fontsize=11)
    axes.set(xlabel=x, ylabel=y)
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def say_instead(axes: Axes, words: str) -> None:
    """Show a message in a plot that has no data."""
    axes.text(0.5, 0.5, words, ha="center", color="0.4", transform=axes.transAxes)
    axes.tick_params(labelbottom=False, length=0)
    axes.grid(visible=False)


def literal(text: str) -> str:
    """Escape a user's text, so that it is not typeset as a formula or hidden from a legend."""
    shown = "".join(char if char.isprintable() else "?" for char in text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def check_plot_path(path: Path) -> None:
    """Refuse, before any work is done, a path that `write_figure` would fail on."""
    _format_of(path)
    check_writable(path)


def write_figure(path: Path, figure: Figure) -> None:
    write_atomically(path, encode_figure(figure, _format_of(path)))


def encode_figure(figure: Figure, format: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure.savefig(buffer, format=format)
    return buffer.getvalue()


def _format_of(path: Path) -> str:
    format = path.suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        raise InputError(
            f"Cannot write a plot as {path}: end its name in .png, .jpg, .svg or .pdf."
        )
    return format
