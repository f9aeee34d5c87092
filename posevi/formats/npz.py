"""Reading arrays from NPY and NPZ files. Each array's header is checked before it is unpacked."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from posevi.errors import InputError
from posevi.formats.file_tree import BOUNDED_METHODS, ZIP_ERRORS, check_index_size
from posevi.formats.text import quoted
from posevi.geometry import Array

_HEADER_BYTES = 4096
_DAMAGE = (*ZIP_ERRORS, OverflowError, TypeError, LookupError, SyntaxError, TokenError)


def is_npz(stream: BinaryIO) -> bool:
    stream.seek(0)
    return stream.read(2) == b"PK" and stream.read(2) in (b"\x03\x04", b"\x05\x06")


def is_npy(stream: BinaryIO) -> bool:
    stream.seek(0)
    return stream.read(6) == b"\x93NUMPY"


def read_npy(stream: BinaryIO, name: str, max_size: int) -> Array:
    """The real numbers of a small NPY file, read with the checks of an archive's member."""
    stream.seek(0)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("array.npy", stream.read(_HEADER_BYTES + 16 * max_size))
    return NpzArchive(packed, name).read("array", max_size)


class _Bounded:
    """A stream that refuses the huge read that a corrupt zip index would cause."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._name = stream, name
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable

    def read(self, size: int = -1, /) -> bytes:
        check_index_size(size, self._name)
        return self._stream.read(size)


class NpzArchive:
    """An NPZ file. Only real numbers are read from it, never pickled objects."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.name = name
        with self._reading():
            self._zip = zipfile.ZipFile(_Bounded(stream, name))
        self.keys = [member[:-4] for member in self._zip.namelist() if member.endswith(".npy")]
        if not self.keys:
            raise InputError(
                f"{name} is a zip archive or a spreadsheet, without NumPy arrays. "
                "Unpack it, or save the sheet as CSV."
            )

    def _header(self, key: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        member, npy = self._zip.getinfo(f"{key}.npy"), np.lib.format
        if member.compress_type not in BOUNDED_METHODS:
            raise InputError(f"{self.name} is not compressed as NumPy does. Save it with np.savez.")
        with self._reading(), self._zip.open(member) as file:
            start = io.BytesIO(file.read(_HEADER_BYTES))
            old = npy.read_magic(start) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, _, kind = read_header(start)
        return shape, kind

    def holds_numbers(self, key: str) -> bool:
        return self._header(key)[1].kind in "fiu"

    def short_text(self, key: str) -> str | None:
        """A short string or boolean that was saved with the arrays, such as a lens model's name."""
        shape, kind = self._header(key)
        if shape not in ((), (1,)) or kind.kind not in "Ub" or kind.itemsize > _HEADER_BYTES:
            return None
        with self._reading(), self._zip.open(f"{key}.npy") as file:
            return str(np.lib.format.read_array(file, allow_pickle=False).item())

    def size(self, key: str) -> int:
        """How many numbers an array holds."""
        shape, kind = self._header(key)
        if not self.holds_numbers(key):
            raise InputError(
                f"{self.name}: {quoted(key)} holds {kind.name} values. Save it as an array of "
                "real numbers; pickled objects are never loaded."
            )
        return math.prod(map(abs, shape))

    def read(self, key: str, max_size: int) -> Array:
        if self.size(key) > max_size:
            raise InputError(
                f"{self.name}: {quoted(key)} holds more than {max_size:,} numbers, "
                "which is over the limit. Check that it is the right array."
            )
        with self._reading(), self._zip.open(f"{key}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False).astype(float, copy=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{self.name} is a damaged NumPy file. Save or copy it again."
            ) from error
