"""Camera pose estimation with Lie group variational integrators."""

import importlib
from typing import TYPE_CHECKING, Any

from posevi.errors import InputError
from posevi.geometry import Camera, Pose, Rig
from posevi.pnp import (
    Plain,
    PoseResult,
    Status,
    estimate_pose,
    estimate_poses,
    estimate_rig_pose,
    refine_pose,
)

if TYPE_CHECKING:
    from posevi.bundle import adjust
    from posevi.formats.cameras import read_camera, read_rig
    from posevi.locating.api import locate
    from posevi.odometry import Odometry

__version__ = "0.2.0"

__all__ = [
    "Camera",
    "InputError",
    "Odometry",
    "Plain",
    "Pose",
    "PoseResult",
    "Rig",
    "Status",
    "adjust",
    "estimate_pose",
    "estimate_poses",
    "estimate_rig_pose",
    "locate",
    "read_camera",
    "read_rig",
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


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
