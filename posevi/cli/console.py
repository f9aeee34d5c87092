"""Terminal output. Results go to standard output, and everything else to standard error.

Text is printed as it is. A file called ``[red]x`` is never read as markup.
"""

import codecs
import io
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console, RenderableType
from rich.table import Table

from posevi.formats.documents import to_json
from posevi.runtime.compiling import NOTICE

DEMO_NOTE = (
    "No data set is configured, so this is the built-in demo drive.\n"
    "For KITTI, get the odometry archives from www.cvlibs.net/datasets/kitti\n"
    "and give their folder with --data or KITTI_ROOT."
)

_ASCII_STAND_INS = {"±": "+-", "°": " deg", "×": "x", "µ": "u", "…": "..."}
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != 10}
_UNLIMITED_WIDTH = 10_000


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit with 1, which here means "no pose"


def _console(*, stderr: bool) -> Console:
    console = _Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH  # do not wrap lines in a file or a pipe
    return console


_progress_console: list[Console] = []  # while a bar is shown, notes must go through its console


def say(content: RenderableType = "", style: str | None = None) -> None:
    """Print a result: a line of text, or a `table`."""
    _print(_console(stderr=False), content, style)


def note(message: str, style: str | None = None) -> None:
    """Print a remark on standard error, so that it stays out of ``--json`` output."""
    _print(_progress_console[-1] if _progress_console else _console(stderr=True), message, style)


def warn(message: str) -> None:
    note(f"Warning: {message}", style="yellow")


def print_json(document: Mapping[str, Any]) -> None:
    """Print one object as strict JSON; see `posevi.formats.documents.to_json`."""
    print(to_json(document), flush=True)


def table(*headers: str, text_columns: int = 1) -> Table:
    """An empty table. The first columns hold text, and the rest right-aligned numbers."""
    made = Table(box=None, pad_edge=False, header_style="bold", show_header=any(headers))
    for index, header in enumerate(headers):
        made.add_column(
            header, justify="left" if index < text_columns else "right", overflow="fold"
        )
    return made


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Show a bar if standard error is a terminal. Yields ``advance(amount=1)``."""
    console = _console(stderr=True)
    if not console.is_terminal:
        yield lambda amount=1: None
        return
    from rich import progress as bars

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description.translate(_CONTROLS), total=total)
        _progress_console.append(console)
        try:
            yield lambda amount=1: bar.advance(task, amount)
        finally:
            _progress_console.pop()


@contextmanager
def attached() -> Iterator[None]:
    """Show posevi's log on standard error, and replace characters that the terminal lacks."""
    codecs.register_error("posevi", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="posevi")
    logger, handler = logging.getLogger("posevi"), _LogHandler()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _LogHandler(logging.Handler):
    """Shows each message once, however often a command opens the same data."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._shown:
            self._shown.add(message)
            (warn if record.levelno >= logging.WARNING and message != NOTICE else note)(message)


def _print(console: Console, content: RenderableType, style: str | None) -> None:
    if isinstance(content, str):
        console.print(content.translate(_CONTROLS), style=style, soft_wrap=True)
    elif console.is_terminal:
        console.print(content, style=style)
    else:
        for segments in console.render_lines(content, pad=False):
            _print(console, "".join(segment.text for segment in segments).rstrip(), style)


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_ASCII_STAND_INS.get(char, ascii(char)[1:-1]) for char in lacking), error.end
