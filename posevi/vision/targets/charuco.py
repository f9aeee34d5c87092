"""A ChArUco board's corners, found from its markers.

Positions on the board, called places here, are measured in squares from its top-left corner, with y
down.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.vision.targets.chessboard import refine_saddle, saddle_contrast
from posevi.vision.targets.markers import SeenMarker
from posevi.vision.targets.renditions import Grey, is_inside

_CLOCKWISE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
_TOLERANCE = 0.3  # the largest distance, in squares, between a marker and its place on the board
# A corner is predicted from this many markers, of which the nearest must be within this many
# squares.
_NEIGHBOURS, _NEARBY = 4, 2.0
_MAX_COLUMNS = 40


@dataclass(frozen=True)
class Pattern:
    columns: int
    rows: int
    marker_side: float  # in squares
    legacy: bool = False  # the first square is white, as before OpenCV 4.6 for an even row count
    turned: bool = False  # the markers are rotated by 180°, as some generators draw AprilTags

    def marker_corners(self) -> Array:
        """The (markers, 4, 2) corners of the markers on the board, indexed by id."""
        y, x = np.indices((self.rows, self.columns))
        centres = np.stack([x, y], axis=-1)[(x + y + self.legacy) % 2 == 1] + 0.5
        return centres[:, None] + _CLOCKWISE * self.marker_side * (-1 if self.turned else 1)


class Placed(NamedTuple):
    """The detected markers whose positions agree with a board's pattern."""

    pattern: Pattern
    places: Array  # (markers, 4, 2) on the board
    pixels: Array  # the same in the picture
    rays: Array  # (markers, 4, 3): their directions from the camera


def place_markers(markers: list[SeenMarker], pattern: Pattern, camera: Camera) -> Placed:
    """Match the markers to ``pattern``.

    Its legacy form, or a pattern of another width, is chosen instead if more markers fit that.
    """
    ids = np.array([marker.id for marker in markers], int)
    pixels = np.reshape([marker.corners for marker in markers], (-1, 4, 2))
    rays = camera.rays(pixels.reshape(-1, 2)).reshape(-1, 4, 3)
    in_range = np.isfinite(rays).all(axis=(1, 2))

    def placed_on(candidate: Pattern) -> Placed:
        corners = candidate.marker_corners()
        known = np.flatnonzero((ids < len(corners)) & in_range)
        kept = known[_fit_one_plane(rays[known], corners[ids[known]])]
        return Placed(candidate, corners[ids[kept]], pixels[kept], rays[kept])

    def best_of(candidates: list[Pattern]) -> Placed:
        forms = (replace(c, legacy=legacy) for c in candidates for legacy in (False, True))
        return max(map(placed_on, forms), key=lambda placed: len(placed.places))

    best = best_of([pattern, replace(pattern, turned=True)])
    if len(best.places) >= 0.9 * len(markers):
        return best
    squares = 2 * int(ids.max()) + 2
    widths = (columns for columns in range(2, _MAX_COLUMNS) if columns != pattern.columns)
    other = best_of([replace(pattern, columns=n, rows=-(-squares // n)) for n in widths])
    return other if len(other.places) > len(best.places) + 1 else best


def find_corners(image: Grey, placed: Placed, camera: Camera) -> tuple[Array, Array]:
    """The (N, 2) places and pixels of the inner corners that are clearly visible."""
    pattern, centres = placed.pattern, placed.places.mean(axis=1)
    margin = (1 - pattern.marker_side) / 2  # the width of the white between a corner and a marker
    found = []
    for place in np.indices((pattern.rows - 1, pattern.columns - 1))[::-1].reshape(2, -1).T + 1.0:
        distances = np.linalg.norm(centres - place, axis=1)
        near = np.argsort(distances, kind="stable")[:_NEIGHBOURS]
        if not len(near) or distances[near[0]] > (_NEARBY if len(near) > 1 else 1.0):
            continue
        around = place + np.array([(0, 0), (margin, 0), (0, margin)])
        guess, *ends = camera.project(_rays_to(around, placed.places[near], placed.rays[near]))
        if not (is_inside(image, guess, 3) and np.isfinite(ends).all()):
            continue
        along_x, along_y = steps = np.array(ends) - guess
        margin_px = abs(np.linalg.det(steps)) / np.linalg.norm(steps, axis=1).max()
        pixel = refine_saddle(image, guess, 0.8 * margin_px)
        sign = 1 if (place.sum() + pattern.legacy) % 2 == 0 else -1
        contrast = sign * saddle_contrast(image, pixel[None], along_x / 2, along_y / 2)[0]
        # cornerSubPix returns its start unchanged when it fails.
        if contrast > 0 and not np.array_equal(pixel, guess.astype(np.float32)):
            found.append((*place, *pixel, contrast))
    rows = np.reshape(found, (-1, 5))
    clear = rows[rows[:, 4] > np.median(rows[:, 4]) / 4] if found else rows
    return clear[:, :2], clear[:, 2:4]


def _fit_one_plane(rays: Array, places: Array) -> NDArray[np.intp]:
    """The indices of the largest set of markers that one homography maps to their places."""
    if len(rays) < 2:
        return np.arange(len(rays))
    homography, fits = cv2.findHomography(
        _flattened(rays)[0], places.reshape(-1, 2), cv2.RANSAC, _TOLERANCE, maxIters=200
    )
    if homography is None:
        return np.arange(0)
    return np.flatnonzero(fits.reshape(-1, 4).all(axis=1))


def _rays_to(places: Array, known_places: Array, known_rays: Array) -> Array:
    """The rays to (N, 2) places, from the homography that fits the known places and rays."""
    flat, axes = _flattened(known_rays)
    homography, _ = cv2.findHomography(known_places.reshape(-1, 2), flat)
    if homography is None:
        return np.full((len(places), 3), np.nan)
    mapped = cv2.perspectiveTransform(places[None], homography)[0]
    return np.column_stack([mapped, np.ones(len(places))]) @ axes


def _flattened(rays: Array) -> tuple[Array, Array]:
    """Project rays into a virtual pinhole camera that looks along their mean direction.

    Returns the (N, 2) image points, and that camera's axes as rows.
    """
    rays = rays.reshape(-1, 3)
    axes = np.linalg.svd(rays.mean(axis=0, keepdims=True))[2][::-1]
    axes = axes * np.sign(axes[2] @ rays.mean(axis=0))
    turned = rays @ axes.T
    return turned[:, :2] / turned[:, 2:], axes
