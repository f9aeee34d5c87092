"""Panels: the flat, convex, textured polygons that the street is made of."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import cv2
import numpy as np
from numpy.typing import ArrayLike

from posevi.datasets.demo.paint import Canvas
from posevi.formats.images import Image
from posevi.geometry import Array, Pose


@dataclass(frozen=True, eq=False)
class Texture:
    """A texture of one or three channels, with cached smaller copies (anisotropic mipmaps)."""

    pixels: Image
    _shrunk: dict[tuple[int, int], Image] = field(default_factory=dict, init=False)

    def at_most(self, columns: float, rows: float) -> Image:
        """The largest copy that has at most this many columns and rows.

        Each side is halved a whole number of times.
        """
        height, width = self.pixels.shape[:2]
        size = _halved(width, columns), _halved(height, rows)
        if size not in self._shrunk:
            shrunk = cv2.resize(self.pixels, size, interpolation=cv2.INTER_AREA)
            self._shrunk[size] = np.asarray(shrunk, np.uint8)
        return self._shrunk[size]


def _halved(length: int, limit: float) -> int:
    while length > max(limit, 1):
        length = (length + 1) // 2
    return length


@dataclass(frozen=True, eq=False)
class Panel:
    """The texture's point (a, b), from (0, 0) top left to (1, 1), lies at ``frame @ (a, b, 1)``."""

    corners: Array  # (K, 3)
    frame: Array
    colour: Texture
    alpha: Texture | None  # the opacity of a cut-out, which is visible from both sides
    darkens: bool = False  # multiplies what lies behind it, as a shadow does

    @classmethod
    def of(cls, corners: ArrayLike, canvas: Canvas, darkens: bool = False) -> Panel:
        """Make a panel.

        Corners run anticlockwise, seen from outside, starting at the bottom left.
        """
        points = np.array(corners, float)
        right = _unit(points[1] - points[0])
        rising = points[-1] - points[0]
        up = _unit(rising - (rising @ right) * right)
        x, y = (points - points[0]) @ right, (points - points[0]) @ up
        top_left = points[0] + x.min() * right + y.max() * up
        frame = np.column_stack([np.ptp(x) * right, -np.ptp(y) * up, top_left])
        alpha = None if canvas.alpha is None else Texture(canvas.alpha)
        return cls(points, frame, Texture(canvas.pixels), alpha, darkens)

    @classmethod
    def upright(cls, start: ArrayLike, end: ArrayLike, canvas: Canvas) -> Panel:
        """A vertical panel, given its bottom left and bottom right corners."""
        rise = np.array([0, 0, canvas.height])
        return cls.of(np.array([start, end, rise + end, rise + start]), canvas)

    def moved(self, pose: Pose) -> Panel:
        frame = pose.rotation @ self.frame
        frame[:, 2] += pose.translation
        return replace(self, corners=pose.apply(self.corners), frame=frame)

    @property
    def normal(self) -> Array:
        return _unit(np.cross(self.frame[:, 1], self.frame[:, 0]))


def homography(frames: Array, projection: Array) -> Array:
    """From (a, b, 1) on one panel or many to (x, y, 1) times depth, for a 3×4 camera matrix."""
    homographies = projection[:, :3] @ frames
    homographies[..., 2] += projection[:, 3]
    return homographies


def texels_from_unit(texture: Image) -> Array:
    """From (a, b, 1) to the column and row of a texture."""
    rows, columns = texture.shape[:2]
    return np.array([[columns, 0, -0.5], [0, rows, -0.5], [0, 0, 1]])


def _unit(vector: Array) -> Array:
    return vector / np.sqrt(vector @ vector)
