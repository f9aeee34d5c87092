"""COLMAP's camera models, and its cameras.txt and cameras.bin."""

import re
import struct
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.formats.cameras.calibrated import checked_camera, to_matrix
from posevi.formats.text import quoted
from posevi.geometry import Camera, lenses

HALF_PIXEL = 0.5  # COLMAP's origin is the corner of the first pixel; ours is its centre

# In the order of their numbers in cameras.bin. Terms that our lenses lack must be zero.
_PARAMETERS = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
    "FOV": "fx fy cx cy omega",
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k1",
    "RADIAL_FISHEYE": "f cx cy k1 k2",
    "THIN_PRISM_FISHEYE": "fx fy cx cy k1 k2 p1 p2 k3 k4 sx1 sy1",
    "RAD_TAN_THIN_PRISM_FISHEYE": "fx fy cx cy k1 k2 k3 k4 k5 k6 p1 p2 s1 s2 s3 s4",
    "SIMPLE_DIVISION": "f cx cy k",
    "DIVISION": "fx fy cx cy k",
    "SIMPLE_FISHEYE": "f cx cy",
    "FISHEYE": "fx fy cx cy",
    "EUCM": "fx fy cx cy alpha beta",
    "EQUIRECTANGULAR": "w h",
}
_ROW = re.compile(r"^[ \t]*+(\d++)\s++([A-Z_]{3,}+)[ \t]++(\d++)[ \t]++(\d++)[ \t]++(.*)", re.M)
_COUNT, _HEAD = struct.Struct("<Q"), struct.Struct("<IiQQ")


def colmap_camera(model: str, params: ArrayLike) -> Camera:
    """The camera for a model's name, such as ``SIMPLE_RADIAL``, in our pixel coordinates."""
    model, values = model.upper(), np.ravel(params).tolist()
    names = _PARAMETERS.get(model, "").split()
    lens = "fisheye" if "FISHEYE" in model else "eucm" if model == "EUCM" else "pinhole"
    if names and len(values) != len(names):
        raise InputError(f"{model} takes {len(names)} parameters, not {len(values)}. Check them.")
    named = dict(zip(names, values, strict=False))
    order = lenses.MODELS[lens].parameters[:8]  # COLMAP's prism terms are not OpenCV's
    lacking = named.keys() - {"f", "fx", "fy", "cx", "cy", *order}
    if not names or any(named[name] for name in lacking):
        raise InputError(
            f"COLMAP's camera model {quoted(model)} is not supported. Run colmap "
            "image_undistorter, or reconstruct with OPENCV or OPENCV_FISHEYE."
        )
    focal = [named.get(name, values[0]) for name in ("fx", "fy")]
    K = to_matrix([*focal, named["cx"] - HALF_PIXEL, named["cy"] - HALF_PIXEL], model)
    count = 8 if model == "FULL_OPENCV" else 4 if order[0] in named else 0
    return checked_camera(K, [named.get(name, 0.0) for name in order[:count]], lens, model)


def text_tree(text: str) -> dict[str, Any]:
    """The rows ``ID MODEL WIDTH HEIGHT PARAMS...`` by their id; none if it is another file."""
    return {row[0]: _camera(*row[1:]) for row in _ROW.findall(text)}


def binary_tree(data: bytes) -> dict[str, Any]:
    """The cameras by their id; none unless ``data`` is a cameras.bin to its last byte."""
    cameras, offset, models = {}, _COUNT.size, dict(enumerate(_PARAMETERS))
    try:
        for _ in range(_COUNT.unpack_from(data)[0]):
            identity, number, width, height = _HEAD.unpack_from(data, offset)
            params = struct.Struct(f"<{len(_PARAMETERS[models[number]].split())}d")
            values = " ".join(map(repr, params.unpack_from(data, offset + _HEAD.size)))
            cameras[str(identity)] = _camera(models[number], width, height, values)
            offset += _HEAD.size + params.size
    except (struct.error, KeyError):
        return {}
    return cameras if offset == len(data) else {}


def _camera(model: str, width: object, height: object, params: str) -> dict[str, Any]:
    return {"model": model, "width": width, "height": height, "params": params}
