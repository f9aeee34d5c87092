"""Pictures of printed targets from a known pose, for the example, the tests and the benchmark.

The prints come from OpenCV's generators. The rays come from its lens models or from the published
formulas, so that the pictures do not depend on the code that they test.
"""

import functools
from typing import NamedTuple

import cv2
import numpy as np

from posevi import Pose
from posevi.vision.targets.families import dictionary_of

WHITE, BLACK = 225, 30


class Sheet(NamedTuple):
    """A print in the plane z = 0 of its own frame."""

    image: np.ndarray
    to_pixels: np.ndarray  # 2×3: from (x, y, 1) to the image
    world_from_sheet: Pose = Pose.identity()

    def at(self, world_from_sheet):
        return self._replace(world_from_sheet=world_from_sheet)

    def inverted(self):
        """The same print, white on black."""
        return self._replace(image=255 - self.image)


def marker_sheet(family, marker_id, side, border=1):
    dictionary, cell = dictionary_of(family), 24
    width = (dictionary.markerSize + 2 * border) * cell
    image = dictionary.generateImageMarker(marker_id, width, borderBits=border)
    image = np.pad(image, cell, constant_values=255)
    centre = (len(image) - 1) / 2
    return Sheet(image, np.array([[width / side, 0, centre], [0, -width / side, centre]]))


def chessboard_sheet(columns, rows, side):
    squares = np.indices((rows + 1, columns + 1)).sum(axis=0) % 2 * 255
    image = np.kron(squares, np.ones((60, 60))).astype(np.uint8)
    return _board(image, 60 / side, origin_px=60)


def circles_sheet(columns, rows, spacing, asymmetric=False):
    step = 80
    y, x = np.indices(((rows + 1) * step, (columns * (1 + asymmetric) + 1) * step)) + 0.5
    column, row = np.rint(x / step), np.rint(y / step)
    is_printed = (np.minimum(column, row) > 0) & (column <= columns * (1 + asymmetric))
    is_printed &= (row <= rows) & ((column + row) % (1 + asymmetric) == 0)
    outside = np.hypot(x - step * column, y - step * row) - step * (0.42 if asymmetric else 0.28)
    image = np.where(is_printed, 255 * (outside + 0.5).clip(0, 1), 255)
    return _board(image.astype(np.uint8), step / spacing, origin_px=step)


