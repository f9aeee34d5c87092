"""Camera files: OpenCV's YAML, XML and JSON, ROS camera_info, NPZ, KITTI, or a plain matrix."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from posevi.errors import InputError
from posevi.formats import structured
from posevi.formats.cameras import usual_keys as camera_keys
from posevi.formats.cameras.kitti import ENTRY, parse_calibration
from posevi.formats.dialect import is_row_of_numbers, numbers_in
from posevi.formats.npz import NpzArchive, is_npz
from posevi.formats.points import MAX_BYTES
from posevi.formats.table import Table
from posevi.formats.text import check_size, decode, errors_at, opened, quoted
from posevi.geometry import Array, Camera

_LARGEST = 1e12
_MOST_CAMERAS = 20
_KEY_LINE = re.compile(r"""^[ \t]*+(%YAML|["']?[A-Za-z][\w.]*+["']? *+[:=])""", re.MULTILINE)
_USE_FLAGS = "give the numbers with --intrinsics and --distortion"


@dataclass(frozen=True)
class CameraFile:
    camera: Camera
    model_is_stated: bool = False
    image_size: tuple[float, float] | None = None  # width and height at calibration


def read_camera(path: Path, fisheye: bool = False) -> CameraFile:
    """Tell the format by the content. ``fisheye`` is for a file that does not name its model."""
    with opened(path, MAX_BYTES) as stream:
        return parse_camera(stream, str(path), fisheye)


def parse_camera(stream: BinaryIO, name: str, fisheye: bool = False) -> CameraFile:
    if is_npz(stream):
        return _from_tree(_camera_arrays(NpzArchive(stream, name)), name, fisheye)
    if structured.is_json(stream, name):
        return _from_tree(structured.read_json(stream, name), name, fisheye)
    check_size(stream.seek(0, io.SEEK_END), structured.MAX_MARKUP_BYTES, name)
    stream.seek(0)
    data = stream.read()
    text = decode(data, name)
    if text.lstrip().startswith("<"):
        return _from_tree(structured.parse_xml(text, name), name, fisheye)
    if any(_is_projection(*entry) for entry in ENTRY.findall(text)):
        return CameraFile(_camera(_kitti_matrix(data, name), [], fisheye, name), True)
    if _is_yaml(text):
        return _from_tree(structured.parse_yaml(text, name), name, fisheye)
    return CameraFile(_camera(_plain_matrix(text, name), [], fisheye, name))


def camera_from_flags(intrinsics: str, distortion: str | None, fisheye: bool) -> CameraFile:
    K = camera_keys.to_matrix(numbers_in(intrinsics, "--intrinsics"), "--intrinsics")
    coefficients = numbers_in(distortion or "", "--distortion")
    return CameraFile(_camera(K, coefficients, fisheye, "The camera's flags"), fisheye)


def _camera(K: Array, dist: list[float], fisheye: bool, name: str) -> Camera:
    if fisheye and not any(dist[4:]):
        dist = dist[:4]  # ROS tools pad the list to five
    with errors_at(name):
        if np.abs([*K.ravel(), *dist]).max() > _LARGEST or 0 < K.diagonal().min() < 1 / _LARGEST:
            raise InputError("A number is far outside the range of any camera. Check it.")
        if not K.any():
            raise InputError("The camera matrix is all zeros. Calibrate the camera first.")
        return Camera.from_opencv(K, dist, "fisheye" if fisheye else "pinhole")


def _from_tree(tree: Any, name: str, fisheye: bool) -> CameraFile:
    mappings = camera_keys.all_entries(tree, name)
    cameras = [entries for entries in mappings if entries.find(f"fx|{camera_keys.MATRIX}")]
    if not cameras:
        raise InputError(
            f"{name} holds no camera: it has no camera_matrix, no K, and no fx, fy, cx and cy. "
            f"Name its entries so, or {_USE_FLAGS}."
        )
    first, *others = (_from_entries(entries, name, fisheye) for entries in cameras[:_MOST_CAMERAS])
    numbers = {(one.camera.K.tobytes(), one.camera.dist.tobytes()) for one in (first, *others)}
    if len(numbers) > 1:
        raise _several_cameras(name)
    if not len(first.camera.dist):
        _refuse_unread_distortion(mappings, name)
    return first


def _from_entries(entries: camera_keys.Entries, name: str, fisheye: bool) -> CameraFile:
    model = entries.model()
    if fisheye and model == "pinhole":
        raise InputError(f"{name} states a pinhole lens model. Omit --fisheye.")
    fisheye = fisheye or model == "fisheye"
    camera = _camera(entries.matrix(), entries.distortion(fisheye), fisheye, name)
    return CameraFile(camera, fisheye or bool(model), entries.image_size())


def _refuse_unread_distortion(mappings: list[camera_keys.Entries], name: str) -> None:
    """Passing over a lens's coefficients would give a wrong pose that looks right."""
    for entries in mappings:
        for key, value in entries.find(rf"{camera_keys.LIKE_DISTORTION}|d\d?|k1|coef+(icient)?s"):
            if value != []:
                raise InputError(
                    f"{name}: cannot tell whether {quoted(key)} is this camera's distortion. List "
                    f"it as distortion_coefficients beside the matrix, or {_USE_FLAGS}."
                )


def _camera_arrays(archive: NpzArchive) -> dict[str, Any]:
    patterns = camera_keys.MATRIX, camera_keys.DISTORTION, camera_keys.LIKE_DISTORTION
    wanted = "|".join([*patterns, r"[fc][xy]|skew|[kpsd]\d"])
    keys = [key for key in archive.keys if re.fullmatch(wanted, camera_keys.short_key(key))]
    arrays = {key: archive.read(key, camera_keys.MAX_VALUES) for key in keys[:_MOST_CAMERAS]}
    return {key: array.ravel().tolist() for key, array in arrays.items()}


def _is_projection(camera: str, rest: str) -> bool:
    """KITTI's ``P1: 12 numbers``, as against the ``p1`` and ``P1`` of YAML files."""
    return camera == "0" or ("[" not in rest and len(re.split(r"[\s,;]+", rest.strip())) > 8)


def _kitti_matrix(data: bytes, name: str) -> Array:
    """KITTI's rectified cameras share one K, so that it is the same for all their images."""
    calibration = parse_calibration(data, name)
    first, *others = (calibration.camera(index).K for index in sorted(calibration.projections))
    if not all(np.allclose(first, other) for other in others):
        raise _several_cameras(name)
    return first


def _is_yaml(text: str) -> bool:
    """A matrix under a title such as ``K:`` is not."""
    keys = len(_KEY_LINE.findall(text))
    rows = sum(map(is_row_of_numbers, _KEY_LINE.sub("", text).split("\n")[:20]))
    return keys > 1 or (keys == 1 and ("[" in text or rows < 3))


def _plain_matrix(text: str, name: str) -> Array:
    """Three rows, or one of nine numbers; also in brackets, as NumPy and OpenCV print them."""
    bare = "\n".join(line.rstrip(" \t,;") for line in re.sub(r"[\[\]()]", " ", text).split("\n"))
    values = Table(io.BytesIO(bare.encode()), name).read().values
    if values.shape not in ((3, 3), (3, 4), (1, 9)):
        raise InputError(
            f"{name} has {len(values)} rows of {values.shape[1]} numbers, which is not a 3x3 "
            f"camera matrix. Name a camera file, or {_USE_FLAGS}."
        )
    return camera_keys.to_matrix(values.ravel().tolist(), name)


def _several_cameras(name: str) -> InputError:
    return InputError(f"{name} holds several different cameras. Keep one in it, or {_USE_FLAGS}.")
