"""Points of one image whose depth is known, and their matches in another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera, Pose
from posevi.geometry.small import pose_jacobian
from posevi.vision.corners import nearest

CAUCHY_SIGMAS = 2.5  # the scale of the robust loss on matches, in standard deviations

_MIN_SIGMAS = 0.25  # of inverse depth: noise can put a point on the horizon beyond infinity


@dataclass(frozen=True)
class Landmarks:
    """N small planar pieces of the scene. Inverse depth, in 1/m, is what stereo measures evenly."""

    feature: NDArray[np.intp]  # (N,): which of the image's features each one is
    pixels: Array  # (N, 2)
    inverse_depth: Array  # (N,)
    slope: Array  # (N, 2): the change of inverse depth from one pixel to the next
    variance: Array  # (N,), of the inverse depth
    vertical_px: Array  # (N,): how far below its epipolar line the stereo match lay

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, chosen: NDArray) -> Landmarks:
        return Landmarks(*(column[chosen] for column in vars(self).values()))

    @staticmethod
    def at_infinity(pixels: Array) -> Landmarks:
        zeros = np.zeros(len(pixels))
        return Landmarks(np.arange(len(pixels)), pixels, zeros, 0 * pixels, zeros, zeros)

    @staticmethod
    def joined(parts: list[Landmarks]) -> Landmarks:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Landmarks(*map(np.concatenate, columns))

    def rays(self, camera: Camera) -> Array:
        """(N, 3), at depth 1. A quicker `Camera.unproject`, as the image is rectified."""
        (fx, skew, cx), (_, fy, cy), _ = camera.K.tolist()
        rays = np.ones((len(self), 3))
        rays[:, 1] = (self.pixels[:, 1] - cy) / fy
        rays[:, 0] = (self.pixels[:, 0] - cx - skew * rays[:, 1]) / fx
        return rays

    def points(self, camera: Camera) -> Array:
        """(N, 3), in the camera's frame."""
        least = _MIN_SIGMAS * np.sqrt(self.variance)
        return self.rays(camera) / np.maximum(self.inverse_depth, least)[:, None]

    def project(self, camera: Camera, cam_from_ref: Pose) -> Array:
        """The (N, 2) pixels after a motion; NaN behind the camera."""
        seen = camera.K @ cam_from_ref.rotation @ self.points(camera).T
        seen += (camera.K @ cam_from_ref.translation)[:, None]
        return np.transpose(seen[:2] / np.where(seen[2] > 0, seen[2], np.nan))

    def beside(self, pixels: Array) -> Landmarks:
        """Other (M, 2) pixels of the image, each on the plane of the landmark nearest to it."""
        near = self[nearest(self.pixels, pixels)]
        rise = np.sum(near.slope * (pixels - near.pixels), axis=1)
        rise = np.clip(rise, -np.abs(near.inverse_depth) / 2, np.abs(near.inverse_depth) / 2)
        feature, inverse_depth = np.arange(len(pixels)), near.inverse_depth + rise
        return replace(near, feature=feature, pixels=pixels, inverse_depth=inverse_depth)

    def seen_from(self, camera: Camera, cam_from_ref: Pose, pixels: Array) -> Landmarks:
        """The same landmarks in another view, which has them at ``pixels``."""
        rays = self.rays(camera) @ cam_from_ref.rotation[2]
        scale = 1 / (rays + self.inverse_depth * cam_from_ref.translation[2])
        inverse_depth, variance = self.inverse_depth * scale, self.variance * scale**4
        return replace(self, pixels=pixels, inverse_depth=inverse_depth, variance=variance)

    def predict(self, camera: Camera, cam_from_ref: Pose) -> tuple[Array, Array]:
        """The (N, 2) pixels and (N, 2, 2) patch warps after a motion; NaN behind the camera."""
        K = camera.K
        rotation, shift = K @ cam_from_ref.rotation @ np.linalg.inv(K), K @ cam_from_ref.translation
        seen = (
            self.pixels @ rotation[:, :2].T + rotation[:, 2] + self.inverse_depth[:, None] * shift
        )
        change = rotation[:, :2] + shift[:, None] * self.slope[:, None]
        depth_ratio = np.where(seen[:, 2:] > 1e-3, seen[:, 2:], np.nan)
        pixels = seen[:, :2] / depth_ratio
        return pixels, (change[:, :2] - pixels[:, :, None] * change[:, 2:]) / depth_ratio[:, None]


@dataclass(frozen=True)
class LandmarkMatches:
    """Landmarks of a reference image, and where another image shows them."""

    landmarks: Landmarks
    pixels: Array  # (N, 2)
    variance: Array  # (N,), of each coordinate in px²

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, chosen: NDArray) -> LandmarkMatches:
        return LandmarkMatches(self.landmarks[chosen], self.pixels[chosen], self.variance[chosen])

    def expected_variance(self, camera: Camera, cam_from_ref: Pose) -> Array:
        """(N,), of each coordinate's reprojection error in px²: the match's, plus the depth's."""
        shift = camera.K @ cam_from_ref.translation
        x, y = (shift[:2] - self.pixels * shift[2]).T  # for a unit of inverse depth, if it is small
        return self.variance + self.landmarks.variance * (x * x + y * y) / 2


def project_with_jacobians(
    K: Array, rays: Array, inverse_depth: Array
) -> tuple[Array, Array, Array]:
    """Project the points ``rays / inverse_depth`` through a pinhole. They may be at infinity.

    ``rays`` has the shape (N, 3). Returns the (2, N) pixels, their (3, 2, N) derivatives with
    respect to ``rays``, and their (6, 2, N) derivatives with respect to a small rotation and
    translation of the points.
    """
    point: Any = np.ascontiguousarray(rays.T)
    pixels = K[:2] @ point / point[2]
    by_ray = (K[:2].T[:, :, None] - K[2][:, None, None] * pixels) / point[2]
    by_rotation, by_translation = pose_jacobian(point, by_ray)
    return pixels, by_ray, np.concatenate([by_rotation, inverse_depth * by_translation])
