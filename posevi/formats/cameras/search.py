"""Where the cameras are in a tree of named values, and which values belong to each.

A camera is a mapping with a matrix or a focal length, at any depth. It inherits all values of an
enclosing mapping that holds no other camera. From one that does, it inherits only the values that
cameras can share, such as the image size.
"""

import re
from collections import deque
from typing import Any

from posevi.formats.cameras import entries as keys
from posevi.formats.cameras.entries import Entries, Entry, is_array, is_group, matching, short_key
from posevi.formats.structured import MAX_DEPTH, plain_key, walk

LONGEST_LIST = 50  # a longer list holds points, and is not searched

_MAX_VALUES, _MAX_GROUP_DEPTH = 100_000, 3
_SHARED = "|".join(
    [keys.WIDTH, keys.HEIGHT, keys.SIZE, keys.MODEL, keys.FISHEYE_FLAG, keys.DEPTH_UNIT]
)
# Mappings that merely group one camera's values, and how their keys are renamed when flattened.
_GROUPS: dict[str, dict[str, str]] = {
    keys.DISTORTION: {"model|type|name": "distortion_model", "param(eter)?s|coef.*|values": "D"},
    "focal(length)?": {"x": "fx", "y": "fy"},
    "principalpoint": {"x": "cx", "y": "cy"},
    f"{keys.MATRIX}|{keys.SIZE}|{keys.RADIAL}|{keys.TANGENTIAL}": {},
    "projection|(projection)?param(eter)?s|lens": {},
}

# What tells cameras apart in one mapping: M1 and M2, K_left, LEFT.K, Camera2.fx, mtxR.
_SIDES = "left|right|rgb|colou?r|depth|ir"
_BEFORE, _AFTER = rf"{_SIDES}|cam(era)?\d", rf"{_SIDES}|[lr]|(cam(era)?)?\d\d?"
_LABELLED = "(cam(era)?)?({})".format(
    "|".join([keys.MATRIX, keys.DISTORTION, _SHARED, r"m|[fc][xy]|skew|[kps]\d|[rp]"])
)
_LABEL_FIRST = re.compile(f"(?P<label>{_BEFORE})(?P<key>{_LABELLED})")
_LABEL_LAST = re.compile(f"(?P<key>{_LABELLED})(?P<label>{_AFTER})")


def cameras_in(tree: Any, file: str) -> list[Entries]:
    deque(walk(tree, file, _MAX_VALUES, LONGEST_LIST), maxlen=0)  # raises for a huge tree
    cameras = _search(tree, file, ())[0]
    paths = [camera.path for camera in cameras]
    common = set(paths[0]).intersection(*paths) if paths else set()
    for camera in cameras:
        steps = [step for step in camera.path if step not in common] or camera.path[-1:]
        camera.name = "/".join(steps) if len(cameras) > 1 else ""
    return cameras


def _search(value: Any, file: str, path: tuple[str, ...]) -> tuple[list[Entries], list[Entry]]:
    """The cameras in a value or, if it has none, all its entries."""
    children: list[tuple[str, Any]] = []
    own: list[Entry] = []
    if is_group(value) and len(path) < MAX_DEPTH:
        own = [entry._replace(within="".join(path[-1:])) for entry in _entries(value)]
        children = [(entry.key, entry.value) for entry in own]
    elif isinstance(value, list) and len(value) <= LONGEST_LIST and len(path) < MAX_DEPTH:
        children = [(str(index), item) for index, item in enumerate(value)]
    inner, unplaced = [], []
    for key, child in children:
        if isinstance(child, dict | list):
            cameras, entries = _search(child, file, (*path, key))
            inner += cameras
            unplaced += entries
    here = [Entries(file, path, [own], [unplaced])] if _is_camera(own) else []
    inherited = own if len(inner) == 1 and not here else matching(_SHARED, own)
    for camera in inner:
        camera.layers.append(inherited)
        camera.unplaced += [own, unplaced]
    return (here + inner, []) if here or inner else ([], own + unplaced)


def _entries(mapping: dict[str, Any], depth: int = 0) -> list[Entry]:
    """A mapping's entries, with its groups flattened."""
    entries = []
    for key, value in _by_label(mapping).items():
        short = short_key(key)
        kind = is_group(value) and next((k for k in _GROUPS if re.fullmatch(k, short)), None)
        if kind and depth < _MAX_GROUP_DEPTH:
            group = {_renamed(name, _GROUPS[kind]): item for name, item in value.items()}
            entries += _entries(group, depth + 1)
        elif value not in (None, "", "~", "null"):
            entries.append(Entry(short, key, value))
    return entries


def _renamed(key: str, names: dict[str, str]) -> str:
    return next((new for old, new in names.items() if re.fullmatch(old, key.lower())), key)


def _by_label(mapping: dict[str, Any]) -> dict[str, Any]:
    """``M1`` and ``D1`` become ``1: {K, D}``: each labelled camera gets a mapping of its own."""
    labelled: dict[str, dict[str, str]] = {}
    for key, value in mapping.items():
        plain = plain_key(key[:100])
        is_coefficient = re.fullmatch(r"[kpsd]\d", short_key(key)) and not is_array(value)
        match = _LABEL_FIRST.fullmatch(plain) or _LABEL_LAST.fullmatch(plain)
        if match and not is_coefficient:
            bare = "k" if match["key"] == "m" else match["key"]
            labelled.setdefault(match["label"], {})[key] = bare
    result = dict(mapping)
    for label, names in sorted(labelled.items()):
        group = {bare: mapping[key] for key, bare in names.items()}
        is_nested = any(re.fullmatch(keys.MATRIX, key) and is_group(group[key]) for key in group)
        entries = [Entry(short_key(key), key, value) for key, value in group.items()]
        if label not in mapping and (is_nested or _is_camera(entries)):
            result = {key: value for key, value in result.items() if key not in names}
            result[label] = group
    return result


def _is_camera(entries: list[Entry]) -> bool:
    def has(pattern: str) -> bool:
        return bool(matching(pattern, entries))

    return (
        any(is_array(entry.value) for entry in matching(keys.MATRIX, entries))
        or has("fx")
        or (has(keys.FOCAL_X) and has(keys.CENTRE_X))
        or (has("focal(length)?|fc?") and has("principalpoint|cc|cx"))
        or has("gamma1|polyparameters")  # VINS's other lenses, to be refused by name
        or (has("params") and has(keys.MODEL) and has(keys.WIDTH))  # COLMAP's
    )
