"""From a camera's images, as they were taken, to views and the means to measure their depth."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.datasets import Sequence
from posevi.datasets.depth_images import in_metres
from posevi.errors import InputError, NoPoseError
from posevi.formats.images import to_grey
from posevi.geometry import Array, Camera, Rig
from posevi.geometry.rig import check_baseline
from posevi.tracking.plausibility import (
    USUAL_FRACTION,
    check_depth_unit,
    stereo_fault,
    warn_of_long_baseline,
)
from posevi.tracking.view import MIN_POINTS, Measure, View
from posevi.vision.corners import find_corners
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import Grey, pyramid_of
from posevi.vision.ranges import depth_landmarks, lidar_landmarks
from posevi.vision.rectification import Calibration, Rectification, rectification_of
from posevi.vision.stereo import stereo_landmarks

_SMALLEST_SIDE_PX = 64
_BLANK_RANGE = 4  # grey levels between the darkest and the brightest pixel
_PROBES = 64  # features whose depth shows that a frame is sound; only keyframes need all
_WORTH_WIDENING = 1.5


class FrontEnd:
    """Needs no other frame, so that threads can work ahead. Raises for a frame that is no use."""

    def __init__(self, calibration: Calibration, features: str) -> None:
        if not isinstance(calibration, Camera):
            check_baseline(calibration.baseline_m)
            warn_of_long_baseline(calibration.baseline_m)
        self._calibration, self._features = calibration, features
        self._optics: dict[tuple[int, ...], Rectification] = {}

    def view(self, frame: int, left: ArrayLike) -> View:
        image = _grey(left, "left", frame)
        if image.shape not in self._optics:
            self._check_size(image, frame)
            self._optics.setdefault(image.shape, rectification_of(self._calibration, image.shape))
        optics = self._optics[image.shape]
        view = replace(View.of(frame, optics.image(image), optics, self._features), taken=image)
        if len(view.pixels) < MIN_POINTS:
            raise NoPoseError(
                f"The left image of frame {frame} is almost blank: it has {len(view.pixels)} "
                f"features, and a pose needs {MIN_POINTS}. Choose another frame."
            )
        return view

    def with_right(self, view: View, right: ArrayLike) -> Measure:
        if (rig := view.optics.rig) is None:
            raise InputError(
                "A right image needs a rig, with both cameras. Give a depth image as depth=."
            )
        image = _grey(right, "right", view.frame)
        _check_like_left(view, image, "stereo pair", "right")
        pyramid = pyramid_of(view.optics.image(image, 1), 2)
        measure = partial(stereo_landmarks, view.pyramid, pyramid, rig=rig)
        probes = _probes(view)
        probed = measure(probes)
        if len(probed) < USUAL_FRACTION * len(probes):  # perhaps the scene is close
            wide = measure(probes, widely=True)
            if len(wide) > _WORTH_WIDENING * len(probed):
                measure, probed = partial(measure, widely=True), wide
        if fault := stereo_fault(view, pyramid, measure, probed, len(probes)):
            if _match_when_swapped(view, image):
                fault = "left and right are swapped. Exchange the two cameras' images."
            raise InputError(f"The stereo pair of frame {view.frame} does not match: {fault}")
        _require_enough(view, measure, probed, "stereo")
        return measure

    def with_depth(self, view: View, depth: ArrayLike) -> Measure:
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
        if given.dtype.kind == "f":
            metres = given.astype(np.float32)
        else:
            metres = in_metres(given, 1000, given.shape, f"of frame {view.frame}")
        measure = partial(depth_landmarks, view.optics.depth(metres))
        probed = _require_enough(view, measure, measure(_probes(view)), "valid")
        check_depth_unit(probed, view.frame)
        return measure

    def with_scan(self, view: View, scan: Array) -> Measure:
        """``scan`` holds (N, 3) points in the calibrated left camera's frame."""
        points, shape = view.optics.rectified_from_left.apply(scan), view.image.shape
        measure = partial(lidar_landmarks, points, camera=view.camera, shape=shape)
        _require_enough(view, measure, measure(view.pixels), "lidar")
        return measure

    def with_recorded(self, view: View, sequence: Sequence, depth: str) -> Measure:
        """With the depth that the sequence has of the frame: one of `vision.DEPTHS`."""
        if depth == "lidar":
            return self.with_scan(view, sequence.scan(view.frame))
        if depth == "image":
            return self.with_depth(view, sequence.depth(view.frame))
        right = sequence.right(view.frame)
        if right.shape[:2] != view.optics.shape:
            sequence.stereo(view.frame)  # raises the error that names both files
        return self.with_right(view, right)

    def _check_size(self, image: Grey, frame: int) -> None:
        size = self._calibration.size if isinstance(self._calibration, Rig) else None
        if size and tuple(size) != image.shape[::-1]:
            raise InputError(
                f"The left image of frame {frame} is {_size(image.shape)} pixels, but the rig is "
                f"calibrated for {_size(size[::-1])}. Take images of that size, or calibrate again."
            )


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
    if np.ptp(grey) <= _BLANK_RANGE:
        raise NoPoseError(f"{name} is blank.")
    return grey


def _match_when_swapped(view: View, right: Grey) -> bool:
    """Each image has to be rectified anew, as the other camera's."""
    optics = view.optics
    if not (optics.lookups and optics.rig) or view.taken is None:
        return False
    first, second = (
        pyramid_of(optics.image(one, side), 2) for side, one in enumerate((right, view.taken))
    )
    corners = find_corners(first)
    return len(stereo_landmarks(first, second, corners, optics.rig)) > USUAL_FRACTION * len(corners)


def _probes(view: View) -> Array:
    return view.pixels[:: max(1, len(view.pixels) // _PROBES)]


def _require_enough(view: View, measure: Measure, probed: Landmarks, kind: str) -> Landmarks:
    found = probed if len(probed) >= MIN_POINTS else measure(view.pixels)
    if len(found) < MIN_POINTS:
        raise NoPoseError(
            f"Only {len(found)} features of frame {view.frame} have {kind} depth, and a pose "
            f"needs {MIN_POINTS}. Choose another reference frame."
        )
    return found


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}×{shape[0]}"
