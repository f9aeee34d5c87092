"""Drawing panels through a pinhole camera, with a depth buffer.

A plane maps to the image by a homography, so OpenCV's warp draws it with exact perspective.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from posevi.datasets.demo.panel import Panel, Texture, homography, texels_from_unit
from posevi.formats.images import Image
from posevi.geometry import Array

Box = tuple[int, int, int, int]  # left, top, width, height
_DEPTH_RATIO = 1.35  # the largest ratio of depths in a strip that is drawn from one mipmap
_TEXELS_PER_PIXEL = 1.7
_SHIFT = 4  # OpenCV draws with this many fractional bits
_UNIT_SQUARE = np.array([[0, 1, 1, 0], [0, 0, 1, 1], [1, 1, 1, 1]])


class _Projected(NamedTuple):
    panel: Panel
    outline: Array  # in pixels, clipped to the image
    unit_from_pixel: np.ndarray  # maps (x, y, 1) to the texture's (a, b, 1) divided by depth
    depth: float
    farthest: float


class View:
    """What a camera sees: ``colour`` (H, W, 3) and ``inverse_depth`` (H, W), 0 where empty."""

    def __init__(self, projection: Array, size: tuple[int, int]) -> None:
        self.projection, (width, height) = projection, size
        self.colour = np.zeros((height, width, 3), np.uint8)
        self.inverse_depth = np.zeros((height, width), np.float32)
        self._edges = np.array([[1, 0, 0.5], [0, 1, 0.5], [-1, 0, width], [0, -1, height]])

    def draw(self, panels: list[Panel]) -> None:
        """Draw panels from near to far, so hidden texture is never sampled. Shadows come last."""
        seen = sorted(
            self._project(panels, backs=False),
            key=lambda projected: (projected.panel.darkens, projected.depth),
        )
        for projected in seen:
            for box, mask in self._claim(projected):
                target = _cut(self.colour, box)
                colour = _sample(projected.panel.colour, projected.unit_from_pixel, box)
                if projected.panel.darkens:
                    cv2.multiply(target, colour, colour, 1 / 255)
                cv2.copyTo(colour, mask, target)

    def draw_depth(self, panels: list[Panel]) -> None:
        """Fill only the depth buffer, with the backs of panels too."""
        for projected in self._project(panels, backs=True):
            self._claim(projected)

    def _project(self, panels: list[Panel], backs: bool) -> Iterator[_Projected]:
        homographies = homography(np.array([panel.frame for panel in panels]), self.projection)
        facing = np.linalg.det(homographies)
        two_sided = np.array([backs or panel.alpha is not None for panel in panels])
        turned = np.where(two_sided, abs(facing), facing) > 1e-9
        margins = self._edges @ homographies @ _UNIT_SQUARE
        chosen = np.flatnonzero(turned & (margins > 0).any(axis=2).all(axis=1))
        for i, inverse in zip(chosen, np.linalg.inv(homographies[chosen]), strict=True):
            points = panels[i].corners @ self.projection[:, :3].T + self.projection[:, 3]
            for edge in self._edges[margins[i].min(axis=1) <= 0]:
                points = _clip(points, points @ edge)  # this also drops what is behind the camera
            if len(points) > 2:
                outline, depths = points[:, :2] / points[:, 2:], points[:, 2].tolist()
                yield _Projected(panels[i], outline, inverse, min(depths), max(depths))

    def _claim(self, projected: _Projected) -> list[tuple[Box, np.ndarray]]:
        """Write a panel to the depth buffer, and return masks of where it is in front."""
        panel, outline, unit_from_pixel = projected[:3]
        corners, claimed = (outline * 2**_SHIFT + 0.5).astype(np.int32), []
        for box in _strips(projected, self.inverse_depth.shape):
            nearness, nearest = plane(unit_from_pixel[2], box), _cut(self.inverse_depth, box)
            mask, offset = np.zeros(nearest.shape, np.uint8), np.array(box[:2], np.int32) << _SHIFT
            cv2.fillConvexPoly(mask, corners - offset, (255,), shift=_SHIFT)
            mask &= nearness > nearest
            x, y, width, height = cv2.boundingRect(mask)
            if width:
                inner, box = (x, y, width, height), (box[0] + x, box[1] + y, width, height)
                mask = _cut(mask, inner)
                if panel.alpha is not None:
                    mask &= _sample(panel.alpha, unit_from_pixel, box) > 127
                if not panel.darkens:
                    cv2.copyTo(_cut(nearness, inner), mask, _cut(nearest, inner))
                claimed.append((box, mask))
        return claimed


def plane(coefficients: Array, box: Box) -> np.ndarray:
    """``coefficients @ (x, y, 1)`` at each pixel of a box."""
    (left, top, width, height), (along_x, along_y, constant) = box, coefficients.tolist()
    columns = (along_x * np.arange(left, left + width) + constant).astype(np.float32)
    return columns + (along_y * np.arange(top, top + height)).astype(np.float32)[:, None]


def _clip(points: Array, margins: Array) -> Array:
    """The part of a convex polygon where an affine function, given at its corners, is positive."""
    kept = []
    for i, margin in enumerate(margins):
        if (margin > 0) != (margins[i - 1] > 0):
            kept.append(
                points[i] + (points[i - 1] - points[i]) * margin / (margin - margins[i - 1])
            )
        if margin > 0:
            kept.append(points[i])
    return np.reshape(kept, (-1, 3))


def _strips(projected: _Projected, shape: tuple[int, ...]) -> Iterator[Box]:
    """The outline's bounding box, cut across the direction in which the panel recedes."""
    xs, ys = projected.outline.T.tolist()
    low = [max(round(min(xs)), 0), max(round(min(ys)), 0)]
    high = [min(round(max(xs)) + 1, shape[1]), min(round(max(ys)) + 1, shape[0])]
    count = int(math.log(projected.farthest / projected.depth, _DEPTH_RATIO)) + 1
    slope = projected.unit_from_pixel[2].tolist()
    axis = int(abs(slope[1]) > abs(slope[0]))
    shares = [(_DEPTH_RATIO**i - 1) / (_DEPTH_RATIO**count - 1) for i in range(count + 1)]
    if slope[axis] < 0:
        shares = [1 - share for share in reversed(shares)]
    cuts = [round(low[axis] + share * (high[axis] - low[axis])) for share in shares]
    for start, end in itertools.pairwise(cuts):
        low[axis], high[axis] = start, end
        if high[0] > low[0] and high[1] > low[1]:
            yield low[0], low[1], high[0] - low[0], high[1] - low[1]


def _sample(texture: Texture, unit_from_pixel: Array, box: Box) -> Image:
    """Warp the texture into a box of the image, from a mipmap coarse enough to avoid aliasing."""
    left, top, width, height = box
    *rows, (dx, dy, constant) = unit_from_pixel.tolist()
    x, y = left + width / 2, top + height / 2
    nearness = dx * x + dy * y + constant
    limits = []
    for along_x, along_y, offset in rows:
        unit = (along_x * x + along_y * y + offset) / nearness
        rate = math.hypot(along_x - unit * dx, along_y - unit * dy) / abs(nearness)
        limits.append(_TEXELS_PER_PIXEL / rate)
    pixels = texture.at_most(*limits)
    warp = texels_from_unit(pixels) @ unit_from_pixel
    warp[:, 2] += left * warp[:, 0] + top * warp[:, 1]
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    warped = cv2.warpPerspective(
        pixels, warp, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
    return np.asarray(warped, np.uint8)


def _cut(image: np.ndarray, box: Box) -> np.ndarray:
    left, top, width, height = box
    return image[top : top + height, left : left + width]
