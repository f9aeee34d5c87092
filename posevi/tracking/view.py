"""One frame's image, made ready for tracking."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.vision.corners import find_corners
from posevi.vision.descriptors import Keypoints, describe
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import Grey, pyramid_of
from posevi.vision.rectification import Rectification

MIN_POINTS = 20
LEVELS = 5


@dataclass(frozen=True, eq=False)
class View:
    """A rectified left image. Its features are computed only if they are asked for."""

    frame: int
    image: Grey
    optics: Rectification
    finest: int = 0  # the level of the pyramid that ``image`` is; the finer ones are empty
    taken: Grey | None = None  # the image before rectification, unless the view is from a map
    described: dict[str, Keypoints] = field(default_factory=dict)

    @cached_property
    def pyramid(self) -> list[Grey]:
        return pyramid_of(self.image, LEVELS, self.finest)

    @property
    def camera(self) -> Camera:
        return self.optics.camera

    @cached_property
    def corners(self) -> Array:
        return find_corners(self.pyramid)

    def keypoints(self, kind: str) -> Keypoints:
        """Features with descriptors, of a kind that `describe` knows."""
        if kind not in self.described:
            pixels, descriptors = describe(self.image, kind)
            self.described[kind] = Keypoints(pixels * 2**self.finest, descriptors)
        return self.described[kind]


@dataclass(frozen=True)
class Reference:
    """A view with landmarks, against which other frames can be located."""

    view: View
    landmarks: Landmarks  # ``feature`` counts them from 0
    is_confirmed: NDArray[np.bool_]  # for each landmark, whether an earlier image shows it too
