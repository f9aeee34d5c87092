"""Make or update this checkout's virtual environment, and print the path of its Python.

python scripts/environment.py [EXTRA]

This file and the scripts that import it also run on Python 3.6, so that they can find a newer one.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parents[1]
WINDOWS = os.name == "nt"

_INTERRUPTED = 130
_NAMES = ("python3", "python", "python3.14", "python3.13", "python3.12", "python3.11")


def use_environment(extra: str = "") -> str:
    """The path of a Python that has this checkout installed."""
    venv = ROOT / ".venv"
    python = venv / ("Scripts/python.exe" if WINDOWS else "bin/python")
    stamp = venv / "posevi-installed"
    project = (ROOT / "pyproject.toml").read_bytes()
    wanted = f"{ROOT} {_checksum(project)} {len(project)}"
    installed = os.fsdecode(stamp.read_bytes()).strip() if stamp.is_file() else ""
    if python.is_file() and installed in (f"{wanted} [{extra}]", f"{wanted} [dev]"):
        return str(python)

    is_ours = installed.rsplit(" ", 3)[0] == str(ROOT)
    if installed and not is_ours and venv.is_symlink():
        _fail(f"{venv} is a link to another checkout's environment. Remove the link.")
    print(f"Setting up {venv}. This takes a minute or two, once.", file=sys.stderr, flush=True)
    # An install that was cut short may have left half a package, so start that one afresh.
    is_whole = is_ours and _output(str(python), "-m", "pip", "--version")
    if not is_whole and _step(*_find_python(), "-m", "venv", "--clear", str(venv)):
        _fail(
            f"Could not make {venv}. The folder must be writable and not in use, and Debian and "
            "Ubuntu need the package python3-venv."
        )
    # The stamp is written last, so an interrupted set-up never passes for a finished one.
    if stamp.exists():
        stamp.unlink()
    install = "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"
    if _step(str(python), *install, f"{ROOT}[{extra}]" if extra else str(ROOT)):
        _fail("pip could not install posevi's dependencies. Mend the cause above and try again.")
    stamp.write_bytes(os.fsencode(f"{wanted} [{extra}]\n"))
    return str(python)


def run(*command: str) -> int:
    """Run a command and return its exit status. Ctrl-C is the command's to handle."""
    previous = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        return subprocess.call(command)
    finally:
        signal.signal(signal.SIGINT, previous)


def hand_over(*command: str) -> NoReturn:
    """Replace this process by a command. Windows cannot do that, so there it waits for it."""
    if WINDOWS:
        sys.exit(run(*command))
    os.execv(command[0], command)


def _find_python() -> "list[str]":
    """The command that starts Python 3.11 or newer: ``PYTHON``, this one, or one on the path."""
    if os.environ.get("PYTHON"):
        candidates = [[os.environ["PYTHON"]]]
    else:
        # This may be the Python of the environment that is about to be cleared, so take its base.
        own = getattr(sys, "_base_executable", sys.executable)
        candidates = [[own], *([name] for name in _NAMES), ["py", "-3"]]
    for command in candidates:
        if _output(*command, "-c", "import sys; print(sys.version_info >= (3, 11))") == "True":
            return command
    first = candidates[0][0]
    version = _output(first, "--version") or "missing"
    _fail(
        f"posevi needs Python 3.11 or newer, and {first} is {version}. "
        "Install a newer one, or set PYTHON to its path."
    )


def _step(*command: str) -> int:
    """Run a step of the set-up, with its output on standard error, and return its exit status."""
    try:
        return subprocess.call(command, stdout=sys.stderr)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def _output(*command: str) -> str:
    """What a command prints, or nothing if it is missing or fails."""
    try:
        printed = subprocess.check_output(command, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return ""
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    return printed.decode(errors="replace").strip()


def _checksum(content: bytes) -> int:
    """That of POSIX ``cksum``, with which existing environments are stamped."""
    crc, size = 0, len(content)
    for byte in content + size.to_bytes((size.bit_length() + 7) // 8, "little"):
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1) ^ (0x104C11DB7 if crc >> 31 else 0)
    return crc ^ 0xFFFFFFFF


def _fail(message: str) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)


if __name__ == "__main__":
    print(use_environment(*sys.argv[1:]))
