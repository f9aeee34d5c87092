"""Files that say where markers are: posevi's layouts, WPILib's fields and apriltag_ros's tags."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats import fields
from posevi.formats.structured import walk
from posevi.formats.text import quoted
from posevi.geometry import Array, Pose

# A marker of side 1 in its own frame, clockwise from its top left: x is right, and y up.
UNIT_MARKER = np.array([(-1, 1, 0), (1, 1, 0), (1, -1, 0), (-1, -1, 0)]) / 2

# In WPILib, x points out of a tag's face and z is up.
_WPILIB_FROM_MARKER = Pose([(0, 0, 1), (1, 0, 0), (0, 1, 0)], (0, 0, 0))
# WPILib's files state neither the family nor the size. Tags are 6.5 inches wide since 2024, and
# were 6 inches on the field of 2023.
_FRC_TAGS, _FRC_TAGS_2023 = ("36h11", 0.1651), ("16h5", 0.1524)
_FIELD_2023, _IDS_2023 = {"length": 16.54175, "width": 8.0137}, list(range(1, 9))
_KEYS = ("family", "side", "tag_orientation", "markers")
_MARKER_KEYS = ("id", "position", "rotation_deg", "side", "corners")
_ROS_QUATERNION = {"qw": 1.0, "qx": 0.0, "qy": 0.0, "qz": 0.0}  # with the defaults
_MAX_VALUES = 100_000


@dataclass(frozen=True)
class MarkerLayout:
    """Corners are (4, 3), clockwise from the top left of the marker as OpenCV 4 draws it."""

    family: str  # as the file spells it
    corners: Mapping[int, Array]  # by id, of the markers that form one rigid body
    loose: Mapping[int, Array] = field(default_factory=dict)  # each of these in its own frame
    notes: tuple[str, ...] = ()  # what was assumed
    states_orientation: bool = False  # whether it is known which way up the AprilTags are


def layout_in(
    tree: Any,
    name: str,
    family: str | None = None,
    side: float | None = None,
    bundle: str | None = None,
) -> MarkerLayout:
    """The layout in a parsed file. ``family`` and ``side`` replace the file's top-level values."""
    mappings = [value for value in walk(tree, name, _MAX_VALUES) if isinstance(value, dict)]
    top = tree if isinstance(tree, dict) else {}
    orientation = top.get("tag_orientation", None if "markers" in top else "apriltag")
    if "markers" in top:
        layout = _from_ours(top, name, family, side)
    elif "tags" in top or "field-tags" in top:
        layout = _from_wpilib(top, name, family, side)
    elif ros := [one for one in mappings if {"tag_bundles", "standalone_tags"} & set(one)]:
        layout = _from_ros(ros[0], name, family, side, bundle)
    elif ros := [one["ros__parameters"] for one in mappings if "ros__parameters" in one]:
        layout = _from_ros_2(ros[0], name, family, side)
    else:
        raise InputError(
            f"{name} places no markers. It needs a list 'markers', each with an id and a position; "
            "or to be a WPILib field with tags, apriltag_ros's tags or a Kalibr target."
        )
    if orientation not in (None, "apriltag", "opencv"):
        raise InputError(
            f"{name}: tag_orientation is apriltag or opencv, not {quoted(orientation)}."
        )
    # OpenCV draws AprilTags turned by 180°.
    is_apriltag = re.search(r"(16h5|25h9|36h1[01])$", layout.family, re.IGNORECASE)
    turns = 2 if is_apriltag and orientation == "apriltag" else 0
    corners, loose = (
        {key: np.roll(own, turns, axis=0) for key, own in markers.items()}
        for markers in (layout.corners, layout.loose)
    )
    return replace(layout, corners=corners, loose=loose, states_orientation=bool(orientation))


def _from_ours(tree: dict, name: str, family: str | None, side: float | None) -> MarkerLayout:
    fields.check_top_level(tree, _KEYS, name)
    if side is None and "side" in tree:
        side = fields.length(tree, "side", name)
    corners = {}
    for marker_id, entry, place in _entries(tree, "markers", "id", name):
        fields.refuse_unknown(entry, _MARKER_KEYS, place)
        corners[marker_id] = _corners_of(entry, place, side)
    return MarkerLayout(family or str(fields.item(tree, "family", name)), corners)


def _corners_of(entry: dict, place: str, usual_side: float | None) -> Array:
    if "corners" in entry:
        rows = entry["corners"]
        if not isinstance(rows, list) or len(rows) != 4:
            raise InputError(f"{place}: 'corners' must list four, clockwise from the top left.")
        return np.array([fields.vector(row, f"{place}, a corner") for row in rows])
    if "side" in entry or usual_side is None:
        usual_side = fields.length(entry, "side", place)
    return fields.placed_pose(entry, place).apply(usual_side * UNIT_MARKER)


