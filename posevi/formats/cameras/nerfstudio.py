"""The transforms.json of nerfstudio and Instant NGP."""

import math
from typing import Any

from posevi.errors import InputError
from posevi.formats.cameras.colmap import HALF_PIXEL

_TERMS = ("k1", "k2", "k3", "k4", "p1", "p2")  # also the order of its distortion_params
_NUMBERS = ("fl_x", "fl_y", "cx", "cy", "w", "h", "camera_angle_x", *_TERMS)
_KEYS = (*_NUMBERS, "camera_model", "is_fisheye", "distortion_params")


def is_transforms(tree: Any) -> bool:
    return isinstance(tree, dict) and any(map(_has_focal, [tree, *_frames(tree)[:1]]))


def transforms_tree(tree: dict[str, Any], name: str) -> dict[str, Any]:
    """The one camera or, if frames have their own, a camera for each frame's file."""
    frames = _frames(tree)
    if not any(frame.keys() & _KEYS for frame in frames):
        return _camera(tree, name)
    paths = (str(frame.get("file_path", index)) for index, frame in enumerate(frames))
    return {path: _camera(tree | frame, name) for path, frame in zip(paths, frames, strict=True)}


def _camera(given: dict[str, Any], name: str) -> dict[str, Any]:
    try:
        values = {key: float(given[key]) for key in _NUMBERS if key in given}
        values |= zip(_TERMS, map(float, given.get("distortion_params", ())), strict=False)
        fx = values.get("fl_x") or values["w"] / 2 / math.tan(values["camera_angle_x"] / 2)
        cx = values["cx"] if "cx" in values else values["w"] / 2
        cy = values["cy"] if "cy" in values else values["h"] / 2
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(
            f"{name} must give numbers for fl_x, cx and cy, or for camera_angle_x, w and h."
        ) from error
    model = "OPENCV_FISHEYE" if given.get("is_fisheye") else given.get("camera_model", "OPENCV")
    if model != "OPENCV_FISHEYE" and values.get("k4"):
        raise InputError(
            f"{name}: k4 is a term in r⁸, which OpenCV's pinhole model lacks. "
            "Undistort the images, or calibrate without it."
        )
    order = _TERMS[:4] if model == "OPENCV_FISHEYE" else ("k1", "k2", "p1", "p2", "k3")
    return {
        "model": model,
        "K": [fx, values.get("fl_y", fx), cx - HALF_PIXEL, cy - HALF_PIXEL],
        "D": [values.get(term, 0.0) for term in order],
        "width": values.get("w"),
        "height": values.get("h"),
    }


def _frames(tree: dict[str, Any]) -> list[dict[str, Any]]:
    frames = tree.get("frames")
    return [one for one in frames if isinstance(one, dict)] if isinstance(frames, list) else []


def _has_focal(mapping: dict[str, Any]) -> bool:
    return "fl_x" in mapping or "camera_angle_x" in mapping
