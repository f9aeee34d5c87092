"""Files of 3D points and their pixels: text tables, NPZ and JSON."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from posevi.errors import InputError
from posevi.formats import columns as naming
from posevi.formats.npz import NpzArchive, is_npz
from posevi.formats.structured import is_json, plain_key, read_json, refuse_base64
from posevi.formats.table import Table
from posevi.formats.text import MEGABYTE, decoded_chunks, opened, quoted, to_number
from posevi.geometry import Array
from posevi.geometry.arrays import as_points

MAX_POINTS = 5_000_000
MAX_BYTES = 2000 * MEGABYTE

_LARGEST = 1e30  # so that no product of coordinates overflows
_ARRAY_NAMES = {
    "points3d": r"(points?|pts|p|landmarks?)3d|3dpoints?|(object|obj|world)(points?|pts|p)?|xyz",
    "points2d": r"(points?|pts|p|keypoints?)2d|2dpoints?|(image|img)(points?|pts|p)|uv|pixels?",
    "weights": r"weights?",
}


@dataclass(frozen=True, eq=False)
class Points:
    points3d: Array
    points2d: Array
    weights: Array | None = None
    columns: naming.Columns | None = None  # only for a text table


def read_points(path: Path, columns: str | None = None) -> Points:
    """Read points in any supported format.

    ``columns`` names a table's columns, as in ``id,X,Y,Z,u,v``.
    """
    with opened(path, MAX_BYTES) as stream:
        return parse_points(stream, str(path), columns)


def names_its_arrays(path: Path) -> bool:
    """Whether a file is NPZ or JSON, and so may hold a camera beside its points."""
    with opened(path, MAX_BYTES) as stream:
        return is_npz(stream) or is_json(stream, str(path))


def parse_points(stream: BinaryIO, name: str, columns: str | None = None) -> Points:
    if not (is_npz(stream) or is_json(stream, name)):
        _refuse_markup(stream, name)
        return _from_table(Table(stream, name), columns)
    if columns is not None:
        raise InputError(f"--columns is for text tables; {name} names its own arrays. Omit it.")
    if is_npz(stream):
        return _from_archive(NpzArchive(stream, name))
    return _from_json(read_json(stream, name), name)


def _refuse_markup(stream: BinaryIO, name: str) -> None:
    if next(decoded_chunks(stream, name), "").startswith(("%YAML", "<?xml")):
        raise InputError(
            f"{name} is YAML or XML, from which only cameras are read. Save the points as CSV, "
            "NPZ or JSON, which cv2.FileStorage writes to a name that ends in .json."
        )


def _from_table(table: Table, given: str | None) -> Points:
    columns = naming.find_columns(table, given)
    if table.count_exceeds(MAX_POINTS):
        raise _too_many(table.name)
    values, lines = table.read(columns.indices + [0] * columns.has_id, width=len(columns.roles))
    if columns.has_id and not _are_ids(values[:, -1], values[:, :3]):
        raise naming.unnamed_error(table, 6)
    weights = values[:, 5].copy() if naming.WEIGHT in columns.roles else None
    points = Points(values[:, :3].copy(), values[:, 3:5].copy(), weights, columns)
    return _checked(points, lambda row: table.place(lines[row]))


def _are_ids(first: Array, following: Array) -> bool:
    """Whether a column holds ids: integers that count up, or unique ones before fractions."""
    if (first % 1).any():
        return False
    counting = (np.diff(first) == 1).all()
    return bool(counting or ((following[:, :2] % 1).any() and len(np.unique(first)) == len(first)))


def _from_archive(archive: NpzArchive) -> Points:
    groups = _group_keys(archive.keys, archive.name)
    widths = {"points3d": 3, "points2d": 2, "weights": 1}
    for role, keys in groups.items():
        if sum(map(archive.size, keys)) > widths[role] * MAX_POINTS:
            raise _too_many(archive.name)
    return _from_arrays(groups, lambda key: archive.read(key, 3 * MAX_POINTS), archive.name)


def _from_json(tree: Any, name: str) -> Points:
    """Read an object of arrays, or a list (perhaps inside an object) with one item per point."""
    if isinstance(tree, dict):
        tree = _from_pandas(tree)
    if isinstance(tree, dict) and not _whole_arrays(list(tree), name):
        lists = [value for value in tree.values() if _is_records(value) or _is_rows(value)]
        tree = lists[0] if len(lists) == 1 else tree
    if _is_rows(tree):
        tree = {role: [row[i] for row in tree] for i, role in enumerate(naming.ROLES)}
    if _is_records(tree):
        groups = _group_keys(list(tree[0]), name)
        tree = {key: [item.get(key) for item in tree] for keys in groups.values() for key in keys}
    elif isinstance(tree, dict):
        groups = _group_keys(list(tree), name)
    else:
        raise InputError(
            f"{name} is a list, but not of rows X, Y, Z, u, v. Give every point in that form."
        )
    return _from_arrays(groups, lambda key: _json_array(tree[key], f"{name}, {quoted(key)}"), name)


def _from_pandas(tree: dict[str, Any]) -> Any:
    """Convert pandas' ``split``, ``columns`` and ``index`` layouts. Others are returned as is."""
    match tree:
        case {"columns": [*names], "data": [*rows]} if all(
            isinstance(row, list) and len(row) == len(names) for row in rows
        ):
            return {str(key): [row[i] for row in rows] for i, key in enumerate(names)}
    parts = list(tree.values())
    if not _is_records(parts) or any(part.keys() != parts[0].keys() for part in parts):
        return tree
    if _names_columns(list(tree)):
        return {key: [column[label] for label in parts[0]] for key, column in tree.items()}
    return parts if _names_columns(list(parts[0])) else tree


