"""The named values that describe one camera, looked up under any spelling of their keys."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from posevi.errors import InputError
from posevi.formats.dialect import numbers_in
from posevi.formats.structured import plain_key, refuse_base64, walk
from posevi.formats.text import errors_at, is_number, quoted
from posevi.geometry import Pose

MAX_VALUES = 200

# Patterns for keys, as `short_key` spells them.
MATRIX = r"k|mtx|mat(rix)?|intrinsics?(mtx|matrix|param(eter)?s)?|(calib(ration)?|k)matrix"
FOCAL_X, FOCAL_Y = r"fx|fu|mu|focal(length)?x", r"fy|fv|mv|focal(length)?y"
CENTRE_X, CENTRE_Y = r"cx|ppx|cu|u0|px|principalpointx", r"cy|ppy|cv|v0|py|principalpointy"
DISTORTION = r"d|kc|coeffs|dist(ortions?)?(coef[a-z]{0,8}|param(eter)?s|vector|matrix)?"
RADIAL, TANGENTIAL = (
    rf"{kind}(dist(ortion)?)?(coef[a-z]{{0,8}})?" for kind in ("radial", "tangential")
)
WIDTH, HEIGHT = r"(image|img|frame)?w(idth)?|cols", r"(image|img|frame)?h(eight)?|rows"
SIZE = r"(image|img|frame)?(size|resolution|dimensions?|shape)|dim"
MODEL = r"(dist(ortion)?|lens|projection)?(model(type|name)?|type)"
FISHEYE_FLAG = r"(b|is|use)?fisheye(model)?"
DEPTH_UNIT = r"(rgbd)?depthmapfactor|(png)?depth(scale|factor)"


class Entry(NamedTuple):
    short: str
    key: str
    value: Any
    within: str = ""  # the key of the mapping that contains it


@dataclass
class Entries:
    """The entries of a camera's own mapping, and those inherited from the enclosing mappings."""

    file: str
    path: tuple[str, ...]  # the keys that lead to it
    layers: list[list[Entry]]  # the camera's own first, then outwards
    unplaced: list[list[Entry]] = field(default_factory=list)  # from elsewhere in the file
    name: str = ""  # the part of the path that distinguishes it from the file's other cameras

    @property
    def place(self) -> str:
        return f"{self.file}, camera {quoted(self.name)}" if self.name else self.file

    def find(self, pattern: str) -> list[Entry]:
        """The entries of the nearest layer that has any."""
        return next(filter(None, (matching(pattern, layer) for layer in self.layers)), [])

    def shared_with(self, other: "Entries") -> list[Entry]:
        """The entries of the mappings that enclose both cameras."""
        theirs = {id(layer) for layer in (*other.layers, *other.unplaced)}
        mine = (*self.layers, *self.unplaced)
        return [entry for layer in mine if id(layer) in theirs for entry in layer]

    def anywhere(self, pattern: str) -> list[Entry]:
        return [one for layer in (*self.layers, *self.unplaced) for one in matching(pattern, layer)]

    def text(self, pattern: str) -> str:
        return next((one.value for one in self.find(pattern) if isinstance(one.value, str)), "")

    def numbers(self, pattern: str) -> list[float]:
        entries = self.find(pattern)
        found = [flatten(one.value, f"{self.place}, {quoted(one.key)}") for one in entries]
        if any(numbers != found[0] for numbers in found):
            keys = " and ".join(quoted(one.key) for one in entries[:3])
            raise InputError(f"{self.place}: {keys} mean the same but differ. Keep one.")
        return found[0] if found else []

    def scalar(self, pattern: str, default: float | None = None) -> float:
        numbers = self.numbers(pattern) or ([] if default is None else [default])
        if len(numbers) != 1:
            key = pattern.partition("|")[0]
            raise InputError(f"{self.place} must give one number for {key}, not {len(numbers)}.")
        return numbers[0]

    def pose(self, pattern: str) -> Pose | None:
        """The pose in an entry that holds a 4×4 or 3×4 matrix."""
        if not (numbers := self.numbers(pattern)):
            return None
        with errors_at(f"{self.place}, {quoted(self.find(pattern)[0].key)}"):
            if len(numbers) not in (12, 16) or numbers[12:] not in ([], [0, 0, 0, 1]):
                raise InputError("a pose must be a 4x4 matrix [R t; 0 0 0 1], written row by row.")
            return Pose.from_matrix([numbers[:4], numbers[4:8], numbers[8:12]])


def matching(pattern: str, entries: list[Entry]) -> list[Entry]:
    matches = re.compile(pattern).fullmatch
    return [entry for entry in entries if matches(entry.short)]


def short_key(key: str) -> str:
    """The normalised key, without a prefix as in ``camera_matrix``, ``cam_K`` or ``Camera.fx``."""
    return re.sub("^cam(era)?", "", plain_key(key[:100]))


def is_group(value: Any) -> bool:
    """Whether it is a mapping, and not an OpenCV or ROS matrix with rows, cols and data."""
    return isinstance(value, dict) and data_of(value) is value


def is_array(value: Any) -> bool:
    """Whether it holds several numbers: as a list, a matrix, or the text of an XML element."""
    if isinstance(value, str):
        return any(map(is_number, re.split(r"[\s,;]+", value.strip())[1:3]))
    if isinstance(value, list):
        return not any(isinstance(item, dict) for item in value[:1])
    return data_of(value) is not value


def data_of(value: Any) -> Any:
    keys = [key for key in ("data", "Data", "DATA") if isinstance(value, dict) and key in value]
    is_matrix = keys and len(value) <= 6 and not isinstance(value[keys[0]], dict)
    return value[keys[0]] if is_matrix else value


def flatten(value: Any, place: str) -> list[float]:
    refuse_base64(data_of(value), place)
    numbers = []
    for item in walk(data_of(value), place, MAX_VALUES):
        if item is None or isinstance(item, dict):
            raise InputError(f"{place} must hold numbers only. Correct it.")
        if not isinstance(item, list):
            numbers += numbers_in(" ".join(re.sub(r"[;\[\]]", " ", str(item)).split()), place)
    return numbers
