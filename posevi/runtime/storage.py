"""Atomic file writes, and the location of the per-user cache."""

import functools
import getpass
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from posevi.errors import InputError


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
    temporary = path.parent / f".{uuid.uuid4().hex[:12]}.part{path.suffix}"
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write ``content`` (text as UTF-8), creating folders; a failure leaves the old file."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def check_writable(path: Path) -> None:
    """Raise an error before any work is done if ``path`` cannot be written. Creates no file."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
        tempfile.TemporaryFile(dir=nearest).close()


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
            tempfile.TemporaryFile(dir=root / name).close()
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
    with suppress(OSError, KeyError):
        shared = Path(tempfile.gettempdir()) / f"posevi-{getpass.getuser()}"
        shared.mkdir(mode=0o700, exist_ok=True)
        with tempfile.TemporaryFile(dir=shared) as probe:
            ours = os.fstat(probe.fileno()).st_uid == shared.lstat().st_uid
        if ours:
            yield shared
    with suppress(OSError):
        yield _last_resort()


@functools.cache
def _last_resort() -> Path:
    return Path(tempfile.mkdtemp(prefix="posevi-"))
