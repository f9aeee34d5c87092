"""A calibration file, or a folder of them, as one tree of named values.

The format is detected from the content. A tool's own syntax is translated into the common keys.
"""

import io
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from posevi.errors import InputError
from posevi.formats import structured
from posevi.formats.cameras import basalt, colmap, kitti, nerfstudio, ros
from posevi.formats.cameras.common_keys import USE_FLAGS
from posevi.formats.cameras.entries import DISTORTION, MAX_VALUES, flatten, is_array, short_key
from posevi.formats.cameras.search import LONGEST_LIST, cameras_in
from posevi.formats.dialect import is_row_of_numbers, numbers_in
from posevi.formats.file_tree import InArchive, Layer, OnDisk, read_file
from posevi.formats.npz import NpzArchive, is_npy, is_npz, read_npy
from posevi.formats.pickles import refuse_pickle
from posevi.formats.points import MAX_BYTES
from posevi.formats.table import Table
from posevi.formats.text import check_size, decode, opened


@dataclass(frozen=True)
class WithDistortion:
    """A file that holds a camera's matrix, and the distortion: a second file, or the numbers."""

    file: Path
    distortion: Path | str

    def __str__(self) -> str:
        return f"{self.file} with {self.distortion}"

    def absolute(self) -> "WithDistortion":
        is_file = _names_a_file(self.distortion)
        distortion = Path(self.distortion).expanduser().absolute() if is_file else self.distortion
        return WithDistortion(self.file.absolute(), distortion)


Source = str | os.PathLike[str] | Layer | WithDistortion

_KEY_LINE = re.compile(r"""^[ \t]*+(%YAML|["']?[A-Za-z][\w.]*+["']? *+[:=])""", re.MULTILINE)
_SECTION = re.compile(r"^[ \t]*+\[([A-Za-z][^\[\]\n,]*+)\][ \t]*+$", re.MULTILINE)
_MAX_ARRAYS = 100
# File names of calibrations in a folder. Only the first pattern that has a match is used.
_FILE_NAMES = (
    r"(in|ex)trinsics?\.(ya?ml|xml|json)",
    r".*camchain.*\.ya?ml",
    r".*(left|right).*\.(ya?ml|xml|json|ini)|cam(era)?_?\d\.(ya?ml|xml|json|ini)",
    r"(ost|calib|calib_cam_to_cam)\.txt|cameras\.bin|transforms\.json",
    r"(cameras?|calibration|intrinsics)\.txt",
    r".*(calib|camera|stereo|rig).*\.(ya?ml|xml|json|npz|toml)",
)


def read_tree(source: Source) -> Any:
    if isinstance(source, WithDistortion):
        return _with_distortion(read_tree(source.file), source)
    file = source if isinstance(source, OnDisk | InArchive) else OnDisk(Path(source).expanduser())
    if file.names():
        return {name: _file_tree(part) for name, part in _calibrations_in(file).items()}
    tree = _file_tree(file)
    return _with_vins_cameras(tree, file.path.parent) if isinstance(file, OnDisk) else tree


def read_coefficients(given: Path | str) -> list[float]:
    """Distortion coefficients: as typed, or a file's only list, or the one that it names so."""
    if not _names_a_file(given):
        return numbers_in(str(given), "--distortion")
    tree, name = _file_tree(OnDisk(Path(given).expanduser())), str(given)
    if isinstance(tree, dict):
        named = [value for key, value in tree.items() if re.fullmatch(DISTORTION, short_key(key))]
        lists = named or [value for value in tree.values() if is_array(value)]
        if len(lists) != 1:
            raise InputError(f"{name} must hold one list of distortion coefficients. Check it.")
        tree = lists[0]
    return flatten(tree, name)


def parse_tree(stream: BinaryIO, name: str) -> Any:
    if is_npy(stream):
        return {"K": read_npy(stream, name, MAX_VALUES).tolist()}
    if is_npz(stream):
        return _small_arrays(NpzArchive(stream, name))
    stream.seek(0)
    data = stream.read(structured.MAX_MARKUP_BYTES)
    if cameras := colmap.binary_tree(data):
        return cameras
    refuse_pickle(data, name)
    if structured.is_json(stream, name):
        tree = structured.read_json(stream, name)
        if basalt.is_calibration(tree):
            return basalt.cameras_tree(tree, name)
        return nerfstudio.transforms_tree(tree, name) if nerfstudio.is_transforms(tree) else tree
    check_size(stream.seek(0, io.SEEK_END), structured.MAX_MARKUP_BYTES, name)
    text = decode(data, name)
    if text.lstrip().startswith("<"):
        return structured.parse_xml(text, name)
    if cameras := kitti.cameras_tree(text, name) or colmap.text_tree(text) or ros.ost_tree(text):
        return cameras
    if _SECTION.search(text) and "=" in text:
        return _sections(text)
    if _is_yaml(text):
        documents = list(filter(None, structured.parse_yaml(text, name)))
        return documents[0] if len(documents) == 1 else documents[:LONGEST_LIST]  # rostopic echo
    return {"K": _plain_matrix(text, name)}


