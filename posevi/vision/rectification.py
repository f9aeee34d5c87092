"""Undistortion and stereo rectification: ideal pinhole images, with horizontal epipolar lines."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.geometry import Array, Camera, Pose, RectifiedRig, Rig, so3

Calibration = Rig | RectifiedRig | Camera
Lookup = tuple[NDArray, NDArray]  # cv2.remap's maps: the source x and y of each rectified pixel

_MAX_TANGENT = math.tan(math.radians(58))  # further off the axis, a pinhole stretches too much
_MAX_PIXELS = 1_000_000  # larger images are downscaled, since more detail is not worth its time
_GRID_SIDE = 161  # the common field of view is found on a grid of rays with this side
_LOOKUP_STEP_PX = 4


@dataclass(frozen=True, eq=False)
class Rectification:
    """The mapping from the calibrated cameras to the pinhole ``camera``; see `rectification_of`."""

    calibrated: Camera  # the left one
    shape: tuple[int, ...]  # of its images
    camera: Camera
    rig: RectifiedRig | None  # None for a single camera
    rectified_from_left: Pose = field(default_factory=Pose.identity)
    lookups: tuple[Lookup, ...] = ()  # left and right; empty if the images are already rectified
    reduction: float = 1.0  # original pixels per rectified pixel

    @property
    def left_from_cam(self) -> Pose:
        """Rectified left from the trajectory's camera: the calibrated left, or KITTI's 0."""
        return self.rig.left_from_cam0 if self.rig else self.rectified_from_left

    def image(self, image: NDArray, side: int = 0) -> NDArray:
        """Rectify the left (0) or the right (1) image."""
        if not self.lookups:
            return image
        if self.reduction > 1.2:
            image = cv2.GaussianBlur(image, (0, 0), 0.4 * self.reduction)
        return cv2.remap(image, *self.lookups[side], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)

    def depth(self, depth: NDArray) -> NDArray:
        """Undistort a depth image, without interpolation, which would blur depth edges."""
        return cv2.remap(depth, *self.lookups[0], cv2.INTER_NEAREST) if self.lookups else depth

    def to_original(self, pixels: Array) -> Array:
        """Map (N, 2) rectified pixels back to the original left image."""
        if not self.lookups:
            return pixels
        rays = np.column_stack([pixels, np.ones(len(pixels))]) @ np.linalg.inv(self.camera.K).T
        return self.calibrated.project(rays @ self.rectified_from_left.rotation)

    def row_of(self, pixels: Array) -> Array:
        """(N,): each rectified pixel's sensor row, from -0.5 at the top to 0.5 at the bottom."""
        rows = pixels[:, 1]
        if self.lookups:
            down = self.lookups[0][1]
            x, y = (  # Unlike a clip, this also replaces NaN.
                np.fmin(np.fmax(one + 0.5, 0), side - 1).astype(np.intp)
                for one, side in zip(pixels.T, down.shape[::-1], strict=True)
            )
            rows = down[y, x].astype(float)
        return rows / self.shape[0] - 0.5


def rectification_of(calibration: Calibration, shape: tuple[int, ...]) -> Rectification:
    """The rectification of images of this (height, width). Its output has no blank border."""
    if isinstance(calibration, RectifiedRig):
        return Rectification(calibration.camera, shape, calibration.camera, calibration)
    if isinstance(calibration, Camera):
        cameras, rotations = [calibration], [np.eye(3)]
    else:
        cameras, rotations = (
            [calibration.left, calibration.right],
            _rectifying_rotations(calibration),
        )
    camera, size, reduction = cameras[0], shape, 1.0
    lookups: tuple[Lookup, ...] = ()
    if not _are_ideal(cameras, rotations) or math.prod(shape) > _MAX_PIXELS:
        camera, size = _common_pinhole(cameras, rotations, shape)
        lookups = tuple(_lookup(camera, size, *one) for one in zip(cameras, rotations, strict=True))
        reduction = cameras[0].focal_px / camera.focal_px
    rectified_from_left, rig = Pose(rotations[0], np.zeros(3)), None
    if isinstance(calibration, Rig):
        rig = RectifiedRig(
            camera, rectified_from_left, Pose(np.eye(3), (-calibration.baseline_m, 0, 0))
        )
    return Rectification(cameras[0], shape, camera, rig, rectified_from_left, lookups, reduction)


