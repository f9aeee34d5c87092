"""Resampled copies (renditions) of a photograph, in which OpenCV's detectors work better.

The detectors expect one or two megapixels, and straight edges. So they also get a large photograph
downscaled, and a wide-angle one as several pinhole views. Corners are refined in the original.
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

_MAX_SIDE_PX = 1600
_VIEW_SIDE_PX, _VIEW_FOCAL_PX = 640, 210.0  # 113° across
_VIEW_ROTATIONS = np.radians([(0, 0, 0), (0, 45, 0), (0, -45, 0), (45, 0, 0), (-45, 0, 0)])
# A lens needs pinhole views if its image radius at 45° is below this fraction of a pinhole's.
_STRONG_DISTORTION = 0.85


class Rendition(NamedTuple):
    image: Grey
    to_photo: Callable[[Array], Array]  # (N, 2) pixels of `image` to the photograph's


def resized(image: Grey, zoom: float) -> Rendition:
    if zoom == 1:
        return Rendition(image, lambda pixels: pixels)
    size = np.array(image.shape[::-1])
    width, height = np.maximum(np.rint(size * zoom), 1).astype(int).tolist()
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    scaled = cv2.resize(image, (width, height), interpolation=method)
    return Rendition(scaled, lambda pixels: (pixels + 0.5) * size / (width, height) - 0.5)


def enlarged(image: Grey) -> Rendition:
    """Sharpened, and twice as large."""
    return resized(cv2.addWeighted(image, 2, cv2.GaussianBlur(image, (0, 0), 1), -1, 0), 2)


def detection_zoom(image: Grey) -> float:
    """The scale, 1/n for a whole n, that makes a large image small enough for the detectors."""
    return 1 / math.ceil(max(image.shape) / _MAX_SIDE_PX)


def pinhole_views(image: Grey, camera: Camera) -> Iterator[Rendition]:
    """Pinhole views forwards and to the four sides; none unless the distortion is strong."""
    views = _views_of(camera, image.shape)
    if not views:
        return
    zoom = min(1.0, 2 * _VIEW_FOCAL_PX / camera.focal_px)  # downscale to avoid aliasing
    source = resized(image, zoom).image
    for rotation, pixels in views:
        view = _remap(source, (pixels + 0.5) * zoom - 0.5, cv2.BORDER_CONSTANT)
        yield Rendition(view, functools.partial(_view_to_photo, camera, rotation))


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
    """Each pinhole view's rotation, and the map from its pixels to the photograph's."""
    focal, centre = camera.focal_px, camera.K[:2, 2]
    at_45_deg = np.linalg.norm(camera.project([[1.0, 0, 1]])[0] - centre)
    if not at_45_deg < min(_STRONG_DISTORTION * focal, math.hypot(*shape) / 2):
        return []
    grid = np.indices((_VIEW_SIDE_PX, _VIEW_SIDE_PX))[::-1].reshape(2, -1).T.astype(float)
    views = []
    for rotation in map(so3.exp, _VIEW_ROTATIONS):
        pixels = np.nan_to_num(_view_to_photo(camera, rotation, grid), nan=-9.0)
        views.append((rotation, pixels.astype(np.float32).reshape(_VIEW_SIDE_PX, _VIEW_SIDE_PX, 2)))
    return views


def _view_to_photo(camera: Camera, rotation: Array, pixels: Array) -> Array:
    rays = np.column_stack([pixels - (_VIEW_SIDE_PX - 1) / 2, np.full(len(pixels), _VIEW_FOCAL_PX)])
    return camera.project(rays @ rotation.T)
