"""The text format of Bundle Adjustment in the Large, plain or compressed.

It has three counts, then ``view point x y`` for each observation, nine numbers for each view
(rotation vector, translation, focal length, k1, k2), and three for each point. Its cameras look
along −z with y up, and their pixels are counted from the principal point.
"""

import bz2
import gzip
import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.text import MEGABYTE, check_size, errors_at, opened, quoted
from posevi.geometry import Array, Camera, Pose, so3
from posevi.runtime.storage import atomic_path

_MAX_BYTES = 8000 * MEGABYTE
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
    counts = numbers[:3]
    if len(counts) < 3 or (counts < 1).any() or (counts % 1).any():
        raise InputError(f"{path} does not start with three counts. {_ADVICE}")
    views, points, rows = map(int, counts)
    if len(numbers) != (expected := 3 + 4 * rows + 9 * views + 3 * points):
        raise InputError(
            f"{path} has {len(numbers):,} numbers, but its counts of {views:,} views, {points:,} "
            f"points and {rows:,} observations call for {expected:,}. Check that it is complete."
        )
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
        _COMPRESSIONS.get(problem.compression, io).open(scratch, "wt") as file,
    ):
        file.write(f"{len(camera_rows)} {len(problem.points3d)} {len(problem.view)}\n")
        for line, columns in (("%d %d %r %r\n", observations), ("%r\n", (parameters,))):
            for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
                some = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
                file.write("".join(line % row for row in zip(*some, strict=True)))


def _read_numbers(path: Path) -> tuple[Array, bytes]:
    chunks, size, lines = [np.empty(0)], 0, 0
    with opened(path, _MAX_BYTES) as raw:
        start = raw.read(3)
        raw.seek(0)
        stream = _COMPRESSIONS[start].open(raw) if start in _COMPRESSIONS else raw
        try:
            while text := stream.read(MEGABYTE) + stream.readline(_MAX_BYTES):
                check_size(size := size + len(text), _MAX_BYTES, str(path))
                chunks.append(_parse(text.removeprefix(b"\xef\xbb\xbf"), path, lines))
                lines += text.count(b"\n")
        except (EOFError, OSError, zlib.error) as error:
            raise InputError(f"{path} is damaged or cut short. Copy it again.") from error
    return np.concatenate(chunks), start if start in _COMPRESSIONS else b""


def _parse(text: bytes, path: Path, lines_before: int) -> Array:
    if (numbers := _finite(text)) is not None:
        return numbers
    number, line = next(
        (number, line)
        for number, line in enumerate(text.split(b"\n"), lines_before + 1)
        if _finite(line) is None
    )
    shown = quoted(line.decode(errors="replace").strip())
    raise InputError(f"{path}, line {number}: {shown} is not a row of finite numbers. {_ADVICE}")


def _finite(text: bytes) -> Array | None:
    try:
        numbers = np.array(list(map(float, text.split())))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None
