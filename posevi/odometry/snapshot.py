"""Serialising the odometry's state as JSON and plain arrays, without the keyframes' images."""

import io
import json
import math
import zipfile
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.geometry import Pose
from posevi.mapping.keyframe import Keyframe, Picture
from posevi.mapping.map import Map, Place
from posevi.odometry.history import Record
from posevi.odometry.state import TrackerState
from posevi.odometry.velocity import Clock, Moment, Velocity
from posevi.tracking.view import View
from posevi.vision.landmarks import Landmarks
from posevi.vision.misalignment import Misalignment
from posevi.vision.shutter import Shutter

_VERSION = 1  # increase it when the fields of one of the classes below change
# The names under which classes are stored. They must stay the same when a class is renamed.
_KINDS = {
    "State": TrackerState,
    "Map": Map,
    "Place": Place,
    "Keyframe": Keyframe,
    "Landmarks": Landmarks,
    "Misalignment": Misalignment,
    "Shutter": Shutter,
    "Clock": Clock,
    "Moment": Moment,
    "Velocity": Velocity,
    "Record": Record,
}
_NAMES = {kind: name for name, kind in _KINDS.items()} | {
    tuple: "tuple",
    list: "list",
    dict: "dict",
}


def to_bytes(state: TrackerState, records: list[Record]) -> bytes:
    numbers = bytearray()

    def plain(value: Any) -> Any:
        """Encode a value as a list that begins with its kind. Numbers and None stay as they are."""
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, Pose):
            return ["pose", plain(value._flat)]
        if isinstance(value, np.ndarray):
            start = len(numbers)
            numbers.extend(value.tobytes())
            return ["array", start, value.dtype.str, *value.shape]
        if isinstance(value, Picture):
            return ["picture", value.frame, value.is_stereo]
        if is_dataclass(value):
            return [
                _NAMES[type(value)],
                *(plain(getattr(value, one.name)) for one in fields(value)),
            ]
        parts = value.items() if isinstance(value, dict) else value
        return [_NAMES[type(value)], *map(plain, parts)]

    tree, file = json.dumps([_VERSION, plain((state, records))]), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("state.json"), tree)
        archive.writestr(zipfile.ZipInfo("arrays"), numbers)
    return file.getvalue()


def from_bytes(
    snapshot: bytes, view_of: Callable[[int], View]
) -> tuple[TrackerState, list[Record]]:
    """Decode a snapshot. ``view_of`` is called to read each keyframe's image again."""
    try:
        with zipfile.ZipFile(io.BytesIO(snapshot)) as archive:
            (version, tree), numbers = (
                json.loads(archive.read("state.json")),
                archive.read("arrays"),
            )
    except (zipfile.BadZipFile, EOFError, OSError, KeyError, ValueError) as error:
        raise InputError("The odometry's stored state is damaged. Start again.") from error
    if version != _VERSION:
        raise InputError("The odometry's state is from a newer posevi. Upgrade to resume it.")

    def array(start: int, dtype: str, *shape: int) -> np.ndarray:
        return np.frombuffer(numbers, dtype, math.prod(shape), start).reshape(shape).copy()

    makers: dict[str, Callable[..., Any]] = {
        **_KINDS,
        "array": array,
        "pose": Pose._from_flat,  # exact, because it does not orthonormalise the rotation
        "picture": lambda frame, is_stereo: Picture.of(view_of(frame), is_stereo),
        "tuple": lambda *parts: parts,
        "list": lambda *parts: list(parts),
        "dict": lambda *items: dict(items),
    }

    def made(node: Any) -> Any:
        return makers[node[0]](*map(made, node[1:])) if isinstance(node, list) else node

    state, records = made(tree)
    return state, records