def _names_columns(keys: Sequence[str]) -> bool:
    roles = naming.roles_of(keys[:1000])
    return all(roles.count(role) == 1 for role in naming.ROLES)


def _is_rows(value: Any) -> bool:
    """Whether this is a list of at least two rows of five. One row is probably a distortion."""
    rows = value if isinstance(value, list) else []
    return len(rows) > 1 and all(isinstance(row, list) and len(row) == 5 for row in rows)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _json_array(value: Any, place: str) -> Array:
    if isinstance(value, dict):
        return _opencv_matrix(value, place)
    if _is_records(value):  # as in {"x": 1, "y": 2}
        axes = sorted(key for key in value[0] if key.lower() in ("x", "y", "z", "u", "v"))
        value = [[item.get(axis) for axis in sorted(axes, key=str.lower)] for item in value]
    try:
        cells = np.array(value, dtype=object, ndmin=1)
    except ValueError:
        raise InputError(
            f"{place}: its rows differ in shape. Use one form for all points."
        ) from None
    flat = cells.reshape(-1)
    if set(map(type, flat)) - {float}:
        for index, cell in enumerate(flat):
            if isinstance(cell, list):
                raise InputError(
                    f"{place}: its rows differ in length. Use one form for all points."
                )
            text = "" if cell is None else str(cell).strip()
            flat[index] = to_number(text, f"{place}, point {index * len(cells) // len(flat) + 1}")
    return flat.astype(float).reshape(cells.shape)


def _opencv_matrix(matrix: dict[str, Any], place: str) -> Array:
    """Read a matrix as OpenCV's FileStorage writes it, with interleaved channels."""
    data, sizes = matrix.get("data"), matrix.get("sizes", [matrix.get("rows"), matrix.get("cols")])
    refuse_base64(data, place)
    if not isinstance(data, list):
        raise InputError(f"{place} is an object, but not an OpenCV matrix. Give a list of points.")
    numbers = _json_array(data, place)
    try:
        return numbers.reshape(*map(int, sizes), -1).squeeze()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: its data do not fill its rows and cols. Correct it.") from None


def _whole_arrays(keys: Sequence[str], name: str) -> dict[str, list[str]]:
    groups = {}
    for role, pattern in _ARRAY_NAMES.items():
        if found := [key for key in keys if re.fullmatch(pattern, plain_key(key))]:
            if len(found) > 1:
                raise InputError(f"{name}: both of {quoted(found[:2])} could be {role}. Keep one.")
            groups[role] = found
    return groups


def _group_keys(keys: Sequence[str], name: str) -> dict[str, list[str]]:
    """Find the keys of points3d, points2d and weights: one per array, or one per coordinate."""
    groups = _whole_arrays(keys, name)
    if "points3d" in groups and "points2d" in groups:
        return groups
    if not _names_columns(keys):
        raise InputError(
            f"{name} should hold points3d and points2d, or X, Y, Z, u and v, but it has "
            f"{quoted(', '.join(keys))}. Rename its arrays."
        )
    found = [keys[index] for index in naming.named_columns(keys[:1000], name).indices]
    return {"points3d": found[:3], "points2d": found[3:5], "weights": found[5:]}


def _from_arrays(groups: dict[str, list[str]], load: Callable[[str], Array], name: str) -> Points:
    def gather(role: str, width: int) -> Array:
        parts = [load(key) for key in groups[role]]
        if len({part.size for part in parts}) > 1:
            raise InputError(f"{name}: {quoted(groups[role])} differ in length. Give every point.")
        whole = parts[0] if len(parts) == 1 else np.column_stack([part.ravel() for part in parts])
        return as_points(whole, width, f"{name}: {role}")

    points3d, points2d = gather("points3d", 3), gather("points2d", 2)
    weights = load(groups["weights"][0]).ravel() if groups.get("weights") else None
    for role, array in (("pixels", points2d), ("weights", weights)):
        if array is not None and len(array) != len(points3d):
            raise InputError(
                f"{name} has {len(points3d)} 3D points but {len(array)} {role}. Give one for each."
            )
    if not len(points3d):
        raise InputError(f"{name} holds no points. Check that it is the right file.")
    return _checked(Points(points3d, points2d, weights), lambda row: f"{name}, point {row + 1}")


def _checked(points: Points, place: Callable[[int], str]) -> Points:
    for array in (points.points3d, points.points2d):
        if not (array.min() > -_LARGEST and array.max() < _LARGEST):
            row = int(np.argmin(np.all(abs(array) < _LARGEST, axis=1)))
            raise InputError(
                f"{place(row)}: a coordinate is NaN or far too large. Remove the point."
            )
    if points.weights is not None:
        usable = (points.weights >= 0) & (points.weights < _LARGEST)
        if not usable.all():
            row = int(np.argmin(usable))
            raise InputError(f"{place(row)}: a weight must be finite and not negative. Correct it.")
    return points


def _too_many(name: str) -> InputError:
    return InputError(
        f"{name} has more than the limit of {MAX_POINTS:,} points. "
        "A sample of them gives the same pose."
    )
