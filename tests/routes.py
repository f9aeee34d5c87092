"""Quickly rendered streets for tests of loop closing: a closed route, and one that only seems so.

The world's axes are those of a level camera on the first street: x right, y down and z ahead.
Each street has such a frame, with its origin on the centre line where the street starts.
"""

import cv2
import numba
import numpy as np
from scipy.ndimage import gaussian_filter1d

from posevi import Camera, Pose, Rig

SIZE = (480, 270)
CAMERA = Camera.from_opencv([[300, 0, 241], [0, 300, 133], [0, 0, 1]])
RIG = Rig(CAMERA, CAMERA, Pose(np.eye(3), (-0.5, 0, 0)), SIZE)
_WRONG = Camera.from_opencv([[302, 0, 241], [0, 302, 133], [0, 0, 1]], [0.005, 0, 0, 0])
WRONG_RIG = Rig(_WRONG, _WRONG, RIG.right_from_left, SIZE)  # makes odometry drift

_HALF_WIDTH_M, _WALL_M, _CAMERA_HEIGHT_M = 4.0, 6.0, 1.6
_TEXELS_A_METRE = 25
_ROUNDING_M = 5.0  # the standard deviation of the Gaussian that smooths the centre line
_CUT_M = 0.63 * _ROUNDING_M  # how much that shortens the path at a corner
_SAMPLE_M = 0.05
_SKY, _SKY_LEVEL = -1, 215.0


def loop(length_m, overlap_m=30.0, seed=0):
    """Once around a block, from 60 m up, and ``overlap_m`` on along its own start."""
    half_m = length_m / 2 + 2 * _CUT_M
    streets = [(share * half_m, 1, i) for i, share in enumerate((0.6, 0.4, 0.6, 0.4))]
    return Route(streets, 0.3 * half_m, length_m + overlap_m, seed, closed=True)


def lookalikes(count=3, street_m=50.0, between_m=30.0, seed=0):
    """``count`` identical streets with distinct ones between. It never returns to a place."""
    streets = []
    for i in range(count):
        streets += [(between_m, -1, i + 1), (street_m, 1, 0)]
    streets.append((between_m, -1, count + 1))
    # The path has a first and a last half of a distinct street.
    return Route(streets, between_m / 2, count * (street_m + between_m - 2 * _CUT_M), seed)


