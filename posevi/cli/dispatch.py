"""The subcommands as one Typer application, which turns their errors into an exit status.

Subcommand NAME is the function NAME in ``posevi/cli/NAME.py``. Its docstring is its help, and
ends with a paragraph that starts with "Example", whose lines are shown as they are written.
"""

import functools
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import posevi
from posevi.cli import console
from posevi.cli.interrupts import INTERRUPTED, unmasked_ctrl_c
from posevi.errors import InputError, NoPoseError
from posevi.formats.wildcards import expand_wildcards
from posevi.runtime.storage import expand_home

NO_POSE, BAD_INPUT, BROKEN_PIPE = 1, 2, 141


def build_app(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
    )
    app.callback(help=_help_of(_overview))(_overview)
    for name in names:
        command = getattr(importlib.import_module(f"posevi.cli.{name}"), name)
        app.command(name, help=_help_of(command))(_with_exit_status(command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        console.say(f"posevi {posevi.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version),
    ] = False,
) -> None:
    """Find where a camera is, with Lie group variational integrators.

    The exit status is 0 for success, 1 for valid input with no trustworthy pose, and 2 for bad
    input or usage.

    Examples:
      posevi estimate --seq 00 --frame 10
      posevi odometry --help
    """


def _help_of(command: Callable[..., None]) -> str:
    """A command's docstring, with Click's marker that keeps the examples from being wrapped."""
    return (inspect.getdoc(command) or "").replace("\n\nExample", "\n\n\b\nExample")


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        try:
            with unmasked_ctrl_c():
                command(**{name: _expanded(value) for name, value in options.items()})
        except InputError as error:
            raise _failure(f"Error: {error}", BAD_INPUT) from None
        except NoPoseError as error:
            raise _failure(f"No trustworthy pose: {error}", NO_POSE) from None
        except KeyboardInterrupt:
            raise _failure("Interrupted.", INTERRUPTED) from None
        except BrokenPipeError:
            _discard_output()
            raise typer.Exit(BROKEN_PIPE) from None
        except MemoryError:
            raise _failure("Error: out of memory. Try a smaller input.", BAD_INPUT) from None
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise _failure(f"Error: {place}{error.strerror or error}.", BAD_INPUT) from None

    return guarded


def _expanded(value: Any) -> Any:
    """Replace a pattern that matches one path by that path, as a Unix shell would have done.

    A pattern with several matches is left to the command, which may take it as a series.
    """
    if isinstance(value, list):
        return [_expanded(item) for item in value]
    if not isinstance(value, Path):
        return value
    first, *others = expand_wildcards(path := expand_home(value))
    return path if others else first


def _failure(message: str, status: int) -> typer.Exit:
    console.note(message, style="red")
    return typer.Exit(status)


def _discard_output() -> None:
    """Redirect standard output, because flushing it at exit would fail on the closed pipe again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
