"""One frame's images, made ready for matching."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from posevi.geometry import Array, Camera
from posevi.vision.corners import find_corners
from posevi.vision.descriptors import Keypoints, describe
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import Grey, Level, pyramid_of
from posevi.vision.rectification import Rectification

MIN_POINTS = 20
LEVELS = 5

Measure = Callable[[Array], Landmarks]  # gives depth to those of a view's pixels that it can


@dataclass(frozen=True, eq=False)
class View:
    """A rectified left image and its features."""

    frame: int
    image: Grey
    optics: Rectification
    pyramid: list[Level]
    pixels: Array  # (N, 2)
    keypoints: Keypoints | None  # the same features with descriptors, unless they are tracked
    taken: Grey | None = None  # the image before rectification, unless the view is from a map

    @classmethod
    def of(cls, frame: int, image: Grey, optics: Rectification, features: str) -> Self:
        pyramid = pyramid_of(image, LEVELS)
        keypoints = None if features == "lk" else describe(image, features)
        pixels = keypoints.pixels if keypoints else find_corners(pyramid)
        return cls(frame, image, optics, pyramid, pixels, keypoints)

    @property
    def camera(self) -> Camera:
        return self.optics.camera

    @cached_property
    def orb(self) -> Keypoints:
        """For the widest search, whatever the features."""
        return describe(self.image, "orb")


@dataclass(frozen=True)
class Reference:
    """A view with depth, which other frames can be located against."""

    view: View
    landmarks: Landmarks
    measure: Measure  # for any other pixels
