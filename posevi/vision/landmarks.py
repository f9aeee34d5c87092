"""Landmarks, which are image points with a known depth, and their matches in another image."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera, Pose
from posevi.geometry.small import apply, combine, mat3, pose_jacobian, vec3
from posevi.runtime.compiling import compiled
from posevi.vision.corners import nearest

ISOTROPIC = np.array([1.0, 0.0, 1.0])  # the xx, xy and yy of a pixel's unit covariance
CAUCHY_SIGMAS = 2.5  # the scale of the robust loss on matches, in standard deviations

# Inverse depth is clamped to at least this many standard deviations, because noise can make it
# negative for a point on the horizon.
_MIN_SIGMAS = 0.25


@dataclass(frozen=True)
class Landmarks:
    """N small planar patches of the scene, as one image sees them.

    Depth is stored as inverse depth, in 1/m, because stereo measures that with the same noise at
    every distance.
    """

    feature: NDArray[np.intp]  # (N,): the index of each landmark among the image's features
    pixels: Array  # (N, 2)
    inverse_depth: Array  # (N,)
    slope: Array  # (N, 2): the gradient of the inverse depth, per pixel
    variance: Array  # (N,): the variance of the inverse depth
    vertical_px: Array  # (N,): how far below its epipolar line the stereo match lay

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, chosen: NDArray) -> Landmarks:
        rows = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        return Landmarks(*(column.take(rows, 0) for column in vars(self).values()))

    @staticmethod
    def at_infinity(pixels: Array) -> Landmarks:
        zeros = np.zeros(len(pixels))
        return Landmarks(np.arange(len(pixels)), pixels, zeros, 0 * pixels, zeros, zeros)

    @staticmethod
    def joined(parts: list[Landmarks]) -> Landmarks:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Landmarks(*map(np.concatenate, columns))

    def renumbered(self) -> Landmarks:
        return replace(self, feature=np.arange(len(self)))

    def rays(self, camera: Camera) -> Array:
        """The (N, 3) rays with z = 1.

        This is `Camera.unproject` for a rectified image, but faster.
        """
        (fx, skew, cx), (_, fy, cy), _ = camera.K.tolist()
        rays = np.ones((len(self), 3))
        rays[:, 1] = (self.pixels[:, 1] - cy) / fy
        rays[:, 0] = (self.pixels[:, 0] - cx - skew * rays[:, 1]) / fx
        return rays

    def points(self, camera: Camera) -> Array:
        """The (N, 3) points in the camera's frame."""
        least = _MIN_SIGMAS * np.sqrt(self.variance)
        return self.rays(camera) * (1 / np.maximum(self.inverse_depth, least))[:, None]

    def project(self, camera: Camera, cam_from_ref: Pose) -> Array:
        """The (N, 2) pixels in a camera at ``cam_from_ref``; NaN for points behind it."""
        seen = camera.K @ cam_from_ref.rotation @ self.points(camera).T
        seen += (camera.K @ cam_from_ref.translation)[:, None]
        return np.transpose(seen[:2] / np.where(seen[2] > 0, seen[2], np.nan))

    def beside(self, pixels: Array) -> Landmarks:
        """Landmarks at other (M, 2) pixels, each on the plane of the nearest landmark."""
        near = self[nearest(self.pixels, pixels)]
        rise = np.sum(near.slope * (pixels - near.pixels), axis=1)
        rise = np.clip(rise, -np.abs(near.inverse_depth) / 2, np.abs(near.inverse_depth) / 2)
        return replace(near, pixels=pixels, inverse_depth=near.inverse_depth + rise)

    def seen_from(self, camera: Camera, cam_from_ref: Pose, pixels: Array) -> Landmarks:
        """The same landmarks in the frame of another camera, which sees them at ``pixels``."""
        rays = self.rays(camera) @ cam_from_ref.rotation[2]
        scale = 1 / (rays + self.inverse_depth * cam_from_ref.translation[2])
        inverse_depth, variance = self.inverse_depth * scale, self.variance * scale**4
        return replace(self, pixels=pixels, inverse_depth=inverse_depth, variance=variance)

    def predict(self, camera: Camera, cam_from_ref: Pose) -> tuple[Array, Array]:
        """Like `project`, but also return the (N, 2, 2) affine warp of each patch."""
        K, found = camera.K, np.empty((len(self), 2, 3))
        mapping = K @ cam_from_ref.rotation @ np.linalg.inv(K), K @ cam_from_ref.translation
        pixels, slope = np.ascontiguousarray(self.pixels), np.ascontiguousarray(self.slope)
        _predict(
            np.append(*mapping), pixels, np.ascontiguousarray(self.inverse_depth), slope, found
        )
        return found[:, :, 2], found[:, :, :2]


@compiled
def _predict(
    mapping: Array, pixels: Array, inverse_depth: Array, slope: Array, found: Array
) -> None:
    """Write each patch's 2×3 affine map. ``mapping`` is ``K R K⁻¹`` by rows, then ``K t``."""
    homography, shift = mat3(mapping, 0), vec3(mapping, 9)
    for n in range(len(found)):
        turned = apply(homography, (pixels[n, 0], pixels[n, 1], 1.0))
        seen = combine(1.0, turned, inverse_depth[n], shift)
        scale = 1.0 / seen[2] if seen[2] > 1e-3 else math.nan
        for i in range(2):
            found[n, i, 2] = pixel = scale * seen[i]
            for j in range(2):
                change = homography[i][j] + shift[i] * slope[n, j]
                found[n, i, j] = scale * (
                    change - pixel * (homography[2][j] + shift[2] * slope[n, j])
                )


@dataclass(frozen=True)
class LandmarkMatches:
    """Landmarks of a reference image, and the pixels where another image shows them."""

    landmarks: Landmarks
    pixels: Array  # (N, 2)
    covariance: Array  # (N, 3): xx, xy and yy of each pixel, in px²

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, chosen: NDArray) -> LandmarkMatches:
        rows = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        pixels, covariance = self.pixels.take(rows, 0), self.covariance.take(rows, 0)
        return LandmarkMatches(self.landmarks[rows], pixels, covariance)

    @property
    def variance(self) -> Array:
        """(N,): the mean variance of the two coordinates. It is very large on a straight edge."""
        return (self.covariance[:, 0] + self.covariance[:, 2]) / 2

    def expected_variance(self, camera: Camera, cam_from_ref: Pose) -> Array:
        """The (N,) variances, in px², of each coordinate of the reprojection error.

        Each is the variance of the match plus what the depth's variance adds under this motion.
        """
        shift = camera.K @ cam_from_ref.translation
        # This is how far a pixel moves per unit of inverse depth, to first order.
        x, y = (shift[:2] - self.pixels * shift[2]).T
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
