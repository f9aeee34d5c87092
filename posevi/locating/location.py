"""The input and the output of locating, for a target or a model: a `Query` and a `Location`."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from posevi.formats.images import Image
from posevi.geometry import Array, Camera, Pose, so3
from posevi.pnp import PoseResult, Status, estimate_pose, estimate_rig_pose

# The statuses that a picture can have besides the solver's.
NOT_FOUND, UNREADABLE, WRONG_SIZE = "not_found", "unreadable", "wrong_size"

# The statuses that come with a pose, the best first.
USABLE = (Status.OK, Status.AMBIGUOUS, Status.POORLY_CONSTRAINED)


class RigViews(NamedTuple):
    """The cameras of a rig, and the index of the one that sees each point."""

    cameras: tuple[Camera, ...]
    cam_from_rig: tuple[Pose, ...]
    seen_by: NDArray[np.intp]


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
    covariance: Array | None = None
    """(6, 6), of ``(eta, delta)`` in ``R exp(hat(eta)), t + delta``. None without a pose."""
    rig_from_world: Pose | None = None
    rig_covariance: Array | None = None
    """With a rig: its pose, and the covariance of that."""
    _views: RigViews | None = None  # If set, the points are a whole rig's, and so is the pose.

    @property
    def ok(self) -> bool:
        return self.status == Status.OK

    @property
    def parts(self) -> "tuple[Location, ...]":
        """What has a pose of its own: the loose markers, and this unless it has only those."""
        return (self,) * (len(self.points2d) > 0 or not self.markers) + (self.markers or ())

    def fit(self, **options: Any) -> PoseResult:
        """Solve for the pose of the inliers. ``options`` go to `estimate_pose`."""
        points, options["weights"] = (self.points3d, self.points2d), self.inliers.astype(float)
        if self._views:
            cameras, cam_from_rig, seen_by = self._views
            return estimate_rig_pose(*points, cameras, cam_from_rig, seen_by=seen_by, **options)
        assert self.camera
        return estimate_pose(*points, self.camera, **options)

    def with_result(self, result: PoseResult) -> Self:
        """A copy with the solver's result for these points."""
        judged = replace(self, status=result.status, message=result.message, inliers=result.inliers)
        if result.status not in USABLE:
            no_pose: dict[str, Any] = {"cam_from_world": None, "covariance": None}
            return replace(judged, **no_pose, alternatives=(), rms_px=math.nan)
        return replace(
            judged,
            camera=result.camera or self.camera,
            cam_from_world=result.cam_from_world,
            alternatives=result.alternatives,
            rms_px=result.rms_px,
            position_sd=result.position_sd,
            rotation_sd_deg=result.rotation_sd_deg,
            covariance=result.covariance,
        )

    def with_pose(self, pose: Pose, covariance: Array) -> Self:
        """A copy with this pose, its covariance, and the standard deviations that follow."""
        position_sd = rotation_sd_deg = math.inf
        if np.isfinite(covariance).all():
            back = pose.inverse()
            to_position = np.hstack([so3.hat(back.translation), -back.rotation])
            position_sd = math.sqrt(abs(np.trace(to_position @ covariance @ to_position.T)))
            rotation_sd_deg = math.degrees(math.sqrt(abs(np.trace(covariance[:3, :3]))))
        return replace(
            self,
            cam_from_world=pose,
            covariance=covariance,
            position_sd=position_sd,
            rotation_sd_deg=rotation_sd_deg,
        )

    def projected(self, cam_from_world: Pose) -> Array:
        """The pixels that a pose gives the points, or NaN for those that it does not show."""
        assert self.camera
        points = cam_from_world.apply(self.points3d)
        if not self._views:
            return self.camera.project(points)
        pixels = np.empty_like(self.points2d)
        for index, (camera, mount) in enumerate(zip(*self._views[:2], strict=True)):
            own = self._views.seen_by == index
            pixels[own] = camera.project(mount.apply(points[own]))
        return pixels

    def errors_px(self, cam_from_world: Pose) -> Array:
        """Each point's reprojection error. It is infinite for a point that is not visible."""
        errors = np.linalg.norm(self.projected(cam_from_world) - self.points2d, axis=1)
        return np.where(np.isnan(errors), math.inf, errors)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}: {self.message}>"


@dataclass(frozen=True, eq=False, repr=False)
class MarkerLocation(Location):
    """Where the camera was in the frame of one loose marker."""

    id: int = 0

    @property
    def cam_from_marker(self) -> Pose | None:
        return self.cam_from_world

    @property
    def rig_from_marker(self) -> Pose | None:
        return self.rig_from_world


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
