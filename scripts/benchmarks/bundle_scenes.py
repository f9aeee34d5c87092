"""Generated bundles of the shapes that users have, each with a perturbed start.

``noise`` is the size of that perturbation: in radians for the rotations, and as a fraction of the
viewing distance for the positions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from posevi.geometry import Array

FOCAL, HALF_WIDTH, HALF_HEIGHT = 800.0, 640.0, 400.0

Numbers = NDArray[np.intp]


class Scene(NamedTuple):
    """Pinhole views with their principal point at 0, and what they see."""

    rotations: Array  # (V, 3, 3), of cam_from_world
    centres: Array
    focals: Array
    points3d: Array
    view: Numbers
    point: Numbers
    points2d: Array

    @property
    def translations(self) -> Array:
        return -np.einsum("vij,vj->vi", self.rotations, self.centres)

    def in_cameras(self) -> Array:
        offsets = self.points3d[self.point] - self.centres[self.view]
        rows = self.rotations.transpose(1, 0, 2)
        return np.column_stack([np.einsum("nj,nj->n", row[self.view], offsets) for row in rows])

    def pixels(self) -> Array:
        seen = self.in_cameras()
        return self.focals[self.view, None] * seen[:, :2] / seen[:, 2:]

    def cost(self) -> float:
        return float(np.square(self.pixels() - self.points2d).sum())

    def keeping(self, rows: NDArray[np.bool_]) -> "Scene":
        """Only these observations, sorted by view, without the points that they see only once."""
        rows = rows & (np.bincount(self.point[rows], minlength=len(self.points3d)) > 1)[self.point]
        order = np.flatnonzero(rows)[np.argsort(self.view[rows], kind="stable")]
        kept = np.bincount(self.point[order], minlength=len(self.points3d)) > 0
        return self._replace(
            points3d=self.points3d[kept],
            view=self.view[order],
            point=(np.cumsum(kept) - 1)[self.point[order]],
            points2d=self.points2d[order],
        )


def _looking(directions: Array) -> Array:
    """Level views along ``directions``, in a world whose y points down."""
    forward = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    right = np.cross([0.0, 1.0, 0.0], forward)
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    return np.stack([right, np.cross(forward, right), forward], axis=1)


def _observed(
    rotations: Array,
    centres: Array,
    points3d: Array,
    view: Numbers,
    point: Numbers,
    noise: float,
    rng: np.random.Generator,
) -> Scene:
    """Observe the points with errors of 0.5 px, and then perturb the views and the points."""
    focals, blank = np.full(len(centres), FOCAL), np.empty((len(view), 0))
    scene = Scene(rotations, centres, focals, points3d, view, point, blank)
    pixels, depths = scene.pixels(), scene.in_cameras()[:, 2]
    inside = (depths > 1.0) & (np.abs(pixels) < (HALF_WIDTH, HALF_HEIGHT)).all(axis=1)
    scene = scene._replace(points2d=pixels + rng.normal(0, 0.5, pixels.shape)).keeping(inside)
    depths, nearest = scene.in_cameras()[:, 2], np.full(len(scene.points3d), np.inf)
    np.minimum.at(nearest, scene.point, depths)
    errors = Rotation.from_rotvec(rng.normal(0, noise, centres.shape)).as_matrix()
    return scene._replace(
        rotations=errors @ rotations,
        centres=centres + rng.normal(0, noise * np.percentile(nearest, 25), centres.shape),
        points3d=scene.points3d + rng.normal(0, noise, scene.points3d.shape) * nearest[:, None],
    )


def _tracks(middles: Numbers, lengths: Numbers) -> tuple[Numbers, Numbers]:
    """Tracks of consecutive views around each point's middle view. They may exceed the range."""
    point = np.repeat(np.arange(len(middles)), lengths)
    step = np.arange(len(point)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return (middles - lengths // 2)[point] + step, point


def _ahead(
    rotations: Array, centres: Array, views: Numbers, depths: Array, rng: np.random.Generator
) -> Array:
    """A point in the image of each of ``views``."""
    pixels = rng.uniform(-0.9, 0.9, (len(views), 2)) * (HALF_WIDTH, HALF_HEIGHT)
    rays = np.column_stack([pixels / FOCAL, np.ones(len(views))])
    return centres[views] + np.einsum("nji,nj->ni", rotations[views], rays * depths[:, None])


def object_scan(views: int, points: int, track: int, noise: float = 0.01, seed: int = 0) -> Scene:
    """Photographs from all round an object. Each point is seen from a few views anywhere."""
    rng = np.random.default_rng(seed)
    around, distance = rng.uniform(0, 2 * np.pi, views), rng.uniform(8, 14, (views, 1))
    centres = distance * np.column_stack(
        [np.sin(around), rng.normal(0, 0.2, views), np.cos(around)]
    )
    point = np.repeat(np.arange(points), 2 + rng.poisson(track - 2, points))
    point, view = np.divmod(np.unique(point * views + rng.integers(views, size=len(point))), views)
    rotations = _looking(rng.normal(0, 0.5, centres.shape) - centres)
    return _observed(rotations, centres, rng.uniform(-3, 3, (points, 3)), view, point, noise, rng)


def film_track(
    views: int, points: int, travel: float = 3.0, noise: float = 0.01, seed: int = 0
) -> Scene:
    """A hand-held shot: hundreds of frames of a few dozen markers, each tracked for a long time."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, views)
    centres = travel * np.column_stack([time, 0.05 * np.sin(7 * time), 0.4 * time**2])
    rotations = _looking(np.column_stack([0.2 - 0.5 * time, 0.05 * np.cos(5 * time), 0 * time + 1]))
    middles = np.linspace(0, views - 1, points).astype(int)
    view, point = _tracks(middles, rng.integers(views // 2, 2 * views, points))
    points3d = _ahead(rotations, centres, middles, rng.uniform(4, 20, points), rng)
    inside = (view >= 0) & (view < views)
    return _observed(rotations, centres, points3d, view[inside], point[inside], noise, rng)


def chain(
    views: int,
    points: int,
    track: int,
    sideways: bool = False,
    closed: bool = False,
    noise: float = 0.003,
    seed: int = 0,
) -> Scene:
    """A drive at one metre per frame. Its points, some far away, are tracked for a few frames."""
    rng, steps = np.random.default_rng(seed), np.arange(views)
    heading = 2 * np.pi * steps / views if closed else 0.6 * np.sin(steps / 40)
    along = np.column_stack([np.sin(heading), np.zeros(views), np.cos(heading)])
    centres = np.cumsum(along, axis=0)
    rotations = _looking(np.cross([0.0, 1.0, 0.0], along) if sideways else along)
    middles = np.sort(rng.integers(views, size=points))
    view, point = _tracks(middles, 2 + rng.poisson(track - 2, points))
    points3d = _ahead(rotations, centres, middles, 1 / rng.uniform(0.003, 1 / 8, points), rng)
    inside = closed | (view >= 0) & (view < views)
    view, point = view[inside] % views, point[inside]
    return _observed(rotations, centres, points3d, view, point, noise, rng)


SHAPES: dict[str, Callable[[], Scene]] = {
    "few views": lambda: object_scan(8, 10_000, 4),
    "collection": lambda: object_scan(400, 10_000, 6),
    "film track": lambda: film_track(500, 30),
    "short dolly": lambda: film_track(300, 25, travel=0.5),
    "drive": lambda: chain(300, 6_000, 6),
    "facade": lambda: chain(500, 6_000, 6, sideways=True),
    "loop": lambda: chain(300, 6_000, 6, closed=True),
    "tiny": lambda: object_scan(5, 150, 4),
}
