"""The values of a JSON or YAML file that people write. ``place`` says where, for messages."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats.documents import refuse_newer
from posevi.formats.text import errors_at, quoted, to_number
from posevi.geometry import Pose

_MAX_VALUE = 1e12


def item(mapping: Any, key: str, place: str) -> Any:
    if not isinstance(mapping, dict) or key not in mapping:
        raise InputError(f"{place} lacks '{key}'. Add it.")
    return mapping[key]


def number(mapping: Any, key: str, place: str, default: float | None = None) -> float:
    if default is not None and isinstance(mapping, dict) and key not in mapping:
        return default
    return scalar(item(mapping, key, place), f"{place}, '{key}'")


def length(mapping: Any, key: str, place: str) -> float:
    if not 1e-9 < (value := number(mapping, key, place)) < 1e9:
        raise InputError(f"{place}: '{key}' must be positive, and under 1e9, not {value:g}.")
    return value


def whole_number(value: Any, place: str, meaning: str) -> int:
    if (found := scalar(value, place)) < 0 or not found.is_integer():
        raise InputError(f"{place}: {found:g} is not {meaning}. Correct it.")
    return int(found)


def vector(values: Any, place: str) -> list[float]:
    if not isinstance(values, list) or len(values) != 3:
        raise InputError(f"{place} must be three numbers, as in [0.1, 0, 0].")
    return [scalar(value, place) for value in values]


def scalar(value: Any, place: str) -> float:
    if isinstance(value, list | dict):
        raise InputError(f"{place} must be one number.")
    if abs(found := to_number(str(value), place)) > _MAX_VALUE:
        raise InputError(f"{place}: {found:g} is far too large. Correct it.")
    return found


def entries(mapping: Any, key: str, place: str, each: str) -> list[Any]:
    if not isinstance(found := item(mapping, key, place), list) or not found:
        raise InputError(f"{place}: '{key}' must be a list with an entry for each {each}.")
    return found


def placed_pose(entry: Any, place: str) -> Pose:
    """The pose of posevi's own files: ``position``, and ``rotation_deg`` as a rotation vector."""
    position = vector(item(entry, "position", place), f"{place}, 'position'")
    turn = vector(entry.get("rotation_deg", [0, 0, 0]), f"{place}, 'rotation_deg'")
    with errors_at(place):
        return Pose.from_opencv(np.radians(turn), position)


def quaternion_pose(wxyz: Sequence[float], translation: Sequence[float], place: str) -> Pose:
    w, *axis = wxyz
    sine = math.hypot(*axis)
    with errors_at(place):
        turn = np.array(axis) * (2 * math.atan2(sine, w) / sine if sine else 0.0)
        return Pose.from_opencv(turn, translation)


def refuse_unknown(entry: dict, known: Sequence[str], place: str) -> None:
    if unknown := [key for key in entry if key not in known]:
        raise InputError(f"{place}: {quoted(unknown[0])} is not known. Use {', '.join(known)}.")


def check_top_level(tree: dict, known: Sequence[str], name: str) -> None:
    """Refuse a newer version of one of posevi's own files, and warn of keys that mean nothing."""
    refuse_newer(number(tree, "format_version", name, 1), name, "Upgrade posevi.")
    for key in tree:
        if key not in (*known, "format_version"):
            hint = f"The keys are {', '.join(known)}."
            if "unit" in key.lower() or "scale" in key.lower():
                hint = "Lengths are never converted: poses come in the unit of the numbers."
            logging.getLogger("posevi").warning(f"{name}: {quoted(key)} is ignored. {hint}")
