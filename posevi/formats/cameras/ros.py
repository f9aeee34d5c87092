"""The fields of ROS's camera_info other than K and D, and the ROS calibrator's ost.txt."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats.cameras.calibrated import CalibratedCamera, checked_camera
from posevi.formats.cameras.entries import Entries, Entry, short_key
from posevi.formats.dialect import is_row_of_numbers
from posevi.geometry import Pose

_PROJECTION, _RECTIFICATION = "p|projection(matrix)?", "r|rectification(matrix)?"
_OST_MATRIX = re.compile(r"^[ \t]*+camera matrix[ \t]*+$", re.M | re.I)
_FIELDS = ("width", "height", "distortion_model", "d", "k", "r", "p", "binning_x", "binning_y")
_ROI = ("x_offset", "y_offset", "width", "height")


def cropped_and_binned(whole: CalibratedCamera, entries: Entries) -> CalibratedCamera:
    """Apply binning and region of interest to the full sensor's K, as image_geometry does."""
    binning = np.array([max(entries.scalar(f"binning{axis}|binning", 1), 1) for axis in "xy"])
    left, top, width, height = _region(entries)
    size = (width, height) if width and height else whole.size
    if (binning == 1).all() and not (left or top) and size == whole.size:
        return whole
    K, lens = whole.camera.K.copy(), whole.camera
    K[:2, 2] -= left, top
    K[:2] /= binning[:, None]
    return replace(
        whole,
        camera=checked_camera(K, lens.dist.tolist(), lens.model, entries.place),
        size=size and (int(size[0] // binning[0]), int(size[1] // binning[1])),
        notes=(*whole.notes, "The calibration's binning and region of interest were applied."),
    )


def _region(entries: Entries) -> list[float]:
    """The region of interest. A list named ``roi`` is from getOptimalNewCameraMatrix: no crop."""
    regions = [entry.value for entry in entries.find("roi") if isinstance(entry.value, dict)]
    if not regions or "xoffset" not in map(short_key, regions[0]):
        return [0, 0, 0, 0]
    fields = [Entry(short_key(key), key, value) for key, value in regions[0].items()]
    region = Entries(f"{entries.place}, roi", (), [fields])
    return [region.scalar(short_key(key), 0) for key in _ROI]


def rectified_from_cam(entries: Entries) -> Pose | None:
    """R rotates a camera into its rectified frame; P = K' [I | t] gives its place in the pair."""
    own = replace(entries, layers=entries.layers[:1])
    with suppress(InputError, ValueError):  # drivers may omit them or leave them zero
        P, R = np.reshape(own.numbers(_PROJECTION), (3, 4)), own.numbers(_RECTIFICATION)
        rotation = np.reshape(R, (3, 3)) if any(R) else np.eye(3)
        return Pose(rotation, -np.linalg.solve(P[:, :3], P[:, 3]))
    return None


def message_tree(message: Any, rectified: bool) -> dict[str, Any]:
    """A CameraInfo of ROS 1 or 2, or its dict. The rectified image's camera is P alone."""

    def field(holder: Any, name: str) -> Any:
        get = holder.get if isinstance(holder, dict) else lambda key: getattr(holder, key, None)
        value = get(name) if get(name) is not None else get(name.upper())
        return value if name == "roi" else np.asarray(value).tolist()

    tree = {name: field(message, name) for name in _FIELDS}
    tree["roi"] = {name: field(field(message, "roi"), name) or 0 for name in _ROI}
    if rectified:
        tree |= {"k": tree["p"], "d": [], "r": None, "distortion_model": "none"}
    return tree


def ost_tree(text: str) -> dict[str, Any]:
    """Each ``[image]`` gives the size of the ``[camera]`` after it. Keys stand above their rows."""
    if not _OST_MATRIX.search(text):
        return {}
    sections: list[tuple[str, dict[str, str]]] = [("", {})]
    key = ""
    for line in map(str.strip, text.split("\n")):
        if line.startswith("["):
            sections.append((line.strip("[]"), {}))
        elif is_row_of_numbers(line) and not line.startswith("#"):
            section = sections[-1][1]
            section[key] = f"{section.get(key, '')} {line}"
        elif line:
            key = line
    cameras: dict[str, Any] = {}
    image: dict[str, str] = {}
    for title, section in sections:
        if title == "image":
            image = section
        elif "matrix" in map(short_key, section):
            name = title.rpartition("/")[2]
            cameras[f"{name} {len(cameras) + 1}" if name in cameras else name] = image | section
    return cameras
