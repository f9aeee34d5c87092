"""The text format of Bundle Adjustment in the Large, plain or compressed.

It has three counts, then ``view point x y`` for each observation, nine numbers for each view
(rotation vector, translation, focal length, k1, k2), and three for each point. Its cameras look
along −z with y up, and their pixels are counted from the principal point.
"""

import bz2
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.text import MEGABYTE, check_size, decoded_chunks, errors_at, opened, quoted
from posevi.geometry import Array, Camera, Pose, so3
from posevi.runtime.storage import atomic_path

_MAX_BYTES = 8000 * MEGABYTE  # after unpacking
_MAX_CHARACTERS = 100  # for each number with its white space, on average
_COMPRESSIONS: dict[bytes, Any] = {b"BZh": bz2, b"\x1f\x8b\x08": gzip}
_FLIP = np.diag([1.0, -1.0, -1.0])  # converts between BAL's camera axes and OpenCV's
_ROWS_AT_ONCE = 2**16
_ADVICE = "Give a file in the format of Bundle Adjustment in the Large, or a COLMAP model's folder."


@dataclass(frozen=True, eq=False)
class BalProblem:
    """The content of a BAL file, with OpenCV's camera axes. The principal points are at (0, 0)."""

    cam_from_world: Sequence[Pose]
    cameras: Sequence[Camera]  # a separate object for each view
    points3d: Array
    view: NDArray[np.intp]
    point: NDArray[np.intp]
    points2d: Array
    compression: bytes = b""  # the first bytes of the file, which identify its compression


def read_bal(path: Path) -> BalProblem:
    numbers, compression = _read_numbers(path)
    views, points, rows = map(int, numbers[:3])
    seen, camera_rows, points3d = np.split(numbers[3:], [4 * rows, 4 * rows + 9 * views])
    seen = seen.reshape(-1, 4)
    named = seen[:, :2]
    if (bad := ((named < 0) | (named >= (views, points)) | (named % 1 != 0)).any(axis=1)).any():
        row = int(np.argmax(bad))
        raise InputError(
            f"{path}, line {row + 2}: there is no view {named[row, 0]:g} with point "
            f"{named[row, 1]:g} among {views} views and {points} points, counted from 0."
        )
    poses, cameras = [], []
    for number, values in enumerate(camera_rows.reshape(-1, 9)):
        with errors_at(f"{path}, view {number}"):
            poses.append(Pose(_FLIP @ so3.exp(values[:3]), _FLIP @ values[3:6]))
            K, dist = np.diag([values[6], values[6], 1.0]), np.array([*values[7:], 0.0, 0.0])
            cameras.append(Camera(K, dist, "pinhole"))
    view, point = named.T.astype(np.intp, order="C")
    pixels = seen[:, 2:] * (1, -1)
    return BalProblem(
        poses, cameras, points3d.reshape(-1, 3).copy(), view, point, pixels, compression
    )


def write_bal(path: Path, problem: BalProblem) -> None:
    """Write a BAL file at full precision, with the same compression that it was read with."""
    camera_rows = [
        [*so3.log(_FLIP @ pose.rotation), *_FLIP @ pose.translation, camera.K[0, 0], *radial[:2]]
        for pose, camera in zip(problem.cam_from_world, problem.cameras, strict=True)
        for radial in [(*camera.dist, 0.0, 0.0)]
    ]
    observations = problem.view, problem.point, problem.points2d[:, 0], -problem.points2d[:, 1]
    parameters = np.concatenate([np.ravel(camera_rows), problem.points3d.ravel()])
    with (
        atomic_path(path) as scratch,
        _COMPRESSIONS.get(problem.compression, io).open(scratch, "wt", newline="\n") as file,
    ):
        file.write(f"{len(camera_rows)} {len(problem.points3d)} {len(problem.view)}\n")
        for line, columns in (("%d %d %r %r\n", observations), ("%r\n", (parameters,))):
            for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
                some = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
                file.write("".join(line % row for row in zip(*some, strict=True)))


def _read_numbers(path: Path) -> tuple[Array, bytes]:
    with opened(path, _MAX_BYTES) as raw:
        start = raw.read(3)
        raw.seek(0)
        stream = _COMPRESSIONS[start].open(raw) if start in _COMPRESSIONS else raw
        try:
            return _as_counted(stream, path), start if start in _COMPRESSIONS else b""
        except (EOFError, OSError, zlib.error) as error:
            raise InputError(f"{path} is damaged or cut short. Copy it again.") from error


def _as_counted(stream: BinaryIO, path: Path) -> Array:
    """The numbers that the file's counts call for. Reading stops as soon as there is more."""
    chunks = _parsed_chunks(stream, path)
    first, size = next(chunks)
    counts = first[:3]
    if len(counts) < 3 or (counts < 1).any() or (counts % 1).any():
        raise InputError(f"{path} does not start with three counts. {_ADVICE}")
    views, points, rows = map(int, counts)
    expected = 3 + 4 * rows + 9 * views + 3 * points
    check_size(2 * expected, _MAX_BYTES, f"{path}, by its counts,")
    stated = f"its counts of {views:,} views, {points:,} points and {rows:,} observations call for"
    parts, found = [first], len(first)
    while found <= expected and size <= MEGABYTE + _MAX_CHARACTERS * expected:
        if (chunk := next(chunks, None)) is None:
            if found == expected:
                return np.concatenate(parts)
            raise InputError(
                f"{path} has {found:,} numbers, but {stated} {expected:,}. "
                "Check that it is complete."
            )
        parts.append(chunk[0])
        found, size = found + len(chunk[0]), size + chunk[1]
        check_size(size, _MAX_BYTES, str(path))
    raise InputError(
        f"{path} goes on beyond the {expected:,} numbers that {stated}. "
        "Correct the counts, or remove the rest."
    )


def _parsed_chunks(stream: BinaryIO, path: Path) -> Iterator[tuple[Array, int]]:
    """The numbers in each chunk of the text, and its length. There is at least one chunk."""
    unfinished, lines = "", 0
    for chunk in decoded_chunks(stream, str(path)):
        text = unfinished + chunk
        # The last word may continue in the next chunk, unless it is too long to be a number.
        unfinished = "" if text[-1:].isspace() else "".join(text.rsplit(maxsplit=1)[-1:])
        if len(unfinished) > _MAX_CHARACTERS:
            raise _not_numbers(path, lines + chunk.count("\n") + 1, unfinished)
        yield _parse(text.removesuffix(unfinished), path, lines), len(chunk)
        lines += chunk.count("\n")
    yield _parse(unfinished, path, lines), 0


def _parse(text: str, path: Path, lines_before: int) -> Array:
    if (numbers := _finite(text)) is not None:
        return numbers
    number, line = next(
        (number, line)
        for number, line in enumerate(text.split("\n"), lines_before + 1)
        if _finite(line) is None
    )
    raise _not_numbers(path, number, line)


def _not_numbers(path: Path, number: int, line: str) -> InputError:
    shown = quoted(line.strip())
    return InputError(f"{path}, line {number}: {shown} is not a row of finite numbers. {_ADVICE}")


def _finite(text: str) -> Array | None:
    try:
        numbers = np.array(list(map(float, text.split())))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None
