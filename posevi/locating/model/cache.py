"""The cache file of a model's descriptors, from which a query reads only what it needs.

It is a zip archive of NumPy arrays, whose checksums reveal damage when a part is read:

- ``manifest.json``: the format's version, a fingerprint of the input files, the
  photographs' names, and the warnings to repeat;
- ``outline/``, ``index/`` and ``views/N/``: the fields of an `Outline`, an `InvertedFile` and each
  photograph's `DescribedPoints`.
"""

import hashlib
import io
import json
import os
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.formats.file_tree import ZIP_ERRORS
from posevi.geometry import Array
from posevi.locating.model.describing import DescribedPoints
from posevi.runtime.storage import atomic_path, cache_folder
from posevi.vision.retrieval import InvertedFile

VERSION = 2  # increase it when the layout, the descriptors or the index change

_KEPT_UNUSED_S = 60 * 24 * 3600

_Part = TypeVar("_Part", bound=tuple)


class Outline(NamedTuple):
    """A model's cameras, and enough of its points to draw it."""

    cam_from_world: Array  # (V, 4, 4)
    sizes: NDArray[np.intp]  # (V, 2)
    # (V,), anticlockwise quarter turns that make each photograph upright.
    to_upright: NDArray[np.intp]
    lens_names: NDArray[np.str_]  # (V,), as COLMAP calls them
    lens_params: Array  # (V, most), padded with NaN
    points3d: Array
    colours: NDArray[np.uint8]


class UnusableCacheError(Exception):
    """The file is missing, damaged or out of date, and must be made again."""


def cache_file(model_folder: Path, images: Path) -> Path:
    """The cache's path.

    It depends only on the two folders, so a changed model replaces its file.
    """
    folders = b"\0".join(os.fsencode(folder.resolve()) for folder in (model_folder, images))
    return cache_folder("models") / f"{hashlib.sha256(folders).hexdigest()[:24]}.zip"


def fingerprint(model_files: Sequence[Path], images: Path, names: Sequence[str]) -> str:
    """A hash that changes with OpenCV's version, and when a file is added, removed or written."""
    files = [*map(str, model_files), *(f"{images}/{name}" for name in names)]
    return hashlib.sha256(repr([cv2.__version__, *map(_stamp, files)]).encode()).hexdigest()


def _stamp(file: str) -> tuple[int, ...]:
    try:
        status = os.stat(file)  # noqa: PTH116 - faster than Path for thousands of files
    except (OSError, ValueError):
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class CacheWriter:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def add_view(self, view: int, described: DescribedPoints) -> None:
        self._add(f"views/{view}", described)

    def finish(
        self,
        made_from: str,
        names: list[str],
        warnings: list[str],
        outline: Outline,
        index: InvertedFile,
    ) -> None:
        self._add("outline", outline)
        self._add("index", index)
        manifest = {
            "version": VERSION,
            "made_from": made_from,
            "names": names,
            "warnings": warnings,
        }
        self._archive.writestr("manifest.json", json.dumps(manifest))

    def _add(self, folder: str, part: Any) -> None:
        for field, array in part._asdict().items():
            with self._archive.open(f"{folder}/{field}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@contextmanager
def writing_cache(file: Path) -> Iterator[CacheWriter]:
    """Write a cache file. Also delete long unused files, of other models or of killed runs."""
    for other in file.parent.glob("*.zip"):
        with suppress(OSError):
            if other.stat().st_mtime < time.time() - _KEPT_UNUSED_S:
                other.unlink()
    with atomic_path(file) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        yield CacheWriter(archive)


class _ReopenedFile(io.RawIOBase):
    """A file that is open only during each read, since Windows cannot replace one that is open.

    If it is replaced by other content between two reads, the archive's checksums reveal that.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if whence != os.SEEK_SET:
            offset += self._position if whence == os.SEEK_CUR else self._path.stat().st_size
        self._position = offset
        return offset

    def read(self, size: int = -1, /) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._position)
            content = file.read(size)
        self._position += len(content)
        return content


class CacheReader:
    """May be used from several threads. Any call may raise `UnusableCacheError`."""

    def __init__(self, file: Path, model_files: Sequence[Path], images: Path) -> None:
        with _errors_as_unusable():
            self._archive = zipfile.ZipFile(_ReopenedFile(file))
            manifest = json.loads(self._archive.read("manifest.json"))
            if manifest["version"] != VERSION:
                raise UnusableCacheError
            if manifest["made_from"] != fingerprint(model_files, images, manifest["names"]):
                raise UnusableCacheError
            self.names: list[str] = manifest["names"]
            self.warnings: list[str] = manifest["warnings"]
        self.outline = self._read("outline", Outline)
        self.index = self._read("index", InvertedFile)
        with suppress(OSError):
            os.utime(file)  # mark the file as recently used

    def view(self, view: int) -> DescribedPoints:
        return self._read(f"views/{view}", DescribedPoints)

    def _read(self, folder: str, kind: type[_Part]) -> _Part:
        with _errors_as_unusable():
            members = (self._archive.read(f"{folder}/{f}.npy") for f in kind._fields)  # type: ignore[attr-defined]
            return kind(*(np.load(io.BytesIO(member), allow_pickle=False) for member in members))


@contextmanager
def _errors_as_unusable() -> Iterator[None]:
    try:
        yield
    except (*ZIP_ERRORS, LookupError, TypeError) as error:
        raise UnusableCacheError from error
