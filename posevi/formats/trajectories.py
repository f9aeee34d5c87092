"""Trajectories in KITTI's, TUM's and EuRoC's text formats, and KITTI's times.txt.

Poses are (N, 4, 4) arrays of ``world_from_camera``.
"""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.errors import InputError
from posevi.formats.pose_columns import PoseColumns, pose_columns
from posevi.formats.table import Rows, Table
from posevi.formats.text import MEGABYTE, check_size, read_bytes
from posevi.geometry import Array

MAX_BYTES = 250 * MEGABYTE
MAX_POSES = 1_000_000

_LARGEST = 1e20  # larger than any time in nanoseconds, but small enough that products are finite


@dataclass(frozen=True)
class Trajectory:
    name: str
    poses: Array
    times: Array | None = None  # seconds, increasing; TUM files have them
    frames: NDArray[np.int64] | None = None  # increasing, where they are known
    sequence: str | None = None  # its name, where a run's record gives it
    of_a_body: bool = False  # the poses are an IMU's, not a camera's
    notes: tuple[str, ...] = ()  # what was assumed or left out in reading it


def read_trajectory(path: Path) -> Trajectory:
    return parse_trajectory(read_bytes(path, MAX_BYTES), str(path))


def parse_trajectory(data: bytes, name: str) -> Trajectory:
    """Parse a trajectory, detecting its format from the header or the number of columns.

    TUM's format has 8 columns. KITTI's has 12 or 16, which a frame number may precede.
    """
    table = _table(data, name)
    if columns := pose_columns(table):
        return _from_quaternions(table, columns)
    if table.width not in (12, 13, 16, 17):
        raise InputError(
            f"{table.place(table.first_line)} has {table.width} values. A pose has 12 in KITTI's "
            "format ([R | t] row by row) or 8 in TUM's (time x y z qx qy qz qw). A wider table "
            "needs a header that names those."
        )
    rows, frames = table.read(), None
    if table.width % 4:
        numbers = rows.values[:, 0]
        whole = (numbers == np.round(numbers)) & (numbers >= 0) & (numbers < 2**31)
        _require(whole, table, rows, "the first of its values must be a frame number")
        _require(_increasing(numbers), table, rows, "frame numbers must increase")
        frames = numbers.astype(np.int64)
    matrices = rows.values[:, table.width % 4 :].reshape(len(rows.values), -1, 4)
    _require(_is_rigid(matrices), table, rows, "this is not a rigid [R | t], written row by row")
    return Trajectory(name, _homogeneous(matrices[:, :3]), frames=frames)


def parse_poses(data: bytes, name: str) -> Array:
    """A KITTI pose file, in which row i belongs to frame i."""
    found = parse_trajectory(data, name)
    skips = found.frames is not None and found.frames[-1] != len(found.poses) - 1
    if found.times is not None or skips:
        raise InputError(f"{name} must have a row of 12 numbers for each frame, from frame 0 on.")
    return found.poses


def parse_times(data: bytes, name: str) -> Array:
    """KITTI's times.txt: the seconds of frame i in row i."""
    table = _table(data, name, one_column=True)
    if table.width != 1:
        raise InputError(
            f"{table.place(table.first_line)} has {table.width} values. "
            "Give one time a line, in seconds."
        )
    rows = table.read()
    _require(_increasing(rows.values[:, 0]), table, rows, "times must increase")
    return rows.values[:, 0]


def format_kitti(poses: Array) -> str:
    """One line a pose: ``[R | t]`` row by row."""
    return _format(poses[:, :3].reshape(-1, 12), ["%.9e"] * 12)


def format_tum(poses: Array, times: ArrayLike) -> str:
    """One line a pose: ``time x y z qx qy qz qw``."""
    rows = np.column_stack([np.asarray(times), poses[:, :3, 3], _quaternions(poses[:, :3, :3])])
    return _format(rows, ["%.9f"] * 8)


def _format(rows: Array, formats: list[str]) -> str:
    line = " ".join(formats) + "\n"
    return "".join(line % tuple(row) for row in rows.tolist())


