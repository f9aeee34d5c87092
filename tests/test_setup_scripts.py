"""The set-up commands, with a stand-in for Python that only records what it is asked to do."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-in is a shell script")

STAND_IN = """#!/bin/sh
case "$1 $2 $3" in
"--version  ") echo "Python 3.9.2" ;;
"-c "*) echo "${NEW_ENOUGH:-True}" ;;
"-m venv "*) echo venv >&2; rm -rf "$4"; mkdir -p "$4/bin" "$4/Scripts"
    cp "$0" "$4/${VENV_PYTHON:-bin/python}" ;;
"-m pip install") echo install >&2; exit "${PIP_FAILS:-0}" ;;
"-m pip "*) echo pip ;;
*) echo "$PWD: $*"; exit "${STATUS:-0}" ;;
esac
"""

AS_ON_WINDOWS = """
import os, runpy, sys
del sys.argv[0], os.execv
sys.path.insert(0, os.path.dirname(sys.argv[0]))
import environment
environment.WINDOWS = True
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path / "a checkout"
    shutil.copytree(Path(__file__).parents[1] / "scripts", root / "scripts")
    (root / "pyproject.toml").write_text("one")
    (tmp_path / "python").write_text(STAND_IN)
    (tmp_path / "python").chmod(0o755)
    return root


def run(checkout, script, *arguments, through=(), **variables):
    done = subprocess.run(
        [*through, checkout / "scripts" / script, *arguments],
        cwd=checkout.parent,
        env={**os.environ, "PYTHON": str(checkout.parent / "python"), **variables},
        capture_output=True,
        text=True,
    )
    done.steps = [line for line in done.stderr.splitlines() if line in ("venv", "install")]
    return done


def test_the_environment_is_made_once_and_the_job_runs_in_the_callers_folder(checkout):
    first = run(checkout, "estimate", "--frame", "10")
    assert first.steps == ["venv", "install"]
    assert first.stdout == f"{checkout.parent}: -P -m posevi.estimate --frame 10\n"
    assert run(checkout, "estimate").stderr == ""


def test_new_dependencies_are_installed(checkout):
    run(checkout, "estimate")
    assert run(checkout, "test").steps == ["install"]
    assert run(checkout, "estimate").steps == []
    (checkout / "pyproject.toml").write_text("two")
    assert run(checkout, "estimate").steps == ["install"]


def test_a_failed_set_up_is_started_afresh(checkout):
    assert run(checkout, "estimate", PIP_FAILS="1").returncode == 2
    assert run(checkout, "estimate").steps == ["venv", "install"]


def test_a_moved_checkout_gets_a_new_environment(checkout):
    run(checkout, "estimate")
    assert run(checkout.rename(checkout.with_name("moved")), "estimate").steps == [
        "venv",
        "install",
    ]


def test_an_old_python_is_named(checkout):
    done = run(checkout, "estimate", NEW_ENOUGH="False")
    assert (done.returncode, done.steps) == (2, [])
    assert "3.11 or newer" in done.stderr
    assert "3.9.2" in done.stderr


def test_on_windows_the_arguments_and_the_exit_status_pass_through(checkout):
    windows = {
        "through": (sys.executable, "-c", AS_ON_WINDOWS),
        "VENV_PYTHON": "Scripts/python.exe",
    }
    done = run(checkout, "test", "-k", "a b", STATUS="5", **windows)
    assert (done.returncode, done.steps) == (5, ["venv", "install"])
    assert done.stdout == f"{checkout}: -m pytest -k a b\n"
    assert run(checkout, "estimate", **windows).stderr == ""


def test_without_arguments_the_kernels_are_compiled_before_the_tests(checkout):
    compiling, testing = run(checkout, "test").stdout.splitlines()
    assert compiling.endswith("posevi compile") and "pytest --numprocesses" in testing
    failed = run(checkout, "test", STATUS="3")
    assert failed.returncode == 3 and "-m pytest" not in failed.stdout


def test_a_link_to_another_checkouts_environment_is_left_alone(checkout):
    other = shutil.copytree(checkout, checkout.with_name("other"))
    run(other, "estimate")
    (checkout / ".venv").symlink_to(other / ".venv")
    done = run(checkout, "estimate")
    assert (done.returncode, done.steps) == (2, []) and "Remove the link" in done.stderr


@pytest.mark.skipif(not shutil.which("git"), reason="needs Git")
def test_git_for_windows_checks_the_scripts_out_with_line_feeds(checkout):
    shutil.copy(Path(__file__).parents[1] / ".gitattributes", checkout)
    for arguments in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix=copy/"]):
        git = ["git", "-c", "core.autocrlf=true", *arguments]
        own = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        subprocess.run(git, cwd=checkout, env=own, check=True, capture_output=True)
    assert b"\r" not in (checkout / "copy/scripts/estimate").read_bytes()
