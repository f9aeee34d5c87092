"""Machine code on disk: checked when read, written by one process at a time, pruned when stale.

``kernels/TOOLCHAIN/NAME-CODE-TYPES`` holds one kernel. TOOLCHAIN stands for the versions and the
processor, CODE for the kernel's sources, and TYPES for its arguments.
"""

import hashlib
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from posevi.errors import InputError
from posevi.runtime.storage import cache_folder, preferred_cache, write_atomically

STALE_S = 30 * 24 * 3600
_LONGEST_WAIT_S = 300  # for another process, which may have been suspended
_CHECKSUM_BYTES = 32


@dataclass(frozen=True)
class Entry:
    """The place of one kernel. A cache that cannot be used only costs time, so nothing raises."""

    toolchain: str
    name: str
    code: str
    types: str

    def read(self) -> bytes | None:
        """What was stored, if it is whole. The preferred cache may be read-only."""
        for path in self._paths():
            with suppress(OSError):
                stored = path.read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    with suppress(OSError):
                        path.touch()  # in use, so not to be pruned
                    return content
        return None

    def write(self, content: bytes) -> None:
        if path := self.writable_path():
            with suppress(InputError):
                write_atomically(path, hashlib.sha256(content).digest() + content)
            self.prune()

    def prune(self) -> None:
        """Delete what other toolchains and this kernel's other sources left long ago."""
        if not (path := self.writable_path()):
            return
        with suppress(OSError):
            for other in (*path.parent.parent.iterdir(), *path.parent.glob(f"{self.name}-*")):
                current = other == path.parent or other.name.startswith(f"{self.name}-{self.code}")
                with suppress(OSError):
                    if not current and time.time() - _last_use(other) > STALE_S:
                        shutil.rmtree(other) if other.is_dir() else other.unlink()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this kernel, and make others wait in turn."""
        with ExitStack() as stack:
            if sys.platform != "win32" and (path := self.writable_path()):
                with suppress(OSError):  # a file system without locks
                    lock = path.with_name(f"{path.name}.lock")
                    _acquire(stack.enter_context(lock.open("ab")).fileno())
                    stack.callback(_remove, lock)
            yield

    def writable_path(self) -> Path | None:
        try:
            return cache_folder(f"kernels/{self.toolchain}") / self._file_name
        except InputError:
            return None

    @property
    def _file_name(self) -> str:
        return f"{self.name}-{self.code}-{self.types}"

    def _paths(self) -> Iterator[Path]:
        if preferred := preferred_cache():
            yield preferred / "kernels" / self.toolchain / self._file_name
        if path := self.writable_path():
            yield path


def _acquire(descriptor: int) -> None:
    import fcntl

    deadline = time.monotonic() + _LONGEST_WAIT_S
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.1)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _last_use(path: Path) -> float:
    """Reading counts too, since older releases do not touch the files that they use."""
    files = [file.stat() for file in (path, *path.rglob("*")) if file.is_file()]
    return max((max(f.st_atime, f.st_mtime) for f in files), default=path.stat().st_mtime)
