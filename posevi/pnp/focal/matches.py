"""The user's points and camera as the kernels take them, and the way back from a flat shot."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from posevi.estimation.method import Method
from posevi.geometry import Array, Camera, Mask, Pose
from posevi.pnp.focal.joint_descent import descend_jointly
from posevi.pnp.focal.reprojection import ERROR, FLAT_ZOOM, WEIGHT, U, V, Z, measure_errors

_SAMPLE = 255  # points, which give the centre and the size


class JointFit(NamedTuple):
    """Where a descent of pose and zoom ended."""

    shot: Array  # flat
    cost: float
    converged: bool
    pivot: Array  # in the camera's frame: the point that the derivatives turn about
    linearised: Array  # (8, 2, n)


class Matches:
    """The points, centred and scaled to about 1, and their pixels from the principal point.

    They are shuffled, so that the first few are a fair sample; ``order`` says which is which.
    Those of no weight are left out. A shot is flat, and holds for the scaled points.
    """

    def __init__(
        self, points3d: Array, points2d: Array, weights: Array, camera: Camera, seed: int
    ) -> None:
        self.order = np.random.default_rng(seed).permutation(np.flatnonzero(weights))
        self.rows = rows = np.vstack([points3d.T, points2d.T, weights]).take(self.order, axis=1)
        self.size, self.lens, self._given = len(self.order), camera._packed, camera

        sample = rows[:WEIGHT, :_SAMPLE]
        middle = np.sort(sample)[:, sample.shape[1] // 2]
        offsets = (sample - middle[:, None]) ** 2
        self._centre, self.unit = middle[: Z + 1], _typical_distance(offsets[: Z + 1])
        self.spread_px = _typical_distance(offsets[U:])
        """How far the pixels lie from their middle; all of the search's radii go by it."""
        rows[: Z + 1] = (rows[: Z + 1] - self._centre[:, None]) / self.unit
        rows[U : V + 1] -= camera.K[:2, 2:]

    def squared_errors(self, shot: Array) -> Array:
        errors = np.empty(self.size)
        measure_errors(self.rows, self.lens, shot, errors)
        return errors

    def fit(self, shot: Array, chosen: Mask, method: Method, loss: tuple[int, float]) -> JointFit:
        """Descend on the chosen points. ``loss`` is the index of one, and its scale."""
        rows, shot = self.rows.compress(chosen, axis=1), shot.copy()
        points, rotation, translation = rows[: Z + 1], shot[:9].reshape(3, 3), shot[9:FLAT_ZOOM]
        # Turning about the near points' mean disturbs the image least.
        seen = rotation @ points + translation[:, None]
        nearness = 1.0 / (np.einsum("ij,ij->j", seen, seen) + 1e-12)
        pivot = points @ nearness / nearness.sum()
        points -= pivot[:, None]
        translation += rotation @ pivot

        linearised, products = np.empty((ERROR + 1, 2, rows.shape[1])), np.empty((8, 8))
        outcome = descend_jointly(
            rows, self.lens, *loss, np.array(method, float), shot, linearised, products
        )
        seen_pivot = translation.copy()
        translation -= rotation @ pivot
        return JointFit(shot, *outcome, seen_pivot, linearised)

    def camera(self, shot: Array) -> Camera:
        K = self._given.K.copy()
        K[:2, :2] *= math.exp(shot[FLAT_ZOOM])
        return dataclasses.replace(self._given, K=K)

    def focal_px(self, shot: Array) -> float:
        return float(self._given.K[0, 0]) * math.exp(shot[FLAT_ZOOM])

    def pose(self, shot: Array) -> Pose:
        translation = self.unit * shot[9:FLAT_ZOOM] - shot[:9].reshape(3, 3) @ self._centre
        return Pose._from_flat(np.concatenate([shot[:9], translation]))

    def shot(self, pose: Pose, zoom: float) -> Array:
        return np.concatenate([pose._flat[:9], pose.apply(self._centre) / self.unit, [zoom]])


def _typical_distance(squared_offsets: Array) -> float:
    """The upper quartile, which neither strays nor a cluster decide; 1 if there is no spread."""
    squares = np.sort(squared_offsets.sum(axis=0))
    return math.sqrt(squares[3 * len(squares) // 4] or squares[-1] or 1.0)
