"""The ``posevi`` command: finds the subcommand, runs it, and turns its errors into a status.

Subcommand NAME is the function NAME in ``posevi/cli/NAME.py``. Its docstring is its help, and
ends with a paragraph that starts with "Example", whose lines are shown as they are written.
"""

import atexit
import functools
import gc
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

import posevi
from posevi.cli import console
from posevi.errors import InputError, NoPoseError

COMMANDS = (
    "estimate",
    "solve",
    "locate",
    "odometry",
    "adjust",
    "evaluate",
    "compare",
    "info",
    "fetch",
    "compile",
)

NO_POSE, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141
_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # collect less often, because imports create little garbage


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default the process's own, and return the exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # Without this, Python spends a fifth of a short run collecting garbage as it exits.
    atexit.register(gc.freeze)
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        with console.attached():
            # Import only the command that runs, so that the others' libraries do not slow its
            # start.
            app = _build_app(arguments[:1] if arguments[0] in COMMANDS else COMMANDS)
            app(arguments, prog_name="posevi")
    except SystemExit as ended:
        return int(ended.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        gc.set_threshold(*thresholds)
    return 0


def _build_app(names: Sequence[str]) -> typer.Typer:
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
            command(**options)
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


def _failure(message: str, status: int) -> typer.Exit:
    console.note(message, style="red")
    return typer.Exit(status)


def _discard_output() -> None:
    """Redirect standard output, because flushing it at exit would fail on the closed pipe again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
