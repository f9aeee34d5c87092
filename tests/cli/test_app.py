import io
import json
import logging
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import posevi
from posevi.cli import app, console, options, recording_options
from posevi.errors import InputError, NoPoseError


@pytest.fixture
def run_as_command(cli, monkeypatch):
    def run(function, *arguments):
        monkeypatch.setattr(app, "COMMANDS", ("trial",))
        monkeypatch.setitem(sys.modules, "posevi.cli.trial", SimpleNamespace(trial=function))
        return cli("trial", *arguments)

    return run


def test_version(cli):
    assert cli("--version").out == f"posevi {posevi.__version__}\n"


def test_no_arguments_list_the_commands(cli):
    done = cli()
    assert done.status == 0
    assert all(name in done.out for name in app.COMMANDS)


@pytest.mark.parametrize("name", app.COMMANDS)
def test_every_help_has_an_example(cli, name):
    done = cli(name, "--help")
    assert done.status == 0
    assert f"posevi {name}" in done.out.partition("Example")[2]


def test_unknown_command_is_bad_usage(cli):
    assert cli("estimat").status == 2


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (InputError("no file [red]x[/]"), 2, "no file [red]x[/]"),
        (NoPoseError("blank image"), 1, "blank image"),
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 2, "memory"),
        (PermissionError(13, "Permission denied", "calib.txt"), 2, "calib.txt: Permission denied"),
    ],
)
def test_an_error_is_one_line_and_a_status(run_as_command, error, status, words):
    def fail():
        raise error

    done = run_as_command(fail)
    assert (done.status, done.out, done.err.count("\n")) == (status, "", 1)
    assert words in done.err


def test_log_and_progress_stay_out_of_strict_json(run_as_command):
    def report():
        logging.getLogger("posevi").info("Compiling")
        with console.progress("Working", 2) as advance:
            advance()
        console.print_json({"a": np.array([1.0, np.nan]), "b": np.int64(3), "c": Path("x")})

    done = run_as_command(report)
    assert done.err == "Compiling\n"
    assert json.loads(done.out) == {"format_version": 1, "a": [1.0, None], "b": 3, "c": "x"}


def test_users_text_stays_text(run_as_command):
    def show():
        table = console.table("name")
        table.add_row("[bold]:smile:[/]")
        console.say(table)
        console.say("a\x1b[2Jb")

    assert run_as_command(show).out.split() == ["name", "[bold]:smile:[/]", "a\\x1b[2Jb"]


def test_an_ascii_terminal_survives(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", terminal)
    with console.attached():
        console.say("±1 cm in straße")
    assert terminal.buffer.getvalue().strip() == b"+-1 cm in stra\\xdfe"


def test_shared_flags_are_checked(run_as_command):
    def show(loss: options.Loss = "squared", data: recording_options.Data = None):
        console.say(f"{loss} {data}")

    assert run_as_command(show, "--loss", "Huber", "--data=~/x").out == f"huber {Path.home()}/x\n"
    refused = run_as_command(show, "--loss", "l1")
    assert refused.status == 2
    assert "squared, huber, cauchy" in refused.err


CTRL_C_AT_IMPORT = """
import runpy, signal, sys

class Keyboard:
    def find_spec(self, name, *_):
        if name == {library!r}:
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Keyboard())
runpy.run_module({entry!r}, run_name="__main__")
"""


@pytest.mark.parametrize(
    ("entry", "library"), [("posevi", "rich"), ("posevi", "numpy"), ("posevi.estimate", "numba")]
)
def test_ctrl_c_during_the_imports_prints_nothing(entry, library):
    code = CTRL_C_AT_IMPORT.format(entry=entry, library=library)
    root = Path(posevi.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", code, "--help"], cwd=root, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")


def test_ctrl_c_that_a_library_turns_into_another_error_is_still_an_interrupt(run_as_command):
    def load():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        done = run_as_command(load)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (done.status, done.err) == (130, "Interrupted.\n")
