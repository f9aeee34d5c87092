"""Reading text files in any Unicode encoding or code page, with any line ending or decimal mark."""

import codecs
import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from posevi.errors import InputError

MEGABYTE = 1_000_000

_FIRST_CHUNK = 32_768  # small, because it is read again to detect a file's layout
_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AS_TEXT = "Save its numbers as plain text"
_FOR_A_PHOTOGRAPH = "To find a pose from a photograph, use posevi locate with --target or --model"
_BINARY_KINDS = {  # by the first bytes: what kind of file it is, and what the user should do
    b"PK\x03\x04": ("a zip archive or a spreadsheet", _SAVE_AS_TEXT),
    b"\xd0\xcf\x11\xe0": ("a spreadsheet", _SAVE_AS_TEXT),
    b"\x1f\x8b": ("compressed with gzip", "Unpack it first, as with gunzip"),
    b"\x89PNG": ("an image", _FOR_A_PHOTOGRAPH),
    b"\xff\xd8\xff": ("an image", _FOR_A_PHOTOGRAPH),
    b"\x93NUMPY": (
        "a NumPy .npy array",
        "Save it with np.savetxt, or under a name such as K with np.savez",
    ),
}
_TYPOGRAPHY = (("\ufeff", ""), ("\u200b", ""), ("\u2212", "-"), ("\xa0", " "), ("\u202f", " "))
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)


@contextmanager
def opened(path: Path, max_bytes: int) -> Iterator[BinaryIO]:
    """Open a file, or a pipe, as a seekable stream of at most ``max_bytes``."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        with path.open("rb") as file:
            stream = file if path.is_file() else _drain(file, max_bytes)
            check_size(stream.seek(0, io.SEEK_END), max_bytes, str(path))
            stream.seek(0)
            yield stream
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _drain(pipe: BinaryIO, max_bytes: int) -> BinaryIO:
    copy = io.BytesIO()
    while copy.tell() <= max_bytes and (chunk := pipe.read(MEGABYTE)):
        copy.write(chunk)
    return copy


def read_bytes(path: Path, max_bytes: int) -> bytes:
    with opened(path, max_bytes) as stream:
        return stream.read()


def check_size(size: int, max_bytes: int, name: str) -> None:
    if size > max_bytes:
        raise InputError(
            f"{name} is larger than the limit of {max_bytes / MEGABYTE:,.0f} MB for such a file. "
            "Check that it is the right one."
        )


def decode(data: bytes, name: str) -> str:
    """The text in ``data``, with ``\\n`` for every line ending. ``name`` is for messages."""
    return "".join(decoded_chunks(io.BytesIO(data), name))


def decoded_chunks(stream: BinaryIO, name: str) -> Iterator[str]:
    """Like `decode`, a megabyte at a time.

    Numbers and keys are ASCII, so there is no need to guess a code page. Characters that cannot be
    decoded are replaced.
    """
    stream.seek(0)
    chunk = stream.read(_FIRST_CHUNK)
    for signature, (kind, remedy) in _BINARY_KINDS.items():
        if chunk.startswith(signature):
            raise InputError(f"{name} is {kind}, not text. {remedy}.")
    letters = codecs.getincrementaldecoder(encoding_of(chunk))(errors="replace")
    decoder = io.IncrementalNewlineDecoder(letters, translate=True)
    line = 1
    while chunk:
        following = stream.read(1)  # seeking to the end would unpack all of a compressed stream
        last = not following
        text = decoder.decode(chunk, final=last)
        if last:
            text = text.removesuffix("\x1a")  # the end-of-file mark of DOS tools
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise InputError(
                f"{name}, line {line} holds zero bytes: the file is damaged, or not text. "
                "Save it again."
            )
        line += text.count("\n")
        if not text.isascii():
            for fancy, plain in _TYPOGRAPHY:
                text = text.replace(fancy, plain)
        yield text
        chunk = following and following + stream.read(MEGABYTE - 1)


def encoding_of(start: bytes) -> str:
    """The Unicode encoding of a text that begins with these bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16 without a byte order mark, every second byte of mostly ASCII text is zero.
    even, odd = (start[first:200:2] for first in (0, 1))
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def is_number(field: str) -> bool:
    """Whether ``field`` is a decimal number, with a point or a comma."""
    return _NUMBER.fullmatch(field) is not None


def to_number(field: str, place: str) -> float:
    """Parse the finite number in ``field``. ``place`` is its location, for messages."""
    if not field:
        raise InputError(f"{place}: a value is missing. Fill it in or remove the line.")
    if is_number(field):
        value = float(field.lower().replace(",", ".").replace("d", "e"))
        if math.isfinite(value):
            return value
    remedy = (
        "Write it without units or thousands separators"
        if re.search(r"\d", field)
        else "Correct it"
    )
    raise InputError(f"{place}: {quoted(field)} is not a finite number. {remedy}.")


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Prefix any InputError with ``place``, so that it says which file has the invalid numbers."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def quoted(text: object) -> str:
    """Quote a user's text for a message, shortened and with control characters escaped."""
    whole = str(text)
    return repr(whole if len(whole) <= 40 else whole[:37] + "...")
