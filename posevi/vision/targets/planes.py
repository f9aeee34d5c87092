"""Where the places on a flat target are in the picture, from some that are known."""

import numpy as np

from posevi.geometry import Array, Camera

_MAX_NEIGHBOURS = 256


class Plane:
    """The homography from (N, 2) places to the rays of their pixels. It needs four or more.

    Rays make it hold for any lens. If the calibration has none for a pixel, it is ignored.
    """

    def __init__(self, places: Array, pixels: Array, camera: Camera) -> None:
        rays = camera.rays(pixels)
        if not np.isfinite(rays).all():
            camera = Camera.from_opencv(camera.K)
            rays = camera.rays(pixels)
        self._camera, self._places, self._pixels = camera, places, pixels
        # Fit in a virtual pinhole camera that faces the target, with both sides centred.
        z = rays.sum(axis=0)
        x = np.array([z[2], 0.0, -z[0]]) + 1e-9
        axes = np.array([x, (z[1] * x[2], z[2] * x[0] - z[0] * x[2], -z[1] * x[0]), z])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        turned, self._centre = rays @ axes.T, places.mean(axis=0)
        flat, source = turned[:, :2] / turned[:, 2:], self._homogeneous(places)
        design = np.zeros((len(places), 2, 9))
        design[:, 0, :3] = design[:, 1, 3:6] = source
        design[..., 6:] = -flat[..., None] * source[:, None]
        normal = design.reshape(-1, 9).T @ design.reshape(-1, 9)
        terms = np.linalg.solve(normal[:8, :8] + 1e-14 * np.eye(8), -normal[:8, 8])
        self._to_rays = axes.T @ np.append(terms, 1.0).reshape(3, 3)

    def project(self, places: Array) -> Array:
        """The pixels of places of shape (..., 2), by the homography alone."""
        rays = self._homogeneous(places.reshape(-1, 2)) @ self._to_rays.T
        return self._camera.project(rays).reshape(places.shape)

    def predict(self, places: Array) -> Array:
        """Like `project`, plus the errors of the nearest known places, for a poor calibration.

        ``places`` is (N, K, 2), and the K places of each row lie close together.
        """
        some = slice(None, None, -(-len(self._places) // _MAX_NEIGHBOURS))
        known = self._places[some]
        errors = np.nan_to_num(self._pixels[some] - self.project(known))
        weights = (abs((places[:, 0] @ (1, 1j))[:, None] - known @ (1, 1j)) ** 2 + 0.05) ** -2
        corrections = np.einsum("nk,kj->nj", weights, errors) / weights.sum(axis=1, keepdims=True)
        return self.project(places) + corrections[:, None]

    def places_at(self, pixels: Array) -> Array:
        """The inverse of `project`."""
        mapped = self._camera.rays(pixels.reshape(-1, 2)) @ np.linalg.pinv(self._to_rays).T
        with np.errstate(all="ignore"):
            return (mapped[:, :2] / mapped[:, 2:] + self._centre).reshape(pixels.shape)

    def _homogeneous(self, places: Array) -> Array:
        points = np.ones((len(places), 3))
        points[:, :2] = places - self._centre
        return points