def _rectifying_rotations(rig: Rig) -> list[Array]:
    """The rotations that make both cameras parallel, with their x axes along the baseline."""
    left_from_right = rig.right_from_left.inverse()
    x = left_from_right.translation / rig.baseline_m
    forward = so3.exp(so3.log(left_from_right.rotation) / 2)[:, 2]
    y = np.cross(forward, x)
    if np.linalg.norm(y) < 0.5:
        raise InputError(
            "The calibration puts one camera in front of the other, not beside or above it. "
            "Check the translation between them."
        )
    y /= np.linalg.norm(y)
    left = np.array([x, y, np.cross(x, y)])
    return [left, left @ left_from_right.rotation]


def _are_ideal(cameras: list[Camera], rotations: list[Array]) -> bool:
    return all(
        not camera.has_distortion
        and np.allclose(camera.K, cameras[0].K, rtol=0, atol=1e-6)
        and np.allclose(rotation, np.eye(3), rtol=0, atol=1e-9)
        for camera, rotation in zip(cameras, rotations, strict=True)
    )


def _common_pinhole(
    cameras: list[Camera], rotations: list[Array], shape: tuple[int, ...]
) -> tuple[Camera, tuple[int, int]]:
    """A pinhole camera and image shape that cover only the cameras' common field of view."""
    focal = float(np.mean([np.diag(one.K)[:2] * (one.focal_px / one.K[0, 0]) for one in cameras]))
    extent = min(_MAX_TANGENT, 1.5 * max(shape) / focal)
    grid = np.linspace(-extent, extent, _GRID_SIDE)
    rays = np.dstack([*np.meshgrid(grid, grid), np.ones((_GRID_SIDE, _GRID_SIDE))]).reshape(-1, 3)
    pixels = np.hstack([one.project(rays @ R) for one, R in zip(cameras, rotations, strict=True)])
    last = np.tile(np.subtract(shape[::-1], 1), len(cameras))
    seen = ((pixels >= 0) & (pixels <= last)).all(axis=1).reshape(_GRID_SIDE, _GRID_SIDE)
    top, bottom, left, right = grid[_inner_box(seen)]
    area = (right - left) * (bottom - top)
    focal = min(focal, math.sqrt(min(_MAX_PIXELS, 1.5 * math.prod(shape)) / area))
    K = np.array([[focal, 0, -focal * left], [0, focal, -focal * top], [0, 0, 1]])
    return Camera.from_opencv(K), (int(focal * (bottom - top)) + 1, int(focal * (right - left)) + 1)


def _inner_box(seen: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The first and last row and column of a large rectangle in which ``seen`` is all true."""
    box = np.array([0, len(seen) - 1, 0, len(seen) - 1])
    while box[0] < box[1] and box[2] < box[3]:
        part = seen[box[0] : box[1] + 1, box[2] : box[3] + 1]
        fractions = [edge.mean() for edge in (part[0], part[-1], part[:, 0], part[:, -1])]
        if min(fractions) == 1:
            return box
        worst = int(np.argmin(fractions))
        box[worst] += -1 if worst % 2 else 1
    raise InputError(
        "By the calibration, the cameras have no view in common. Check that it is of images "
        "of this size, and the rotation between the cameras."
    )


def _lookup(pinhole: Camera, shape: tuple[int, ...], camera: Camera, rotation: Array) -> Lookup:
    """The remap tables. Distortion is smooth, so they are interpolated from a coarse grid."""
    step = _LOOKUP_STEP_PX
    rows, columns = (np.arange(-1, side // step + 2) * step + (step - 1) / 2 for side in shape)
    grid = np.dstack(np.meshgrid(columns, rows))
    pixels = camera.project(pinhole.unproject(grid.reshape(-1, 2)) @ rotation).reshape(grid.shape)
    fine = cv2.resize(np.nan_to_num(pixels, nan=-1).astype(np.float32), None, fx=step, fy=step)
    x, y = cv2.split(fine[step : step + shape[0], step : step + shape[1]])
    return x, y
