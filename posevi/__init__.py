"""Camera pose estimation with Lie group variational integrators."""

import importlib
from typing import Any

from posevi.errors import InputError
from posevi.geometry import Camera, Pose, Rig
from posevi.pnp import Plain, PoseResult, Status, estimate_pose, estimate_poses, refine_pose

__version__ = "0.1.0"

__all__ = [
    "Camera",
    "InputError",
    "Plain",
    "Pose",
    "PoseResult",
    "Rig",
    "Status",
    "estimate_pose",
    "estimate_poses",
    "refine_pose",
]

_LOADED_ON_USE = {
    "Odometry": "posevi.odometry",
    "adjust": "posevi.bundle",
    "locate": "posevi.locating.api",
    "read_camera": "posevi.formats.cameras",
    "read_rig": "posevi.formats.cameras",
}


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'posevi' has no attribute {name!r}")
    return getattr(importlib.import_module(_LOADED_ON_USE[name]), name)
