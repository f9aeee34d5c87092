"""What a target and a model share: a `Query` goes in, and a `Location` comes out."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.formats.images import Image
from posevi.geometry import Array, Camera, Pose
from posevi.pnp import Status, estimate_pose

# The statuses that a picture can have besides the solver's.
NOT_FOUND, UNREADABLE, WRONG_SIZE = "not_found", "unreadable", "wrong_size"

_USABLE = (Status.OK, Status.AMBIGUOUS, Status.POORLY_CONSTRAINED)


@dataclass(frozen=True, eq=False, repr=False)
class Location:
    """Where the camera was for one picture, and whether to trust it. Check `ok` first."""

    status: str
    message: str
    camera: Camera | None = None
    """As used for this picture: fitted to its size, or with the focal length that was found."""
    cam_from_world: Pose | None = None
    """None unless the status is ok, ambiguous or poorly_constrained."""
    alternatives: tuple[Pose, ...] = ()
    points3d: Array = field(default_factory=lambda: np.empty((0, 3)))
    points2d: Array = field(default_factory=lambda: np.empty((0, 2)))
    inliers: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_))
    rms_px: float = math.nan
    position_sd: float = math.nan
    rotation_sd_deg: float = math.nan
    focal_sd_px: float | None = None
    """None if the camera was given."""
    notes: tuple[str, ...] = ()
    """What was assumed, in sentences."""

    @property
    def ok(self) -> bool:
        return self.status == Status.OK

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}: {self.message}>"


@dataclass(frozen=True)
class Query:
    """A grey picture to locate, and the camera that took it."""

    image: Image
    camera: Camera  # fitted to the picture's size
    estimate_focal: bool = False  # if so, the camera's focal length is only a start
    seed: int = 0

    def solve(self, points3d: Array, points2d: Array, **options: Any) -> Location:
        """The pose that shows the points at these pixels. ``options`` go to `estimate_pose`."""
        if self.estimate_focal:
            options["estimate_focal"] = True
        result: Any = estimate_pose(points3d, points2d, self.camera, seed=self.seed, **options)
        seen = {"points3d": points3d, "points2d": points2d, "inliers": result.inliers}
        if result.status not in _USABLE:
            return Location(result.status, result.message, self.camera, **seen)
        return Location(
            result.status,
            result.message,
            result.camera if self.estimate_focal else self.camera,
            result.cam_from_world,
            result.alternatives,
            rms_px=result.rms_px,
            position_sd=result.position_sd,
            rotation_sd_deg=result.rotation_sd_deg,
            focal_sd_px=result.focal_sd_px if self.estimate_focal else None,
            **seen,
        )

    def not_found(self, message: str) -> Location:
        return Location(NOT_FOUND, message, self.camera)
