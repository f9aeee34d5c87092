"""A quickly rendered room, as any camera sees it from any pose, with exact depths."""

import functools

import cv2
import numpy as np

from posevi import Camera, Pose, Rig

WIDTH, HEIGHT = 320, 240
CAMERA = Camera.from_opencv([[260, 0, 161], [0, 260, 118], [0, 0, 1]])
HALF_SIZE = np.array([2.0, 1.2, 2.5], np.float32)
_SIDE = 512  # of each wall's texture


def rig(left=CAMERA, right=CAMERA, turn=(0, 0, 0), offset=(-0.12, 0, 0)):
    return Rig(left, right, Pose.from_opencv(turn, offset))


def pose(turn_deg=(0, 0, 0), position=(0, 0, 0)):
    """world_from_cam."""
    return Pose.from_opencv(np.radians(turn_deg), position)


@functools.cache
def _walls(seed):
    """Six textures of blotches, one above the other."""
    rng, size = np.random.default_rng(seed), (_SIDE, 6 * _SIDE)
    layers = (rng.normal(size=(6 * cells, cells)).astype(np.float32) for cells in (128, 48, 16))
    noise = sum(cv2.resize(layer, size, interpolation=cv2.INTER_CUBIC) for layer in layers)
    return 128 + 100 * np.tanh(noise / 2)


@functools.cache
def _rays(camera, size):
    pixels = np.mgrid[: size[1], : size[0]][::-1].reshape(2, -1).T
    return np.nan_to_num(camera.rays(pixels), nan=1).astype(np.float32).reshape(*size[::-1], 3)


def render(world_from_cam, camera=CAMERA, size=(WIDTH, HEIGHT), *, sweep=None, seed=0):
    """The image and its depth. ``sweep`` is the turn while a rolling shutter reads the rows."""
    own = rays = _rays(camera, size)
    if sweep is not None:
        rows = np.linspace(-0.5, 0.5, size[1], dtype=np.float32)[:, None, None]
        rays = rays + rows * np.cross(np.float32(sweep), rays)
    rays = rays @ world_from_cam.rotation.T.astype(np.float32) + np.float32(1e-9)
    origin = world_from_cam.translation.astype(np.float32)
    to_walls = (np.copysign(HALF_SIZE, rays) - origin) / rays
    x, y, z = np.moveaxis(to_walls, 2, 0)
    reach = np.minimum(np.minimum(x, y), z)
    side, floor = x == reach, (y == reach) & (x != reach)
    x, y, z = np.moveaxis(origin + rays * reach[:, :, None], 2, 0)
    wall = np.where(side, x > 0, np.where(floor, 2 + (y > 0), 4 + (z > 0)))
    across, down = np.where(side, z, x) * 100, np.where(floor, z, y) * 100 + wall * _SIDE
    places = ((one + _SIDE / 2).astype(np.float32) for one in (across, down))
    return cv2.remap(_walls(seed), *places, cv2.INTER_LINEAR).astype(np.uint8), reach * own[:, :, 2]


def pair(world_from_cam, stereo, size=(WIDTH, HEIGHT)):
    right = world_from_cam @ stereo.right_from_left.inverse()
    return render(world_from_cam, stereo.left, size)[0], render(right, stereo.right, size)[0]


def errors(found, truth):
    """The largest distance in metres and angle in degrees, with both starting at the identity."""
    gaps = [(truth[0] @ a).inverse() @ b for a, b in zip(found, truth, strict=True)]
    return max(np.linalg.norm(gap.translation) for gap in gaps), max(gap.angle_deg for gap in gaps)