def _table(data: bytes, name: str, one_column: bool = False) -> Table:
    check_size(len(data), MAX_BYTES, name)
    table = Table(io.BytesIO(data), name, one_column=one_column)
    if table.count_exceeds(MAX_POSES):
        raise InputError(f"{name} has more than the limit of {MAX_POSES:,} rows. Split it.")
    return table


def _from_quaternions(table: Table, columns: PoseColumns) -> Trajectory:
    rows = table.read(columns.order)
    times, positions, quaternions = rows.values[:, 0], rows.values[:, 1:4], rows.values[:, 4:]
    lengths = np.linalg.norm(np.clip(quaternions, -2, 2), axis=1)
    _require(abs(lengths - 1) < 1e-2, table, rows, "qx qy qz qw is not a unit quaternion")
    _require(abs(rows.values).max(axis=1) < _LARGEST, table, rows, "a value is out of range")
    times, notes = columns.in_seconds(times), [columns.note] if columns.note else []
    # A few repeated times are tolerated. If most are repeated, the times have lost their digits.
    repeats = np.r_[False, times[1:] == times[:-1]]
    _require(
        _increasing(times) | (repeats & (repeats.mean() < 0.5)), table, rows, "times must increase"
    )
    if repeats.any():
        notes.append(
            f"line {rows.lines[repeats][0]} repeats the time before it. "
            f"Such rows were left out: {repeats.sum()} of {len(times)}."
        )
    rotations = _rotations(quaternions / lengths[:, None])
    matrices = np.concatenate([rotations, positions[:, :, None] / columns.per_metre], axis=2)
    return Trajectory(
        table.name,
        _homogeneous(matrices[~repeats]),
        times[~repeats],
        of_a_body=columns.of_a_body,
        notes=tuple(f"{table.name}: {note}" for note in notes),
    )


def _require(holds: ArrayLike, table: Table, rows: Rows, fault: str) -> None:
    if not np.all(holds):
        raise InputError(
            f"{table.place(rows.lines[np.argmin(holds)])}: {fault}. Correct that line."
        )


def _increasing(values: Array) -> NDArray[np.bool_]:
    return np.r_[True, values[1:] > values[:-1]]


def _is_rigid(matrices: Array) -> NDArray[np.bool_]:
    """Which (N, 3, 4) or (N, 4, 4) matrices are rigid transforms, allowing for rounding."""
    R = np.clip(matrices[:, :3, :3], -2, 2)
    x, y, z = R.transpose(1, 2, 0)  # its rows, as (3, N)
    products = [(x * x).sum(0) - 1, (y * y).sum(0) - 1, (x * y).sum(0)]
    rotation = abs(np.vstack([*products, np.cross(x, y, axis=0) - z])).max(axis=0) < 2e-3
    last_row = (abs(matrices[:, 3:] - (0, 0, 0, 1)) < 1e-6).all(axis=(1, 2))
    in_range = (abs(matrices[:, :3, 3]) < _LARGEST).all(axis=1)
    return rotation & last_row & in_range


def _homogeneous(matrices: Array) -> Array:
    poses = np.zeros((len(matrices), 4, 4))
    poses[:, :3], poses[:, 3, 3] = matrices, 1.0
    return poses


def _rotations(quaternions: Array) -> Array:
    from scipy.spatial.transform import Rotation

    return Rotation.from_quat(quaternions).as_matrix()


def _quaternions(R: Array) -> Array:
    """Convert rotations to (N, 4) quaternions, with the scalar last and not negative.

    SciPy does this too, but importing it would add half a second to every odometry run. The
    symmetric matrix below is 4 q qᵀ, and its row with the largest diagonal is the most precise.
    """
    trace = np.trace(R, axis1=1, axis2=2)
    outer = np.empty((len(R), 4, 4))
    outer[:, :3, :3] = R + R.transpose(0, 2, 1) + (1 - trace)[:, None, None] * np.eye(3)
    outer[:, 3, :3] = outer[:, :3, 3] = R[:, (2, 0, 1), (1, 2, 0)] - R[:, (1, 2, 0), (2, 0, 1)]
    outer[:, 3, 3] = 1 + trace
    rows = outer[np.arange(len(R)), np.argmax(np.diagonal(outer, axis1=1, axis2=2), axis=1)]
    return rows / np.copysign(np.linalg.norm(rows, axis=1), rows[:, 3])[:, None]