class Route:
    """Streets between walls, and a camera's path along them.

    ``streets`` has each one's length, the right-angled turn at its end (1 for right and -1 for
    left) and its texture's number. Streets with the same number look alike. The path starts
    ``start_m`` along the first street.
    """

    def __init__(self, streets, start_m, length_m, seed=0, closed=False):
        self.length_m, self._closed = length_m, closed
        world_from_street = [Pose.identity()]
        for metres, turn, _ in streets:
            corner = Pose.from_opencv((0, turn * np.pi / 2, 0), (0, 0, metres))
            world_from_street.append(world_from_street[-1] @ corner)
        self._street_from_world = np.array([one.inverse().matrix for one in world_from_street[:-1]])

        lengths, turns, numbers = map(np.array, zip(*streets, strict=True))
        spans = [lengths[numbers == i].max() + 2 * _HALF_WIDTH_M for i in range(numbers.max() + 1)]
        offsets = np.cumsum([0, *spans])[numbers] + _HALF_WIDTH_M
        self._streets = np.c_[lengths, np.roll(turns, 1), turns, offsets]
        self._sums = _summed(_texture(sum(spans), np.random.default_rng(seed)))

        ends = np.cumsum([0, *lengths])
        corners = np.array([one.translation for one in world_from_street])
        along = np.linspace(0, ends[-1], round(ends[-1] / _SAMPLE_M), endpoint=False)
        line = np.column_stack([np.interp(along, ends, axis) for axis in corners.T])
        mode = "wrap" if closed else "nearest"
        line = gaussian_filter1d(line, _ROUNDING_M / _SAMPLE_M, axis=0, mode=mode)
        line = np.roll(line, -round(start_m / _SAMPLE_M), axis=0)
        laps = int(length_m / (ends[-1] - len(streets) * _CUT_M)) + 2 if closed else 1
        self._line = np.tile(line, (laps, 1))
        steps = np.diff(self._line, axis=0)
        self._line, self._headings = self._line[:-1], np.unwrap(np.arctan2(*steps[:, ::2].T))
        self._distances = np.cumsum(np.r_[0, np.linalg.norm(steps[:-1], axis=1)])

    def pose(self, distance_m):
        """world_from_cam. It weaves and sways, so that a second lap does not repeat the first."""
        heading, *position = (
            np.interp(distance_m, self._distances, one) for one in (self._headings, *self._line.T)
        )
        waves = np.sin(distance_m / np.array([1.3, 5.9, 2.1, 7.7, 1.7]))
        sway = Pose.from_opencv(waves[:3] * (0.008, 0.03, 0.008), (*waves[3:] * (0.5, 0.03), 0))
        return Pose.from_opencv((0, heading, 0), position) @ sway

    def distances(self, step_m=1.0, turn_deg=4.0):
        """Where a car takes its frames: ``step_m`` apart, but slower so as to turn no faster."""
        turns = np.degrees(np.diff(self._headings))
        frames = np.cumsum(np.r_[0, np.hypot(np.diff(self._distances) / step_m, turns / turn_deg)])
        last = np.interp(self.length_m, self._distances, frames)
        return np.interp(np.arange(last), frames, self._distances)

    def poses(self, step_m=1.0, turn_deg=4.0):
        return [self.pose(distance) for distance in self.distances(step_m, turn_deg)]

    def render(self, world_from_cam, camera=CAMERA, size=SIZE):
        """The image of a camera without distortion, and its depth, which is 0 for the sky."""
        street_from_cam = self._street_from_world @ world_from_cam.matrix
        x, z = street_from_cam[:, (0, 2), 3].T
        lengths, before, after, _ = self._streets.T
        inside = (
            (abs(x) < _HALF_WIDTH_M) & (z > before * x - 1e-9) & (z < lengths - after * x + 1e-9)
        )
        assert inside.any() and not camera.has_distortion
        views = street_from_cam[:, :3].copy()
        views[:, :, :3] = views[:, :, :3] @ np.linalg.inv(camera.K)
        return _render(views, self._streets, inside.argmax(), self._closed, self._sums, *size)

    def pair(self, world_from_cam, rig=RIG):
        world_from_right = world_from_cam @ rig.right_from_left.inverse()
        left = self.render(world_from_cam, rig.left, rig.size)[0]
        return left, self.render(world_from_right, rig.right, rig.size)[0]


def _texture(length_m, rng):
    """Overlapping quadrilaterals of many sizes. A row crosses both walls and the ground."""
    metres = np.array([length_m, 2 * (_WALL_M + _HALF_WIDTH_M)])
    shape = np.ceil(metres * _TEXELS_A_METRE).astype(int)
    texture = np.full(shape, 128, np.uint8)
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    for radius, coverage in ((40, 3.0), (20, 0.6), (10, 0.4), (5, 0.25), (2.5, 0.08)):
        count = round(coverage * texture.size / (2 * radius) ** 2)
        outlines = radius * (square * rng.uniform(0.5, 1.5, (count, 1, 2)))
        outlines += (
            rng.normal(0, 0.3 * radius, (count, 4, 2)) + rng.random((count, 1, 2)) * shape[::-1]
        )
        for outline, level in zip(
            outlines.astype(np.int32), rng.uniform(20, 235, count), strict=True
        ):
            cv2.fillConvexPoly(texture, outline, float(level))
    return cv2.GaussianBlur(texture, (0, 0), 0.6)


def _summed(texture):
    """The summed-area table of the levels less 128, which keeps the sums small."""
    sums = np.zeros(np.add(texture.shape, 1), np.int32)
    np.subtract(texture, 128, out=sums[1:, 1:], dtype=np.int32)
    return np.cumsum(np.cumsum(sums, axis=0, out=sums), axis=1, out=sums)


_OPTIONS = {"error_model": "numpy", "fastmath": True}
_inlined = numba.njit(forceinline=True, _nrt=False, **_OPTIONS)