def _names_a_file(given: Path | str) -> bool:
    return (
        isinstance(given, Path)
        or re.search(r"[/\\]|\.[A-Za-z]{2}|^[A-Za-z_]\w*$", given) is not None
    )


def _with_distortion(tree: Any, source: WithDistortion) -> Any:
    cameras = cameras_in(tree, str(source.file))
    if not isinstance(tree, dict) or len(cameras) > 1 or any(c.find(DISTORTION) for c in cameras):
        raise InputError(
            f"{source.file} holds more than one camera's matrix, so it cannot be given another "
            "distortion. Omit --distortion, or use --intrinsics FX,FY,CX,CY."
        )
    return tree | {"distortion_coefficients": read_coefficients(source.distortion)}


def _file_tree(file: Layer) -> Any:
    if isinstance(file, InArchive):
        return parse_tree(io.BytesIO(read_file(file, structured.MAX_MARKUP_BYTES)), str(file))
    with opened(file.path, MAX_BYTES) as stream:
        return parse_tree(stream, str(file))


def _calibrations_in(folder: Layer) -> dict[str, Layer]:
    """A folder's calibration files: EuRoC's ``cam0/sensor.yaml``, or those in `_FILE_NAMES`."""
    folder = folder / "mav0" if "mav0" in folder.names() else folder
    names = sorted(folder.names())
    sensors = {name: folder / name / "sensor.yaml" for name in names if name.startswith("cam")}
    sensors["camera"] = folder / "sensor.yaml"
    if found := {name: file for name, file in sensors.items() if file.size() is not None}:
        return found
    for pattern in _FILE_NAMES:
        if chosen := [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]:
            return {PurePosixPath(name).stem: folder / name for name in chosen}
    raise InputError(f"{folder} is a folder with no calibration that posevi knows. Name a file.")


def _with_vins_cameras(tree: Any, folder: Path) -> Any:
    """VINS-Fusion's settings hold each camera's pose, and name a file with its intrinsics."""
    if not (isinstance(tree, dict) and "cam0_calib" in tree):
        return tree
    cameras = {}
    for name in ("cam0", "cam1"):
        if isinstance(file := tree.get(f"{name}_calib"), str):
            camera, pose = _file_tree(OnDisk(folder / file)), tree.get(f"body_T_{name}")
            cameras[name] = camera | {"T_BS": pose} if isinstance(camera, dict) else camera
    return cameras


def _small_arrays(archive: NpzArchive) -> dict[str, Any]:
    """An array that cannot be read stays in the tree as text, to be refused if it is needed."""
    tree: dict[str, Any] = {}
    for key in archive.keys[:_MAX_ARRAYS]:
        if text := archive.short_text(key):
            tree[key] = text
        elif archive.holds_numbers(key) and archive.size(key) <= MAX_VALUES:
            array = archive.read(key, MAX_VALUES)
            tree[key] = array.item() if array.size == 1 else array.tolist()
        else:
            tree[key] = ["not a small array of numbers"]
    return tree


def _sections(text: str) -> dict[str, Any]:
    """TOML, or else ``key=value`` lines under ``[titles]``, as in a ZED's SN*.conf."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        titles, bodies = _SECTION.findall(text), _SECTION.split(text)[2::2]
    pairs = (re.findall(r"^[ \t]*+(\w++)[ \t]*+=[ \t]*+(.*\S)", body, re.M) for body in bodies)
    return dict(zip(titles, map(dict, pairs), strict=True))


def _is_yaml(text: str) -> bool:
    """A plain matrix under a title such as ``K:`` does not count as YAML."""
    keys = len(_KEY_LINE.findall(text))
    rows = sum(map(is_row_of_numbers, _KEY_LINE.sub("", text).split("\n")[:20]))
    return keys > 1 or (keys == 1 and ("[" in text or rows < 3))


def _plain_matrix(text: str, name: str) -> list[list[float]]:
    """A matrix, or a list such as ETH3D's fx fy cx cy; also in brackets, as NumPy prints them."""
    bare = "\n".join(line.rstrip(" \t,;") for line in re.sub(r"[\[\]()]", " ", text).split("\n"))
    values = Table(io.BytesIO(bare.encode()), name).read().values
    if 1 not in values.shape and values.shape not in ((3, 3), (3, 4), (4, 4)):
        raise InputError(
            f"{name} has {len(values)} rows of {values.shape[1]} numbers, which is not a 3x3 "
            f"camera matrix. Name a camera file, or {USE_FLAGS}."
        )
    return values.tolist()
