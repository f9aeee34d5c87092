"""Basalt's calibration JSON, which has one list each for lenses, image sizes and poses."""

from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.geometry import Pose
from posevi.geometry.small import rotation_from_quaternion

_POSE_KEYS = ("px", "py", "pz", "qx", "qy", "qz", "qw")


def is_calibration(tree: Any) -> bool:
    calibration = tree.get("value0") if isinstance(tree, dict) else None
    lenses = calibration.get("intrinsics") if isinstance(calibration, dict) else None
    return isinstance(lenses, list) and all(isinstance(lens, dict) for lens in lenses)


def cameras_tree(tree: dict[str, Any], name: str) -> dict[str, Any]:
    """The cameras ``cam0``, ``cam1`` and so on, each with its own size and pose."""
    calibration = tree["value0"]
    cameras = [lens | {"id": str(index)} for index, lens in enumerate(calibration["intrinsics"])]
    for key in ("resolution", "T_imu_cam"):
        if not (values := calibration.get(key)):
            continue
        if not isinstance(values, list) or len(values) != len(cameras):
            raise InputError(f"{name}: {key} must list one entry for each camera in intrinsics.")
        for camera, value in zip(cameras, values, strict=True):
            camera[key] = _pose_matrix(value, name) if key == "T_imu_cam" else value
    return {f"cam{index}": camera for index, camera in enumerate(cameras)}


def _pose_matrix(pose: Any, name: str) -> list[list[float]]:
    try:
        numbers = np.array([float(pose[key]) for key in _POSE_KEYS])
    except (KeyError, TypeError, ValueError, OverflowError):
        numbers = np.full(len(_POSE_KEYS), np.nan)
    length = np.hypot.reduce(numbers[3:])
    if not (np.isfinite(numbers).all() and abs(length - 1) < 0.01):
        raise InputError(
            f"{name}: each T_imu_cam must give the position px, py, pz and the unit quaternion "
            "qx, qy, qz, qw as numbers. Check them."
        )
    x, y, z, w = numbers[3:] / length
    return Pose(rotation_from_quaternion(w, (x, y, z)), numbers[:3]).matrix.tolist()
