"""From a camera's images, as they were taken, to views and the means to measure their depth."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.errors import InputError, NoPoseError
from posevi.formats.images import to_grey
from posevi.geometry import Array, Camera, Rig
from posevi.geometry.rig import check_baseline
from posevi.tracking.plausibility import check_depth_unit, warn_of_long_baseline
from posevi.tracking.stereo_pairs import match_pair
from posevi.tracking.view import MIN_POINTS, View
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import Grey, is_only_noise
from posevi.vision.ranges import depth_landmarks, lidar_landmarks
from posevi.vision.rectification import Calibration, Rectification, rectification_of

_SMALLEST_SIDE_PX = 64
_SATURATED = 65535  # In a depth image, this means no depth, as 0 does.
_BLANK_RANGE = 4  # grey levels between the darkest and the brightest pixel


class FrontEnd:
    """Needs no other frame, so that threads can work ahead. Raises for a frame that is no use."""

    def __init__(self, calibration: Calibration) -> None:
        if not isinstance(calibration, Camera):
            check_baseline(calibration.baseline_m)
            warn_of_long_baseline(calibration.baseline_m)
        self._calibration = calibration
        self._optics: dict[tuple[int, ...], Rectification] = {}

    def view(self, frame: int, left: ArrayLike) -> View:
        image = _grey(left, "left", frame)
        if image.shape not in self._optics:
            self._check_size(image, frame)
            self._optics.setdefault(image.shape, rectification_of(self._calibration, image.shape))
        optics = self._optics[image.shape]
        return View(frame, optics.image(image), optics, taken=image)

    def _check_size(self, image: Grey, frame: int) -> None:
        size = self._calibration.size if isinstance(self._calibration, Rig) else None
        if size and tuple(size) != image.shape[::-1]:
            raise InputError(
                f"The left image of frame {frame} is {_size(image.shape)} pixels, but the rig is "
                f"calibrated for {_size(size[::-1])}. Take images of that size, or calibrate again."
            )


class Depth(NamedTuple):
    """A frame's source of depth. Reading and measuring it is put off until a keyframe needs it."""

    kind: str  # one of `posevi.vision.DEPTHS`
    load: Callable[[], Any]  # gives the right image, the depth image or the scan
    lag: float = 0.0  # the seconds by which a depth image was taken after the view

    @classmethod
    def given(cls, view: View, right: ArrayLike | None, depth: ArrayLike | None) -> Self:
        """From a caller's array, which is checked now and copied, since it may be reused."""
        if right is not None:
            return cls("stereo", partial(np.asarray, _checked_right(view, right)))
        return cls("image", partial(np.asarray, _checked_depth(view, depth).copy()))

    def measure(self, view: View, pixels: Array, vertical_px: float = 0.0) -> Landmarks:
        """Landmarks at those pixels that have a depth. Raises if they are too few.

        ``vertical_px`` is how far below their rows the last stereo matches lay.
        """
        if self.kind == "stereo":
            found = match_pair(view, _checked_right(view, self.load()), pixels, vertical_px)
        elif self.kind == "lidar":
            points = view.optics.rectified_from_left.apply(self.load())
            found = lidar_landmarks(points, pixels, view.camera, view.image.shape)
        else:
            depth = _checked_depth(view, self.load())
            if depth.dtype.kind != "f":
                depth = np.where(depth == _SATURATED, 0, depth) / np.float32(1000)
            found = depth_landmarks(view.optics.depth(np.asarray(depth, np.float32)), pixels)
        if len(found) < MIN_POINTS:
            kind = "valid" if self.kind == "image" else self.kind
            raise NoPoseError(
                f"Only {len(found)} features of frame {view.frame} have {kind} depth, and a pose "
                f"needs {MIN_POINTS}. Choose another reference frame."
            )
        if self.kind == "image":
            check_depth_unit(found, view.frame)
        return found


def check_not_blank(view: View) -> None:
    """Raise unless the view shows enough for a pose."""
    name = f"The left image of frame {view.frame}"
    if is_only_noise(view.pyramid):
        raise NoPoseError(f"{name} is blank: it shows only noise, as with a covered lens.")
    if len(view.corners) < MIN_POINTS:
        raise NoPoseError(
            f"{name} is almost blank: it has {len(view.corners)} features, and a pose needs "
            f"{MIN_POINTS}. Choose another frame."
        )


def _checked_right(view: View, right: ArrayLike) -> Grey:
    if view.optics.rig is None:
        raise InputError(
            "A right image needs a rig, with both cameras. Give a depth image as depth=."
        )
    image = _grey(right, "right", view.frame)
    _check_like_left(view, image, "stereo pair", "right")
    return image


def _checked_depth(view: View, depth: Any) -> NDArray:
    """``depth`` is aligned with the image, in metres or else in whole millimetres."""
    if view.optics.rig:
        raise InputError("A depth image goes with one camera. Give the rig's left one alone.")
    given = np.squeeze(depth)
    if given.ndim != 2 or given.dtype.kind not in "fiu" or given.itemsize == 1:
        raise InputError(
            f"The depth of frame {view.frame} must be (height, width) metres, not "
            f"{given.dtype} of shape {given.shape}. A picture of the depth cannot be used."
        )
    _check_like_left(view, given, "depth", "depth")
    return given


def _check_like_left(view: View, image: NDArray, whole: str, side: str) -> None:
    if image.shape != view.optics.shape:
        raise InputError(
            f"The {whole} of frame {view.frame} does not match: the left image is "
            f"{_size(view.optics.shape)} pixels and the {side} image {_size(image.shape)}. "
            "Give both at the size that was calibrated."
        )


def _grey(given: ArrayLike, side: str, frame: int) -> Grey:
    """An 8-bit grey copy. Raises if the image is too small to track, or blank."""
    name = f"The {side} image of frame {frame}"
    grey = to_grey(given, name)
    if min(grey.shape) < _SMALLEST_SIDE_PX:
        raise InputError(f"{name} is only {_size(grey.shape)} pixels. Give the whole image.")
    if np.ptp(grey[::16]) <= _BLANK_RANGE and np.ptp(grey) <= _BLANK_RANGE:
        raise NoPoseError(f"{name} is blank.")
    return grey


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}×{shape[0]}"