@numba.njit(cache=True, nogil=True, **_OPTIONS)
def _render(views, streets, street, closed, sums, width, height):
    """``views`` takes a pixel (u, v, 1) to its ray in each street, and has the camera's centre."""
    image, depths = np.empty((height, width), np.uint8), np.empty((height, width), np.float32)
    surfaces, footprints = np.empty((height, width), np.int32), np.empty((4, width))
    for v in range(height):  # Two short loops over a row are faster than one long one.
        for u in range(width):
            surfaces[v, u], depths[v, u], footprint = _trace(views, streets, street, closed, u, v)
            footprints[0, u], footprints[1, u], footprints[2, u], footprints[3, u] = footprint
        for u in range(width):
            footprint = footprints[0, u], footprints[1, u], footprints[2, u], footprints[3, u]
            image[v, u] = _level(sums, surfaces[v, u], footprint) + 0.5
    for v in range(1, height - 1):  # The borders between surfaces are supersampled.
        for u in range(1, width - 1):
            if surfaces[v - 1, u] != surfaces[v + 1, u] or surfaces[v, u - 1] != surfaces[v, u + 1]:
                level = 0.0
                for i in range(8):
                    x, y = u + (i - 3.5) / 8, v + (3 * i % 8 - 3.5) / 8
                    surface, _, footprint = _trace(views, streets, street, closed, x, y)
                    level += _level(sums, surface, footprint)
                image[v, u] = level / 8 + 0.5
    return image, depths


@_inlined
def _trace(views, streets, street, closed, u, v):
    """The street that a pixel shows, its depth, and its footprint's centre and size on the texture.

    A street ends at the diagonal of each corner, so it is convex, and a ray that leaves it there
    goes on in the next.
    """
    for _ in range(len(streets)):
        view, (length, before, after, offset) = views[street], streets[street]
        dx = view[0, 0] * u + view[0, 1] * v + view[0, 2] + 1e-12
        dy = view[1, 0] * u + view[1, 1] * v + view[1, 2] + 1e-12
        dz = view[2, 0] * u + view[2, 1] * v + view[2, 2]
        to_wall = (np.copysign(_HALF_WIDTH_M, dx) - view[0, 3]) / dx
        to_level = (_CAMERA_HEIGHT_M - (0.0 if dy > 0 else _WALL_M) - view[1, 3]) / dy
        depth = min(to_wall, to_level)
        x, y, z = view[0, 3] + depth * dx, view[1, 3] + depth * dy, view[2, 3] + depth * dz
        if before * x <= z <= length - after * x:
            break
        street += 1 if z > before * x else -1
        if not (closed or 0 <= street < len(streets)):
            return _SKY, 0.0, (0.0, 0.0, 0.0, 0.0)
        street %= len(streets)
    on_wall = to_wall < to_level
    if not on_wall and dy < 0:
        return _SKY, 0.0, (0.0, 0.0, 0.0, 0.0)

    normal, across = (0, 1) if on_wall else (1, 0)
    inverse, slope = (1 / dx, dy) if on_wall else (1 / dy, dx)
    long = wide = 0.0
    for axis in range(2):  # how far the point moves on the surface for a step of one pixel
        nearer = view[normal, axis] * inverse
        long += (view[2, axis] - nearer * dz) ** 2
        wide += (view[across, axis] - nearer * slope) ** 2
    across_m = x + np.copysign(_CAMERA_HEIGHT_M - y, x) + _HALF_WIDTH_M + _WALL_M
    return street, depth, (z + offset, across_m, depth * np.sqrt(long), depth * np.sqrt(wide))


@_inlined
def _level(sums, surface, footprint):
    """The texture's mean over a footprint, which prevents aliasing at any distance and angle."""
    if surface == _SKY:
        return _SKY_LEVEL
    top, bottom = _span(footprint[0], footprint[2], sums.shape[0])
    left, right = _span(footprint[1], footprint[3], sums.shape[1])
    total = _sum_to(sums, bottom, right) - _sum_to(sums, bottom, left)
    total -= _sum_to(sums, top, right) - _sum_to(sums, top, left)
    return 128 + total / ((bottom - top) * (right - left))


@_inlined
def _span(centre_m, width_m, count):
    """An interval in texels, at least one wide, that lies inside a table of ``count`` entries."""
    centre, half = centre_m * _TEXELS_A_METRE, max(width_m * _TEXELS_A_METRE, 1.0) / 2
    start = min(max(centre - half, 0.0), count - 2.0)
    return start, min(max(centre + half, start + 0.5), count - 1.001)


@_inlined
def _sum_to(sums, row, column):
    i, j = numba.uint32(row), numba.uint32(column)
    k, m = numba.uint32(i + 1), numba.uint32(j + 1)
    upper = sums[i, j] + (column - j) * (sums[i, m] - sums[i, j])
    lower = sums[k, j] + (column - j) * (sums[k, m] - sums[k, j])
    return upper + (row - i) * (lower - upper)
