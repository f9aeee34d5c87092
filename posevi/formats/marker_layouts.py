"""Marker layout files, which give each marker's pose: posevi's format, and WPILib's fields."""

import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats.documents import refuse_newer
from posevi.formats.structured import MAX_MARKUP_BYTES, is_json, parse_yaml, read_json
from posevi.formats.text import decode, errors_at, quoted, read_bytes, to_number
from posevi.geometry import Array, Pose

# A marker of side 1 in its own frame, clockwise from its top left: x is right, and y up.
UNIT_MARKER = np.array([(-1, 1, 0), (1, 1, 0), (1, -1, 0), (-1, -1, 0)]) / 2

# In WPILib, x points out of a tag's face and z is up. OpenCV's marker is the upright tag rotated by
# 180°.
_WPILIB_FROM_MARKER = Pose([(0, 0, 1), (-1, 0, 0), (0, -1, 0)], (0, 0, 0))
# WPILib's files state neither the family nor the size. Tags are 6.5 inches wide since 2024, and
# were 6 inches on the field of 2023.
_FRC_TAGS, _FRC_TAGS_2023 = ("36h11", 0.1651), ("16h5", 0.1524)
_FIELD_2023, _IDS_2023 = {"length": 16.54175, "width": 8.0137}, list(range(1, 9))
_MARKER_KEYS = ("id", "position", "rotation_deg", "side", "corners")


@dataclass(frozen=True)
class MarkerLayout:
    family: str  # as the file spells it
    corners: dict[int, Array]  # by id, (4, 3) in the order of `UNIT_MARKER`
    notes: tuple[str, ...] = ()  # what was assumed


def read_layout(path: Path, family: str | None = None, side: float | None = None) -> MarkerLayout:
    """Read a JSON or YAML layout. ``family`` and ``side`` override the file's top-level values."""
    content, name = read_bytes(path, MAX_MARKUP_BYTES), str(path)
    if is_json(io.BytesIO(content), name):
        tree = read_json(io.BytesIO(content), name)
    else:
        tree = next(iter(parse_yaml(decode(content, name), name)), None)
    if isinstance(tree, dict) and "markers" in tree:
        return _from_ours(tree, name, family, side)
    if isinstance(tree, dict) and "tags" in tree:
        return _from_wpilib(tree, name, family, side)
    raise InputError(
        f"{name} places no markers. It needs a list 'markers', each with an id and a position; "
        "or 'tags', as in WPILib's AprilTag field layouts."
    )


def _from_ours(tree: dict, name: str, family: str | None, side: float | None) -> MarkerLayout:
    if "format_version" in tree:
        refuse_newer(_number(tree, "format_version", name), name, "Upgrade posevi.")
    if side is None and "side" in tree:
        side = _number(tree, "side", name)
    corners = {}
    for marker_id, entry, place in _entries(tree, "markers", "id", name):
        if strange := [key for key in entry if key not in _MARKER_KEYS]:
            raise InputError(
                f"{place}: {quoted(strange[0])} is not known. Use {', '.join(_MARKER_KEYS)}."
            )
        corners[marker_id] = _corners_of(entry, place, side)
    return MarkerLayout(family or str(_item(tree, "family", name)), corners)


def _corners_of(entry: dict, place: str, usual_side: float | None) -> Array:
    if "corners" in entry:
        rows = entry["corners"]
        if not isinstance(rows, list) or len(rows) != 4:
            raise InputError(f"{place}: 'corners' must list four, clockwise from the top left.")
        return np.array([_vector(row, f"{place}, a corner") for row in rows])
    side = _number(entry, "side", place) if "side" in entry or usual_side is None else usual_side
    if side <= 0:
        raise InputError(f"{place}: 'side' must be positive, not {side:g}.")
    turn = _vector(entry.get("rotation_deg", [0, 0, 0]), f"{place}, 'rotation_deg'")
    position = _vector(_item(entry, "position", place), f"{place}, 'position'")
    with errors_at(place):
        return Pose.from_opencv(np.radians(turn), position).apply(side * UNIT_MARKER)


def _from_wpilib(tree: dict, name: str, family: str | None, side: float | None) -> MarkerLayout:
    poses = {
        tag_id: _wpilib_pose(_item(entry, "pose", place), place) @ _WPILIB_FROM_MARKER
        for tag_id, entry, place in _entries(tree, "tags", "ID", name)
    }
    of_2023 = family is None and tree.get("field") == _FIELD_2023 and sorted(poses) == _IDS_2023
    usual_family, usual_side = _FRC_TAGS_2023 if of_2023 or family == "16h5" else _FRC_TAGS
    family = family or usual_family
    note = (
        f"WPILib's layouts do not describe the tags: taken as {family}, {usual_side} m wide. "
        f"For others give {name}:FAMILY:SIDE."
    )
    corners = {key: pose.apply((side or usual_side) * UNIT_MARKER) for key, pose in poses.items()}
    return MarkerLayout(family, corners, () if side else (note,))


def _wpilib_pose(pose: Any, place: str) -> Pose:
    translation = _item(pose, "translation", place)
    quaternion = _item(_item(pose, "rotation", place), "quaternion", place)
    w, *axis = (_number(quaternion, key, place) for key in "WXYZ")
    if abs(math.hypot(w, *axis) - 1) > 0.05:
        raise InputError(f"{place}: W, X, Y, Z is not a unit quaternion. Correct it.")
    sine = math.hypot(*axis)
    turn = np.array(axis) * (2 * math.atan2(sine, w) / sine if sine else 0.0)
    return Pose.from_opencv(turn, [_number(translation, key, place) for key in "xyz"])


def _entries(tree: dict, key: str, id_key: str, name: str) -> list[tuple[int, dict, str]]:
    """For each marker: its id, its entry, and the entry's location for messages."""
    if not isinstance(tree[key], list) or not tree[key]:
        raise InputError(f"{name}: '{key}' must be a list with an entry for each marker.")
    entries: dict[int, tuple[int, dict, str]] = {}
    for index, entry in enumerate(tree[key], start=1):
        number = _number(entry, id_key, f"{name}, entry {index}")
        if number < 0 or not number.is_integer():
            raise InputError(f"{name}, entry {index}: {number:g} is not a marker id. Correct it.")
        if number in entries:
            raise InputError(f"{name} places marker {number:g} twice. Remove one.")
        entries[int(number)] = int(number), entry, f"{name}, marker {number:g}"
    return list(entries.values())


def _item(mapping: Any, key: str, place: str) -> Any:
    if not isinstance(mapping, dict) or key not in mapping:
        raise InputError(f"{place} lacks '{key}'. Add it.")
    return mapping[key]


def _number(mapping: Any, key: str, place: str) -> float:
    return _scalar(_item(mapping, key, place), f"{place}, '{key}'")


def _vector(values: Any, place: str) -> list[float]:
    if not isinstance(values, list) or len(values) != 3:
        raise InputError(f"{place} must be three numbers, as in [0.1, 0, 0].")
    return [_scalar(value, place) for value in values]


def _scalar(value: Any, place: str) -> float:
    if isinstance(value, list | dict):
        raise InputError(f"{place} must be one number.")
    return to_number(str(value), place)
