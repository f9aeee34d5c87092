"""Detected and reprojected points drawn over the camera's image."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.evaluation.pose_error import rms_px
from posevi.geometry import Array
from posevi.render import drawing
from posevi.render.drawing import Colour, Image, Strip

RED: Colour = (40, 40, 255)
YELLOW: Colour = (0, 235, 255)
ORANGE: Colour = (60, 170, 255)
BLUE: Colour = (255, 190, 80)

_MAX_POINTS_DRAWN = 5000  # more would only hide the picture
_WIDTH_RANGE_PX = (900, 4096)  # narrower leaves no room for the text
_DIMMING = 0.8  # so that yellow stands out against the sky


def draw_overlay(
    image: Image,
    detected: Array,
    before: Array,
    after: Array,
    inliers: NDArray[np.bool_],
    *,
    titles: Sequence[str] = ("Before", "After"),
    caption: str = "",
) -> Image:
    """The reprojections ``before`` above those ``after``, and the legend below both."""
    upper = _marked(image, detected, before, inliers, titles[0])
    return np.vstack([upper, draw_panel(image, detected, after, inliers, titles[1], caption)])


def draw_panel(
    image: Image,
    detected: Array,
    reprojected: Array,
    inliers: NDArray[np.bool_],
    title: str,
    caption: str = "",
) -> Image:
    """A grey or BGR image with (N, 2) pixels marked, under its title and RMS, above a legend.

    A point whose reprojection is NaN is left out. The panel's size depends only on the image's.
    """
    panel = _marked(image, detected, reprojected, inliers, title)
    return np.vstack([panel, _legend(panel.shape[1], inliers, caption)])


def _marked(
    image: Image, detected: Array, reprojected: Array, inliers: NDArray[np.bool_], title: str
) -> Image:
    canvas, zoom = _backdrop(image)
    shown = np.isfinite(reprojected).all(axis=1) & np.isfinite(detected).all(axis=1)
    shown &= np.arange(len(inliers)) % max(1, math.ceil(len(inliers) / _MAX_POINTS_DRAWN)) == 0
    seen, predicted = ((pixels[shown] + 0.5) * zoom - 0.5 for pixels in (detected, reprojected))
    good, unit = inliers[shown], drawing.unit_of(canvas.shape[1])
    _mark_outliers(canvas, seen[~good], unit)
    drawing.lines(canvas, seen[good], predicted[good], ORANGE, unit)
    _mark_detected(canvas, seen[good], unit)
    _mark_reprojected(canvas, predicted[good], unit)

    strip = Strip(canvas.shape[1])
    strip.write_right(_fit_in_words(detected[inliers], reprojected[inliers]), large=True)
    strip.write(title, large=True)
    return np.vstack([strip.image, canvas])


def _backdrop(image: Image) -> tuple[Image, float]:
    height, width = image.shape[:2]
    zoom = min(max(1.0, _WIDTH_RANGE_PX[0] / width), _WIDTH_RANGE_PX[1] / max(width, height))
    dimmed = cv2.convertScaleAbs(image, alpha=_DIMMING)
    if zoom != 1:
        size = max(1, round(width * zoom)), max(1, round(height * zoom))
        dimmed = cv2.resize(dimmed, size, interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(dimmed, cv2.COLOR_GRAY2BGR) if dimmed.ndim == 2 else dimmed, zoom


def _fit_in_words(detected: Array, reprojected: Array) -> str:
    visible = np.isfinite(reprojected).all(axis=1)
    if not visible.any():
        return "no inliers in view"
    rms = rms_px(detected[visible], reprojected[visible])
    words = f"RMS {rms:.2f} px" if rms < 1e6 else f"RMS {rms:.1e} px"
    return words if visible.all() else f"{words}, {(~visible).sum()} points out of view"


def _mark_detected(canvas: Image, pixels: Array, unit: float) -> None:
    # The larger of the two crosses, so that its tips still show when the fit is perfect.
    drawing.crosses(canvas, pixels, 6.0, RED, unit)


def _mark_reprojected(canvas: Image, pixels: Array, unit: float) -> None:
    drawing.crosses(canvas, pixels, 3.0, YELLOW, unit)


def _mark_outliers(canvas: Image, pixels: Array, unit: float) -> None:
    drawing.rings(canvas, pixels, 4.0, BLUE, unit)


def _legend(width: int, inliers: NDArray[np.bool_], caption: str) -> Image:
    strip, count = Strip(width), int(inliers.sum())
    for mark, label in (
        (_mark_detected, f"detected ({count} inliers)"),
        (_mark_reprojected, "reprojected"),
        (_mark_outliers, f"outlier ({len(inliers) - count})"),
    ):
        mark(strip.image, strip.place_for_mark(), strip.unit)
        strip.write(label)
    if len(inliers) > _MAX_POINTS_DRAWN:
        strip.write("a sample is drawn")
    strip.write_right(caption)
    return strip.image
