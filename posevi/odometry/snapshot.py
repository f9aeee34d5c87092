"""The odometry's state as bytes, and back: plain arrays, without the keyframes' images."""

import io
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, fields

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.geometry import Pose
from posevi.locating.reference.view import View
from posevi.odometry.history import NO_SIGHTINGS, Record
from posevi.odometry.keyframe import Keyframe, Picture
from posevi.odometry.map import Map, Place
from posevi.odometry.map_tracker import State
from posevi.odometry.velocity import Moment, Velocity
from posevi.vision.landmarks import Landmarks
from posevi.vision.misalignment import Misalignment

_VERSION = 1
_NONE = -1  # in place of a frame number
_OF_LANDMARKS = [field.name for field in fields(Landmarks)]
_OF_KEYFRAMES = ["ids", "pixel_variance", "measured", "measured_variance"]


def to_bytes(state: State, records: list[Record]) -> bytes:
    map, velocity = state.map, state.velocity
    keyframes = list(map.keyframes.values())
    arrays = {
        "version": _VERSION,
        "numbers": [_or_none(state.ref), state.settled, map.next_id],
        "noise_px": state.noise_px,
        "moments": _table([state.latest, *(velocity[1:] if velocity else ())]),
        "motions": _flat([state.latest_from_ref, *(velocity[:1] if velocity else ())]),
        **{f"misalignment_{i}": part for i, part in enumerate(astuple(state.misalignment))},
        "places": [(frame, place.piece) for frame, place in map.places.items()],
        "place_poses": _flat(place.world_from_cam for place in map.places.values()),
        "keyframes": [(one.frame, len(one), one.picture.is_stereo) for one in keyframes],
        **{name: _joined(one.landmarks for one in keyframes)(name) for name in _OF_LANDMARKS},
        **{name: _joined(keyframes)(name) for name in _OF_KEYFRAMES},
        "records": [(_or_none(record.ref), len(record.sightings)) for record in records],
        "record_moments": _table(record.moment for record in records),
        "record_poses": _flat(record.cam_from_ref for record in records),
        "record_noise_px": [record.noise_px for record in records],
        "sightings": np.concatenate([NO_SIGHTINGS, *(record.sightings for record in records)]),
    }
    file = io.BytesIO()
    np.savez(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()


def from_bytes(snapshot: bytes, view_of: Callable[[int], View]) -> tuple[State, list[Record]]:
    """``view_of`` reads a keyframe's image again."""
    try:
        with np.load(io.BytesIO(snapshot)) as file:
            arrays = dict(file)
        if arrays["version"] > _VERSION:
            raise InputError("The odometry's state is from a newer posevi. Upgrade to resume it.")
        return _state(arrays, view_of), _records(arrays)
    except InputError:
        raise
    except (zipfile.BadZipFile, EOFError, OSError, KeyError, ValueError) as error:
        raise InputError("The odometry's stored state is damaged. Start again.") from error


def _state(arrays: Mapping[str, NDArray], view_of: Callable[[int], View]) -> State:
    ref, settled, next_id = arrays["numbers"].tolist()
    keyframes, end = {}, 0
    for frame, count, is_stereo in arrays["keyframes"].tolist():
        rows, end, view = slice(end, end + count), end + count, view_of(frame)
        keyframes[frame] = Keyframe(
            frame,
            Picture(view.image, view.optics, bool(is_stereo)),
            Landmarks(*(arrays[name][rows].copy() for name in _OF_LANDMARKS)),
            *(arrays[name][rows].copy() for name in _OF_KEYFRAMES),
        )
    placed = zip(arrays["places"].tolist(), _poses(arrays["place_poses"]), strict=True)
    places = {frame: Place(pose, piece) for (frame, piece), pose in placed}
    (latest, *span), (latest_from_ref, *motion) = (
        _moments(arrays["moments"]),
        _poses(arrays["motions"]),
    )
    sums = [arrays[f"misalignment_{i}"] for i in range(len(fields(Misalignment)))]
    return State(
        Map(keyframes, places, next_id),
        None if ref == _NONE else ref,
        latest,
        latest_from_ref,
        Velocity(motion[0], *span) if motion else None,
        settled,
        Misalignment(*sums[:2], *(part.item() for part in sums[2:])),
        float(arrays["noise_px"]),
    )


def _records(arrays: Mapping[str, NDArray]) -> list[Record]:
    refs, counts = arrays["records"].reshape(-1, 2).T.astype(int)
    columns = zip(
        _moments(arrays["record_moments"]),
        [None if ref == _NONE else ref for ref in refs.tolist()],
        _poses(arrays["record_poses"]),
        [part.copy() for part in np.split(arrays["sightings"], np.cumsum(counts))[:-1]],
        arrays["record_noise_px"].tolist(),
        strict=True,
    )
    return [Record(*row) for row in columns]


def _or_none(frame: int | None) -> int:
    return _NONE if frame is None else frame


def _joined(owners: Iterable[object]) -> Callable[[str], NDArray]:
    return lambda name: np.concatenate([getattr(owner, name) for owner in owners] or [[]])


def _table(moments: Iterable[Moment]) -> NDArray:
    return np.array(list(moments), float)  # a time of None becomes NaN


def _moments(table: NDArray) -> list[Moment]:
    return [Moment(int(frame), None if np.isnan(time) else time) for frame, time in table.tolist()]


def _flat(poses: Iterable[Pose]) -> NDArray:
    return np.array([pose._flat for pose in poses])


def _poses(table: NDArray) -> list[Pose]:
    """Bit for bit, which `Pose`'s mending of rotations would not be."""
    return [Pose._from_flat(row) for row in table]
