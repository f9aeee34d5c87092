"""A photograph redrawn so that OpenCV's detectors can read it.

They expect a megapixel or two, and straight edges. So a large photograph is also shown to them
reduced, and a fisheye's as a few pinhole views. Corners are always refined in the original.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera, so3

Grey = NDArray[Any]

_HANDY_SIDE_PX = 1600
_VIEW_SIDE_PX, _VIEW_FOCAL_PX = 640, 210.0  # 113° across
_VIEW_TURNS = np.radians([(0, 0, 0), (0, 45, 0), (0, -45, 0), (45, 0, 0), (-45, 0, 0)])
_BENT = 0.85  # a lens bends lines if it draws a ray at 45° nearer than this share of a pinhole's


class Rendition(NamedTuple):
    image: Grey
    to_photo: Callable[[Array], Array]  # (N, 2) pixels of `image` to the photograph's


def resized(image: Grey, zoom: float) -> Rendition:
    if zoom == 1:
        return Rendition(image, lambda pixels: pixels)
    size = np.array(image.shape[::-1])
    width, height = np.maximum(np.rint(size * zoom), 1).astype(int).tolist()
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    drawn = cv2.resize(image, (width, height), interpolation=method)
    return Rendition(drawn, lambda pixels: (pixels + 0.5) * size / (width, height) - 0.5)


def enlarged(image: Grey) -> Rendition:
    """Sharpened, and twice as large."""
    return resized(cv2.addWeighted(image, 2, cv2.GaussianBlur(image, (0, 0), 1), -1, 0), 2)


def handy_zoom(image: Grey) -> float:
    """The reduction, by a whole factor, that brings a large image to the size that suits."""
    return 1 / math.ceil(max(image.shape) / _HANDY_SIDE_PX)


def straightened(image: Grey, camera: Camera) -> Iterator[Rendition]:
    """Pinhole views ahead and to the four sides, if the lens bends lines; else none."""
    views = _views_of(camera, image.shape)
    if not views:
        return
    zoom = min(1.0, 2 * _VIEW_FOCAL_PX / camera.focal_px)  # or fine patterns would alias
    source = resized(image, zoom).image
    for turn, pixels in views:
        view = _remap(source, (pixels + 0.5) * zoom - 0.5, cv2.BORDER_CONSTANT)
        yield Rendition(view, functools.partial(_seen_at, camera, turn))


def sample(image: Grey, pixels: Array) -> Array:
    """The brightness at pixels of shape (..., 2), interpolated."""
    places = np.nan_to_num(pixels, nan=-1.0).reshape(-1, pixels.shape[-2], 2)
    return _remap(image, places, cv2.BORDER_REPLICATE).reshape(pixels.shape[:-1]).astype(float)


def _remap(image: Grey, pixels: NDArray[Any], border: int) -> Grey:
    """OpenCV accepts only a float32 map, and NumPy 2 promotes one to float64 easily."""
    places = pixels.astype(np.float32, copy=False)
    return cv2.remap(image, places, None, cv2.INTER_LINEAR, borderMode=border)  # type: ignore[call-overload]


def is_inside(image: Grey, pixels: Array, margin: float = 0.0) -> NDArray[np.bool_]:
    return ((pixels >= margin) & (pixels <= np.array(image.shape[::-1]) - 1 - margin)).all(axis=-1)


@functools.lru_cache(maxsize=2)
def _views_of(camera: Camera, shape: tuple[int, ...]) -> list[tuple[Array, NDArray[np.float32]]]:
    """Each view's rotation, and for each of its pixels the photograph's."""
    focal, centre = camera.focal_px, camera.K[:2, 2]
    at_45_deg = np.linalg.norm(camera.project([[1.0, 0, 1]])[0] - centre)
    if not at_45_deg < min(_BENT * focal, math.hypot(*shape) / 2):
        return []
    grid = np.indices((_VIEW_SIDE_PX, _VIEW_SIDE_PX))[::-1].reshape(2, -1).T.astype(float)
    views = []
    for turn in map(so3.exp, _VIEW_TURNS):
        pixels = np.nan_to_num(_seen_at(camera, turn, grid), nan=-9.0)
        views.append((turn, pixels.astype(np.float32).reshape(_VIEW_SIDE_PX, _VIEW_SIDE_PX, 2)))
    return views


def _seen_at(camera: Camera, turn: Array, pixels: Array) -> Array:
    rays = np.column_stack([pixels - (_VIEW_SIDE_PX - 1) / 2, np.full(len(pixels), _VIEW_FOCAL_PX)])
    return camera.project(rays @ turn.T)
