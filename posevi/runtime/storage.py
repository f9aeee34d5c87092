"""Atomic file writes, scratch folders, and the location of the per-user cache.

Nothing here lets `tempfile` create a file or a folder. On Windows, it takes a refusal for a clash
of names, and tries up to two thousand million others.
"""

import functools
import getpass
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from posevi.errors import InputError

_RETRY_AFTER_S = (0.01, 0.03, 0.1, 0.3, 0.6)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write ``path`` into an error that says what to do."""
    try:
        yield
    except OSError as error:
        cause = "a file stands where a folder is needed"
        if not isinstance(error, FileExistsError | NotADirectoryError):
            cause = error.strerror or str(error)
        raise InputError(
            f"Cannot write {path}: {cause}. Choose a writable place with free space."
        ) from error


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary file, with the same suffix, that replaces ``path`` once it is complete."""
    temporary = path.parent / f"{_scratch_name()}{path.suffix}"
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            move(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a new, hidden folder in ``parent``, and delete it afterwards with its content."""
    folder = parent / _scratch_name()
    try:
        folder.mkdir(parents=True)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def move(source: Path, target: Path) -> None:
    """Rename ``source`` to ``target``, replacing any file of that name.

    Windows refuses while either is open. A virus scanner or another reader soon closes it, so this
    keeps trying for a second.
    """
    for pause_s in _RETRY_AFTER_S:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause_s)
    try:
        source.replace(target)
    except PermissionError as error:
        cause = f"{target.name} is read-only, or open in another program that must close it first"
        raise PermissionError(error.errno, cause) from error


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write ``content`` (text as UTF-8), creating folders; a failure leaves the old file."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def check_writable(path: Path) -> None:
    """Raise an error before any work is done if ``path`` cannot be written. Leaves no file."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
        _probe(nearest)


def expand_home(path: Path | str) -> Path:
    """Expand a leading ``~``. A name such as ``~notes``, which names no user, is left unchanged."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser raises on ~notes


def cache_folder(name: str) -> Path:
    """A writable folder for files that can be regenerated.

    It lies in ``POSEVI_CACHE`` if that is set, else in the user's cache, else in the system's
    temporary folder.
    """
    for root in _cache_roots():
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            _probe(root / name)
            return root / name
    raise InputError("No writable cache folder. Set POSEVI_CACHE to a folder that you can write.")


def preferred_cache() -> Path | None:
    """The cache that `cache_folder` tries first. It may be missing or read-only."""
    return next(_configured_caches(), None)


def _configured_caches() -> Iterator[Path]:
    if chosen := os.environ.get("POSEVI_CACHE"):
        yield Path(chosen)
    with suppress(RuntimeError):  # raised for an account without a home folder
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(base or Path.home() / ".cache") / "posevi"


def _cache_roots() -> Iterator[Path]:
    yield from _configured_caches()
    # The cache holds machine code, so a folder in a shared location must belong to this user.
    with suppress(OSError, KeyError, ImportError):  # the last two if the account has no name
        shared = Path(tempfile.gettempdir()) / f"posevi-{getpass.getuser()}"
        shared.mkdir(mode=0o700, exist_ok=True)
        if _probe(shared).st_uid == shared.lstat().st_uid:
            yield shared
    with suppress(OSError):
        yield _last_resort()


@functools.cache
def _last_resort() -> Path:
    folder = Path(tempfile.gettempdir()) / f"posevi-{uuid.uuid4().hex}"
    folder.mkdir(mode=0o700)
    return folder


def _probe(folder: Path) -> os.stat_result:
    """Create and delete a file in ``folder``. Return its status, or raise an OSError."""
    path = folder / _scratch_name()
    try:
        with path.open("xb") as file:
            return os.fstat(file.fileno())
    finally:
        with suppress(OSError):
            path.unlink()


def _scratch_name() -> str:
    return f".{uuid.uuid4().hex[:12]}.part"
