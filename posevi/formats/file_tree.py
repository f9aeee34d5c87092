"""Folders and zip archives, read as one tree of files.

KITTI comes as several archives that are meant to be unpacked into the same folder. A `Tree`
overlays its sources in the same way, whether they were unpacked or not.
"""

from __future__ import annotations

import io
import os
import re
import weakref
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import IO

from posevi.errors import InputError
from posevi.formats.text import MEGABYTE, check_size, decode

MAX_INDEX_BYTES = 40 * MEGABYTE  # an archive's table of contents; KITTI's need about 10 MB

# The errors that zipfile raises for damage, encryption or an unsupported compression method.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)
_DEEPEST_MEMBER = 12
# Zipfile cannot limit the output size of the other methods.
BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)

MAX_TEXT_BYTES = 20 * MEGABYTE  # KITTI's longest pose file has under 1 MB


@dataclass(frozen=True)
class OnDisk:
    """A file or folder, which need not exist."""

    path: Path

    def __truediv__(self, name: str) -> OnDisk:
        return OnDisk(self.path / name)

    def __str__(self) -> str:
        return str(self.path)

    def names(self) -> list[str]:
        try:
            return _visible(os.listdir(self.path))  # noqa: PTH208 - iterdir is ten times slower
        except OSError:
            return []

    def size(self) -> int | None:
        """The file's size in bytes, or None unless this is a regular file."""
        try:
            return self.path.stat().st_size if self.path.is_file() else None
        except OSError:
            return None

    def open(self) -> IO[bytes]:
        return self.path.open("rb")


class Archive:
    """A zip file's table of contents, by folder."""

    def __init__(self, opened: zipfile.ZipFile, label: str) -> None:
        self.zip, self.label = opened, label
        self.files: dict[str, zipfile.ZipInfo] = {}
        self.folders: dict[str, set[str]] = defaultdict(set)
        for member in opened.infolist():
            name = member.filename.replace("\\", "/").removeprefix("./").lstrip("/")
            if not name.endswith("/") and name.count("/") <= _DEEPEST_MEMBER:
                self.files[name] = member
                self._enter(name)

    def _enter(self, path: str) -> None:
        while path:
            path, _, name = path.rpartition("/")
            if name in self.folders[path]:
                return
            self.folders[path].add(name)


@dataclass(frozen=True)
class InArchive:
    """A file or folder inside a zip file, which need not exist."""

    archive: Archive
    path: str = ""

    def __truediv__(self, name: str) -> InArchive:
        return InArchive(self.archive, f"{self.path}/{name}" if self.path else name)

    def __str__(self) -> str:
        return f"{self.archive.label}/{self.path}".rstrip("/")

    def names(self) -> list[str]:
        return _visible(self.archive.folders.get(self.path, ()))

    def size(self) -> int | None:
        member = self.archive.files.get(self.path)
        return member.file_size if member else None

    def open(self) -> IO[bytes]:
        member = self.archive.files[self.path]
        if member.compress_type not in BOUNDED_METHODS:
            raise zipfile.BadZipFile("it is compressed by a method other than deflate")
        return self.archive.zip.open(member)


Layer = OnDisk | InArchive


def _visible(names: Iterable[str]) -> list[str]:
    """Leave out hidden files, such as the ``._left.yaml`` that macOS puts beside ``left.yaml``."""
    return [name for name in names if not name.startswith((".", "__MACOSX"))]


class _ArchiveFile(io.FileIO):
    """A file that refuses huge reads, because zipfile trusts the stated size of the zip's index."""

    def read(self, size: int | None = -1, /) -> bytes:
        check_index_size(size or 0, str(self.name))
        return super().read(size)


def check_index_size(size: int, archive: str) -> None:
    check_size(size, MAX_INDEX_BYTES, f"The table of contents of {archive}")


def open_archive(path: Path) -> InArchive:
    """The top folder of a zip file. Only the table of contents is read."""
    try:
        with ExitStack() as opened:
            file = opened.enter_context(_ArchiveFile(path))
            archive = Archive(zipfile.ZipFile(file), str(path))
            weakref.finalize(archive, opened.pop_all().close)
            return InArchive(archive)
    except InputError:
        raise
    except ZIP_ERRORS as error:
        raise InputError(
            f"{path} is not a readable zip archive ({_cause(error)}). "
            "Give a folder or a zip file; if its download was cut short, download it again."
        ) from error


@dataclass(frozen=True)
class Tree:
    """One relative path in several overlaid folders and archives."""

    layers: tuple[Layer, ...]

    def __truediv__(self, name: str) -> Tree:
        return Tree(tuple(layer / name for layer in self.layers))

    def __str__(self) -> str:
        return str(next((layer for layer in self.layers if layer.names()), None) or self.file())

    def names(self) -> set[str]:
        """The names in this folder, in all layers. It is empty if there is no such folder."""
        return {name for layer in self.layers for name in layer.names()}

    def is_file(self) -> bool:
        return any(layer.size() is not None for layer in self.layers)

    def file(self) -> Layer:
        """The first layer that has this file. If none has it, the first layer."""
        return next((layer for layer in self.layers if layer.size() is not None), self.layers[0])

    def copies(self) -> list[Layer]:
        return [layer for layer in self.layers if layer.size() is not None]


def natural_key(name: str) -> tuple[str | Decimal, ...]:
    """A sort key that compares the numbers in file names by value, so ``a2`` is before ``a10``.

    Decimal fractions count as one number, because files are often named after their timestamps.
    """
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
    return tuple(Decimal(part) if index % 2 else part for index, part in enumerate(parts))


def read_file(file: Layer, limit: int) -> bytes:
    """Read a whole file. Raises before reading if its stated size is over ``limit`` bytes."""
    size = checked_size(file, limit)
    try:
        return read_stated(file, size)
    except ZIP_ERRORS as error:
        raise InputError(
            f"Cannot read {file}: {_cause(error)}. Check its permissions, or download it again."
        ) from error


def read_stated(file: Layer, size: int) -> bytes:
    """Read about ``size`` bytes at most. A zip member that is really larger fails its checksum."""
    with file.open() as stream:
        return b"".join([stream.read(MEGABYTE) for _ in range(size // MEGABYTE + 1)])


def checked_size(file: Layer, limit: int) -> int:
    size = file.size()
    if size is None:
        raise InputError(f"{file} is missing, or is not a file.")
    check_size(size, limit, str(file))
    return size


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or "it ends too early"


def content_of(file: Tree) -> tuple[bytes, str]:
    """A text file's bytes and its name, which is what the parsers in this package take."""
    return read_file(file.file(), MAX_TEXT_BYTES), str(file)


def lines_of(file: Tree) -> Iterator[tuple[str, str]]:
    """Yield ``(place, line)`` for each line that is not blank or a comment.

    ``place`` names the file and the line number, for messages.
    """
    content, name = content_of(file)
    for number, line in enumerate(map(str.strip, decode(content, name).split("\n")), 1):
        if line and not line.startswith("#"):
            yield f"{name}, line {number}", line


def first_file(*candidates: Tree) -> Tree:
    """The first of the files that exists. If none does, the first of them."""
    return next((file for file in candidates if file.is_file()), candidates[0])
