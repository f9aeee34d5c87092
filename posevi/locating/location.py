"""The input and the output of locating, for a target or a model: a `Query` and a `Location`."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from posevi.formats.images import Image
from posevi.geometry import Array, Camera, Pose
from posevi.pnp import PoseResult, Status, estimate_pose

# The statuses that a picture can have besides the solver's.
NOT_FOUND, UNREADABLE, WRONG_SIZE = "not_found", "unreadable", "wrong_size"

# The statuses that come with a pose, the best first.
USABLE = (Status.OK, Status.AMBIGUOUS, Status.POORLY_CONSTRAINED)


@dataclass(frozen=True, eq=False, repr=False)
class Location:
    """Where the camera was for one picture, and whether to trust it. Check `ok` first."""

    status: str
    message: str
    camera: Camera | None = None
    """The camera as used: scaled to this picture's size, or with the estimated focal length."""
    cam_from_world: Pose | None = None
    """None for loose markers, and unless the status is ok, ambiguous or poorly_constrained."""
    alternatives: tuple[Pose, ...] = ()
    points3d: Array = field(default_factory=lambda: np.empty((0, 3)))
    points2d: Array = field(default_factory=lambda: np.empty((0, 2)))
    inliers: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_))
    rms_px: float = math.nan
    noise_px: float = math.nan
    """For a target: the noise of a corner's coordinate, as used for the uncertainty."""
    position_sd: float = math.nan
    rotation_sd_deg: float = math.nan
    focal_sd_px: float | None = None
    """None if the camera was given."""
    notes: tuple[str, ...] = ()
    """What was assumed, in sentences."""
    markers: "tuple[MarkerLocation, ...] | None" = None
    """The loose markers, by rising id. None for other targets."""
    image: str | None = None
    """The file's path. None for an array."""
    frame: int | None = None
    time: float | None = None
    """In a video, the frame's number and its time in seconds."""

    @property
    def ok(self) -> bool:
        return self.status == Status.OK

    def with_result(self, result: PoseResult) -> Self:
        """A copy with the solver's result for these points."""
        judged = replace(self, status=result.status, message=result.message, inliers=result.inliers)
        if result.status not in USABLE:
            return replace(judged, cam_from_world=None, alternatives=(), rms_px=math.nan)
        return replace(
            judged,
            camera=result.camera,
            cam_from_world=result.cam_from_world,
            alternatives=result.alternatives,
            rms_px=result.rms_px,
            position_sd=result.position_sd,
            rotation_sd_deg=result.rotation_sd_deg,
        )

    def errors_px(self, cam_from_world: Pose) -> Array:
        """Each point's reprojection error. It is infinite for a point that is not visible."""
        assert self.camera
        shown = self.camera.project(cam_from_world.apply(self.points3d))
        return np.nan_to_num(np.linalg.norm(shown - self.points2d, axis=1), nan=math.inf)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}: {self.message}>"


@dataclass(frozen=True, eq=False, repr=False)
class MarkerLocation(Location):
    """Where the camera was in the frame of one loose marker."""

    id: int = 0

    @property
    def cam_from_marker(self) -> Pose | None:
        return self.cam_from_world


@dataclass(frozen=True)
class Query:
    """A grey picture to locate, and the camera that took it."""

    image: Image
    camera: Camera  # It is scaled to the picture's size.
    estimate_focal: bool = False  # If true, the camera's focal length is only a first guess.
    seed: int = 0

    def solve(self, points3d: Array, points2d: Array, **options: Any) -> Location:
        """The pose that shows the points at these pixels. ``options`` go to `estimate_pose`."""
        options = {"seed": self.seed, "estimate_focal": self.estimate_focal} | options
        return self.located(
            points3d, points2d, estimate_pose(points3d, points2d, self.camera, **options)
        )

    def located(self, points3d: Array, points2d: Array, result: PoseResult) -> Location:
        """The solver's result for these points, as a `Location`."""
        found = Location("", "", self.camera, points3d=points3d, points2d=points2d)
        focal_sd_px = result.focal_sd_px if self.estimate_focal else None
        return replace(found.with_result(result), focal_sd_px=focal_sd_px)

    def not_found(self, message: str) -> Location:
        return Location(NOT_FOUND, message, self.camera)
