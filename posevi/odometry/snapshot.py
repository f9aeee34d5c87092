"""Serialising the odometry's state as JSON and plain arrays, without the keyframes' images."""

import io
import json
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Camera, Pose
from posevi.mapping.insertion import Located
from posevi.mapping.keyframe import Keyframe, Picture
from posevi.mapping.map import LANDMARK, Loop, Map
from posevi.odometry.motion import Clock, Moment, MotionModel, Velocity
from posevi.odometry.state import Mode, Previous, TrackerState
from posevi.odometry.steps import Prepared
from posevi.odometry.trajectory import Record
from posevi.tracking.fitting import Fit
from posevi.tracking.search import Found
from posevi.vision.descriptors import Keypoints
from posevi.vision.landmarks import LandmarkMatches, Landmarks
from posevi.vision.misalignment import Misalignment
from posevi.vision.shutter import Shutter

VERSION = 2  # Increase it when the fields of one of the classes below change.
# Classes are stored under their names, so a renamed class needs a new version too.
_CLASSES = (
    *(TrackerState, Mode, Previous, Clock, Moment, MotionModel, Velocity, Record),
    *(Map, Keyframe, Keypoints, Loop, Misalignment, Shutter),
    *(Located, Found, Fit, LandmarkMatches, Landmarks),
)

Read = Callable[[int, str | None], Prepared]  # reads a frame again, with this kind of depth


def to_bytes(state: TrackerState, records: list[Record]) -> bytes:
    arrays: list[np.ndarray] = []
    size = 0

    def plain(value: Any) -> Any:
        """Encode a value as a list that begins with its kind. Scalars stay as they are."""
        nonlocal size
        if isinstance(value, Enum):
            return [type(value).__name__, value.value]
        if value is None or isinstance(value, int | float | str | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        if isinstance(value, np.ndarray):
            arrays.append(value)
            start, size = size, size + value.nbytes
            return [
                "array",
                start,
                "landmark" if value.dtype == LANDMARK else value.dtype.str,
                *value.shape,
            ]
        if isinstance(value, Pose | Camera):
            return [
                type(value).__name__,
                plain(value._flat if isinstance(value, Pose) else value.K),
            ]
        if isinstance(value, Picture):
            return [
                "Picture",
                value.frame,
                value.level,
                plain(value.described if value.level else {}),
            ]
        if isinstance(value, Prepared):
            return ["Prepared", value.frame, value.depth and value.depth.kind]
        if is_dataclass(value):
            value, name = [getattr(value, one.name) for one in fields(value)], type(value).__name__
        else:
            value, name = value.items() if isinstance(value, dict) else value, type(value).__name__
        return [name, *map(plain, value)]

    tree, file = json.dumps([VERSION, plain((state, records))]), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("state.json"), tree)
        with archive.open(zipfile.ZipInfo("arrays"), "w", force_zip64=True) as member:
            for array in arrays:
                member.write(array.tobytes())
    return file.getvalue()


def from_bytes(snapshot: bytes, read: Read) -> tuple[TrackerState, list[Record]]:
    """Decode a snapshot of the present version, and read its images again."""
    with _opened(snapshot) as archive:
        tree, numbers = json.loads(archive.read("state.json"))[1], archive.read("arrays")

    def array(start: int, dtype: str, *shape: int) -> np.ndarray:
        kind = LANDMARK if dtype == "landmark" else np.dtype(dtype)
        return np.frombuffer(numbers, kind, math.prod(shape), start).reshape(shape).copy()

    def picture(frame: int, level: int, described: dict[str, Keypoints]) -> Picture:
        if (view := (prepared := read(frame, None)).view) is None:
            raise prepared.error or NoPoseError(f"Frame {frame} cannot be read.")
        whole = Picture(frame, view.image, view.optics)
        return replace(whole.thumbnail(), described=described) if level else whole

    makers: dict[str, Callable[..., Any]] = {
        **{kind.__name__: kind for kind in _CLASSES},
        "array": array,
        "Pose": Pose._from_flat,  # exact, because it does not orthonormalise the rotation
        "Camera": Camera.from_opencv,
        "Picture": picture,
        "Prepared": read,
        "tuple": lambda *parts: parts,
        "list": lambda *parts: list(parts),
        "dict": lambda *items: dict(items),
    }

    def made(node: Any) -> Any:
        return makers[node[0]](*map(made, node[1:])) if isinstance(node, list) else node

    state, records = made(tree)
    return state, records


def frames_to_track_again(snapshot: bytes) -> tuple[list[int], bool] | None:
    """The frames of an older version's snapshot, and whether they were stereo; else None.

    Version 1 holds the map of another tracker, so it is migrated by tracking its frames again.
    """
    with _opened(snapshot) as archive:
        text = archive.read("state.json")
        if text.startswith(f"[{VERSION},".encode()):
            return None
        version, tree = json.loads(text)
        if version == 1:
            _, (_, (_, (_, *keyframes), *_), *_), (_, *records) = tree
            return [record[1][1] for record in records], any(one[2][1][2] for one in keyframes)
    raise InputError("The odometry's state is from a newer posevi. Upgrade to resume it.")


@contextmanager
def _opened(snapshot: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(snapshot)) as archive:
            yield archive
    except (zipfile.BadZipFile, EOFError, OSError, LookupError, ValueError) as error:
        raise InputError("The odometry's stored state is damaged. Start again.") from error