def _from_wpilib(tree: dict, name: str, family: str | None, side: float | None) -> MarkerLayout:
    tags, size = ("tags", "field") if "tags" in tree else ("field-tags", "field-dimensions")
    poses = {
        tag_id: _wpilib_pose(fields.item(entry, "pose", place), place) @ _WPILIB_FROM_MARKER
        for tag_id, entry, place in _entries(tree, tags, "ID", name)
    }
    of_2023 = family is None and tree.get(size) == _FIELD_2023 and sorted(poses) == _IDS_2023
    usual_family, usual_side = _FRC_TAGS_2023 if of_2023 or family == "16h5" else _FRC_TAGS
    family = family or usual_family
    note = (
        f"WPILib's layouts do not describe the tags: taken as {family}, {usual_side} m wide. "
        f"For others give {name}:FAMILY:SIDE."
    )
    corners = {key: pose.apply((side or usual_side) * UNIT_MARKER) for key, pose in poses.items()}
    return MarkerLayout(family, corners, notes=() if side else (note,))


def _wpilib_pose(pose: Any, place: str) -> Pose:
    translation = fields.item(pose, "translation", place)
    quaternion = fields.item(fields.item(pose, "rotation", place), "quaternion", place)
    wxyz = [fields.number(quaternion, key, place) for key in "WXYZ"]
    if abs(math.hypot(*wxyz) - 1) > 0.05:
        raise InputError(f"{place}: W, X, Y, Z is not a unit quaternion. Correct it.")
    return fields.quaternion_pose(
        wxyz, [fields.number(translation, k, place) for k in "xyz"], place
    )


def _from_ros(
    tree: dict, name: str, family: str | None, side: float | None, bundle: str | None
) -> MarkerLayout:
    """ROS 1's tags.yaml. Its family is in another file, settings.yaml."""

    def tags(mapping: dict, key: str) -> dict[int, Array]:
        found = {}
        for tag_id, entry, place in _entries(mapping, key, "id", name):
            wxyz = [fields.number(entry, k, place, usual) for k, usual in _ROS_QUATERNION.items()]
            xyz = [fields.number(entry, axis, place, 0.0) for axis in "xyz"]
            square = (side or fields.length(entry, "size", place)) * UNIT_MARKER
            is_placed = key == "layout"
            found[tag_id] = (
                fields.quaternion_pose(wxyz, xyz, place).apply(square) if is_placed else square
            )
        return found

    listed = fields.entries(tree, "tag_bundles", name, "bundle") if tree.get("tag_bundles") else []
    names = [
        str(one.get("name", f"bundle_{k}") if isinstance(one, dict) else k)
        for k, one in enumerate(listed)
    ]
    if bundle not in names and (bundle or len(names) > 1):
        held = ", ".join(map(quoted, names[:8])) or "none"
        raise InputError(f"{name} has these bundles: {held}. Choose one, as in {name}:BUNDLE.")
    corners = tags(listed[names.index(bundle) if bundle else 0], "layout") if listed else {}
    loose = tags(tree, "standalone_tags") if tree.get("standalone_tags") else {}
    if not (corners or loose):
        raise InputError(f"{name} lists no tags. Add them to standalone_tags or tag_bundles.")
    if stated := family or tree.get("tag_family"):
        return MarkerLayout(str(stated), corners, loose)
    note = f"{name} names no family: taken as 36h11. For another give {name}:FAMILY."
    return MarkerLayout("36h11", corners, loose, (note,))


def _from_ros_2(tree: Any, name: str, family: str | None, side: float | None) -> MarkerLayout:
    """The parameters of ROS 2's node: loose tags, with a list of ids and one of sizes."""
    listed = tree.get("tag") if isinstance(tree, dict) else None
    if not isinstance(listed, dict) or "ids" not in listed:
        raise InputError(f"{name} lists no tag ids. For all tags, give apriltag:FAMILY:SIDE.")
    ids = fields.entries(listed, "ids", name, "tag")
    sizes = listed.get("sizes") or [side or fields.item(tree, "size", name)] * len(ids)
    if not isinstance(sizes, list) or len(sizes) != len(ids):
        raise InputError(f"{name}: 'sizes' must be a list with an entry for each of 'ids'.")
    tags = [{"id": key, "size": size} for key, size in zip(ids, sizes, strict=True)]
    as_ros_1 = {"standalone_tags": tags, "tag_family": tree.get("family", "36h11")}
    return _from_ros(as_ros_1, name, family, side, None)


def _entries(tree: Any, key: str, id_key: str, name: str) -> list[tuple[int, dict, str]]:
    """For each marker: its id, its entry, and the entry's location for messages."""
    entries: dict[int, tuple[int, dict, str]] = {}
    for index, entry in enumerate(fields.entries(tree, key, name, "marker"), start=1):
        place = f"{name}, entry {index}"
        marker_id = fields.whole_number(fields.item(entry, id_key, place), place, "a marker id")
        if marker_id in entries:
            raise InputError(f"{name} places marker {marker_id} twice. Remove one.")
        entries[marker_id] = marker_id, entry, f"{name}, marker {marker_id}"
    return list(entries.values())
