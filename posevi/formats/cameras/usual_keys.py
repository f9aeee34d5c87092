"""Cameras in a tree of named values, under the names that OpenCV, ROS and their users give."""

import re
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats.dialect import numbers_in
from posevi.formats.structured import plain_key, refuse_base64, walk
from posevi.formats.text import quoted
from posevi.geometry import Array

MAX_VALUES = 200

# Patterns for keys as `short_key` spells them.
MATRIX = r"k|mtx|matrix|cam(era)?mat(rix)?|intrinsics?(matrix)?"
DISTORTION = r"d|kc|dist(ortion)?(coef+s?|coefficients|param(eter)?s)?"
LIKE_DISTORTION = r"(?!.*(distance|model|type|undist)).*(dist|radial|tangential).*"
_MODEL = r"(distortion|lens)?(model|type)"

_MODELS = {
    "pinhole": "pinhole|plumbbob|rationalpolynomial|radtan|radialtangential|(full)?opencv|"
    "brown(conrady)?|rectified|none",
    "fisheye": "(opencv)?fisheye|equi(distant)?|kannalabrandt[48]?",
}
_PINHOLE_ORDER = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4")
_FISHEYE_ORDER = ("k1", "k2", "k3", "k4")
_NO = ("0", "0.0", "false", "no", "off")
_MOST_VALUES_SEARCHED = 20_000


class Entries:
    """One mapping of a camera file, with the groups that it has for intrinsics and distortion."""

    def __init__(self, mapping: dict[str, Any], name: str) -> None:
        self._name, self.groups = name, []
        entries = list(mapping.items())
        for key, value in mapping.items():
            if _is_group(value) and re.fullmatch(f"{MATRIX}|{DISTORTION}", short_key(key)):
                self.groups.append(value)
                entries += value.items()
        self._entries = [
            (short_key(key), key, value)
            for key, value in entries
            if value not in (None, "", "~", "null") and not any(value is g for g in self.groups)
        ]

    def find(self, pattern: str) -> list[tuple[str, Any]]:
        return [(key, value) for short, key, value in self._entries if re.fullmatch(pattern, short)]

    def matrix(self) -> Array:
        if self.find(MATRIX):
            return to_matrix(self._numbers(MATRIX), self._name)
        fx, fy, cx, cy = map(self._scalar, ("fx", "fy", "cx", "cy"))
        return np.array([[fx, self._scalar("skew", 0), cx], [0, fy, cy], [0, 0, 1]])

    def model(self) -> str | None:
        """``pinhole`` or ``fisheye``, if the file says."""
        stated = [self._model_named(*entry) for entry in self.find(_MODEL)]
        for _, flag in self.find("(is|use)?fisheye(model)?"):
            if not isinstance(flag, dict | list):
                stated.append("pinhole" if str(flag).lower() in _NO else "fisheye")
        return "fisheye" if "fisheye" in stated else "pinhole" if "pinhole" in stated else None

    def distortion(self, fisheye: bool) -> list[float]:
        """In OpenCV's order, from one list or from a key each."""
        if self.find(DISTORTION):
            return self._numbers(DISTORTION)
        names = _FISHEYE_ORDER if fisheye else _PINHOLE_ORDER
        given = [index for index, key in enumerate(names) if self.find(key)]
        if not fisheye and [names[index] for index in given] == list(_FISHEYE_ORDER):
            raise InputError(
                f"{self._name} has k1 to k4 as a fisheye does, but names no model. "
                "Give --fisheye, or add p1 and p2."
            )
        count = next(count for count in (0, 4, 5, 8, 12) if count > max(given, default=-1))
        return [self._scalar(key, 0) for key in names[:count]]

    def image_size(self) -> tuple[float, float] | None:
        try:
            size = self._numbers("(image)?width") + self._numbers("(image)?height")
            size = size or self._numbers("resolution")
        except InputError:
            return None  # the size serves only a warning
        return (size[0], size[1]) if len(size) == 2 and min(size) > 0 else None

    def _model_named(self, key: str, stated: Any) -> str | None:
        text = stated if isinstance(stated, str) else "?"
        for model, names in _MODELS.items():
            if re.fullmatch(names, plain_key(text)):
                return model
        if key.lower() in ("model", "type") and not re.search(
            "fisheye|omni|fov|sphere", text, re.I
        ):
            return None  # as likely the camera's make
        raise InputError(
            f"{self._name}: the lens model {quoted(text)} is not supported. "
            "Calibrate as plumb_bob, rational_polynomial or equidistant."
        )

    def _numbers(self, pattern: str) -> list[float]:
        entries = self.find(pattern)
        found = [_flatten(value, f"{self._name}, {quoted(key)}") for key, value in entries]
        if any(numbers != found[0] for numbers in found):
            keys = " and ".join(quoted(key) for key, _ in entries[:3])
            raise InputError(f"{self._name}: {keys} mean the same but differ. Keep one.")
        return found[0] if found else []

    def _scalar(self, key: str, default: float | None = None) -> float:
        numbers = self._numbers(key) or ([] if default is None else [default])
        if len(numbers) != 1:
            raise InputError(f"{self._name} must give one number for {key}, not {len(numbers)}.")
        return numbers[0]


def all_entries(tree: Any, name: str) -> list[Entries]:
    """The mappings in a tree, except those that are another's group or stand in a long list."""
    values = walk(tree, name, _MOST_VALUES_SEARCHED, longest_list=MAX_VALUES // 4)
    mappings = {id(value): value for value in values if _is_group(value)}
    found = {identity: Entries(mapping, name) for identity, mapping in mappings.items()}
    groups = {id(group) for entries in found.values() for group in entries.groups}
    return [entries for identity, entries in found.items() if identity not in groups]


def short_key(key: str) -> str:
    """Also without the prefix of ``camera_matrix`` and ``Camera.fx``."""
    return re.sub("^camera1?", "", plain_key(key[:100]))


def to_matrix(numbers: list[float], place: str) -> Array:
    """K from its 9 entries, from a 3×4 projection matrix, or from fx, fy, cx, cy."""
    if len(numbers) == 4:
        fx, fy, cx, cy = numbers
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    if len(numbers) not in (9, 12):
        raise InputError(
            f"{place}: the camera matrix has {len(numbers)} numbers. "
            "Give fx, fy, cx, cy, or its 9 entries row by row."
        )
    return np.reshape(numbers, (3, -1))[:, :3]


def _is_group(value: Any) -> bool:
    """A mapping, other than a matrix as OpenCV and ROS write it: rows, cols and data."""
    return isinstance(value, dict) and _data(value) is value


def _data(value: Any) -> Any:
    keys = [key for key in ("data", "Data", "DATA") if isinstance(value, dict) and key in value]
    return value[keys[0]] if keys and len(value) <= 6 else value


def _flatten(value: Any, place: str) -> list[float]:
    refuse_base64(_data(value), place)
    numbers = []
    for item in walk(_data(value), place, MAX_VALUES):
        if item is None or isinstance(item, dict):
            raise InputError(f"{place} must hold numbers only. Mend it.")
        if not isinstance(item, list):
            numbers += numbers_in(" ".join(str(item).replace(";", " ").split()), place)
    return numbers