def charuco_sheet(columns, rows, side, marker_side, family, legacy=False, first_id=0):
    ids = first_id + np.arange(columns * rows // 2)
    board = cv2.aruco.CharucoBoard((columns, rows), side, marker_side, dictionary_of(family), ids)
    board.setLegacyPattern(legacy)
    return _board(board.generateImage((160 * columns, 160 * rows)), 160 / side, origin_px=0)


def gridboard_sheet(columns, rows, side, family, first_id=0):
    """Its gaps are a quarter of the side."""
    ids, dictionary = first_id + np.arange(columns * rows), dictionary_of(family)
    board = cv2.aruco.GridBoard((columns, rows), side, side / 4, dictionary, ids)
    gap = 6 * (dictionary.markerSize + 2)
    size = gap * (5 * columns - 1), gap * (5 * rows - 1)
    return _board(board.generateImage(size), 4 * gap / side, origin_px=0)


def aprilgrid_sheet(columns, rows, side):
    """Kalibr's: upright tags with wide borders, gaps of 0.3 of the side, and squares between."""
    tag, gap, dictionary = 100, 30, dictionary_of("36h11")
    y, x = np.indices((rows * (tag + gap) + gap, columns * (tag + gap) + gap)) % (tag + gap)
    image = np.where((x < gap) & (y < gap), 0, 255).astype(np.uint8)
    for row, column in np.ndindex(rows, columns):
        top, left = gap + (rows - 1 - row) * (tag + gap), gap + column * (tag + gap)
        drawn = dictionary.generateImageMarker(row * columns + column, tag, borderBits=2)
        image[top : top + tag, left : left + tag] = drawn[::-1, ::-1]
    image = np.pad(image, gap, constant_values=255)
    origin = 2 * gap - 0.5, len(image) - 2 * gap - 0.5
    return Sheet(image, np.column_stack([np.diag([tag / side, -tag / side]), origin]))


def _board(image, scale, origin_px):
    rim = image.shape[1] // 12
    origin = rim + origin_px - 0.5
    to_pixels = np.array([[scale, 0, origin], [0, scale, origin]])
    return Sheet(np.pad(image, rim, constant_values=255), to_pixels)


def looking_at(target, position, up=(0, 1, 0)):
    """cam_from_world for a camera at ``position``."""
    forward = np.subtract(target, position) / np.linalg.norm(np.subtract(target, position))
    right = np.cross(forward, up) / np.linalg.norm(np.cross(forward, up))
    return Pose(np.column_stack([right, np.cross(forward, right), forward]), position).inverse()


def photograph(
    sheets,
    cam_from_world,
    camera,
    size,
    blur_px=0.7,
    noise=2.0,
    seed=0,
    fineness=2,
    background=None,
):
    """A grey image, supersampled by the factor ``fineness``."""
    rays = _rays(camera, size, fineness)
    canvas = np.full(rays.shape[:2], 110, np.uint8)
    if background is not None:
        canvas = cv2.resize(background, canvas.shape[::-1])
    for sheet in sheets:
        pose = cam_from_world @ sheet.world_from_sheet
        from_plane = np.column_stack([pose.rotation[:, :2], pose.translation])
        to_sheet = np.vstack([sheet.to_pixels, (0, 0, 1)]) @ np.linalg.inv(from_plane)
        x, y, w = cv2.split(cv2.transform(rays, to_sheet))
        w[w <= 0] = 1e-9
        shrink = sheet.to_pixels[0, 0] * np.linalg.norm(pose.translation) / camera.focal_px
        ink = cv2.convertScaleAbs(sheet.image, alpha=(WHITE - BLACK) / 255, beta=BLACK)
        ink = cv2.GaussianBlur(ink, (0, 0), max(0.6 * shrink / fineness, 0.3))
        cv2.remap(ink, x / w, y / w, cv2.INTER_LINEAR, canvas, cv2.BORDER_TRANSPARENT)
    image = cv2.resize(canvas.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    image = cv2.GaussianBlur(image, (0, 0), blur_px)
    image += noise * np.random.default_rng(seed).standard_normal(image.shape, np.float32)
    return np.rint(image.clip(0, 255)).astype(np.uint8)


@functools.lru_cache(maxsize=4)
def _rays(camera, size, fineness):
    """Each sample's unit ray: exact at every eighth sample, and interpolated in between."""
    step = 8
    width, height = (-(-side * fineness // step) + 2 for side in size)
    grid = np.indices((height, width))[::-1].reshape(2, -1).T
    pixels = ((grid - 0.5) * step / fineness - 0.5)[:, None]
    rays = _directions(camera, pixels).reshape(height, width, 3)
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    fine = cv2.resize(rays.astype(np.float32), None, fx=step, fy=step)
    return fine[step : step + size[1] * fineness, step : step + size[0] * fineness].copy()


def _directions(camera, pixels):
    """(N, 3) rays of any length, for (N, 1, 2) pixels."""
    if camera.model in ("pinhole", "fisheye"):
        undistort = (cv2.fisheye if camera.model == "fisheye" else cv2).undistortPoints
        return np.column_stack(
            [undistort(pixels, camera.K, camera.dist)[:, 0], np.ones(len(pixels))]
        )
    xy = (pixels[:, 0] - camera.K[:2, 2]) @ np.linalg.inv(camera.K[:2, :2]).T
    angles, radius = np.radians(np.linspace(0, 110, 5000)), np.hypot(*xy.T) + 1e-12
    angle = np.interp(radius, published_radius(camera, angles), angles)
    return np.column_stack([xy * (np.sin(angle) / radius)[:, None], np.cos(angle)])


def published_radius(camera, angle):
    """The image radius, in units of fx, of a double-sphere or EUCM lens at an off-axis angle."""
    r, z = np.sin(angle), np.cos(angle)
    if camera.model == "eucm":
        alpha, beta = camera.dist
        return r / (alpha * np.sqrt(beta * r**2 + z**2) + (1 - alpha) * z)
    xi, alpha = camera.dist
    return r / (alpha * np.hypot(r, xi + z) + (1 - alpha) * (xi + z))
