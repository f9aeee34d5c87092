"""Camera pose estimation with Lie group variational integrators."""

import importlib

# pycolmap 4.2 exports a zlib of its own, which crashes the process unless Python's is loaded first.
import zlib  # noqa: F401
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from posevi.bundle import adjust
    from posevi.errors import InputError
    from posevi.formats.cameras import read_camera, read_rig
    from posevi.geometry import Camera, Pose, Rig
    from posevi.locating.api import locate
    from posevi.odometry import Odometry
    from posevi.pnp import (
        Plain,
        PoseResult,
        Status,
        estimate_pose,
        estimate_poses,
        estimate_rig_pose,
        refine_pose,
    )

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

# Every name is imported on first use, so that the command can handle Ctrl-C before NumPy loads.
_NAMES_IN = {
    "bundle": ("adjust",),
    "errors": ("InputError",),
    "formats.cameras": ("read_camera", "read_rig"),
    "geometry": ("Camera", "Pose", "Rig"),
    "locating.api": ("locate",),
    "odometry": ("Odometry",),
    "optim": (),
    "pnp": (
        *("Plain", "PoseResult", "Status"),
        *("estimate_pose", "estimate_poses", "estimate_rig_pose", "refine_pose"),
    ),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name == module or name in names:
            loaded = importlib.import_module(f"posevi.{module}")
            return globals().setdefault(name, loaded if name == module else getattr(loaded, name))
    raise AttributeError(f"module 'posevi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
