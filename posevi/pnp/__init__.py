"""The pose of a camera, or of a rig of cameras, from 3D points and their pixels."""

from posevi.estimation.losses import LOSSES
from posevi.estimation.method import SOLVERS
from posevi.pnp.api import estimate_pose, refine_pose
from posevi.pnp.batch import estimate_poses
from posevi.pnp.result import PoseResult
from posevi.pnp.rig import estimate_rig_pose
from posevi.pnp.settings import Plain
from posevi.pnp.status import Status

__all__ = [
    "LOSSES",
    "SOLVERS",
    "Plain",
    "PoseResult",
    "Status",
    "estimate_pose",
    "estimate_poses",
    "estimate_rig_pose",
    "refine_pose",
]
