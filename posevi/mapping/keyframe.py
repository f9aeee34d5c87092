"""A frame that the map keeps, with its observations of landmarks."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.tracking.view import View
from posevi.vision.descriptors import SMALL_SIFT, Keypoints
from posevi.vision.landmarks import Landmarks
from posevi.vision.pyramid import Grey
from posevi.vision.rectification import Rectification

AT_REST = np.zeros(6)
THUMBNAIL_LEVEL = 2


@dataclass(frozen=True, eq=False)
class Picture:
    """A keyframe's rectified image, or only a thumbnail of it, to save memory."""

    frame: int
    image: Grey
    optics: Rectification
    level: int = 0  # of the pyramid
    described: dict[str, Keypoints] = field(default_factory=dict)  # shared with its views

    def view(self) -> View:
        return View(self.frame, self.image, self.optics, self.level, None, self.described)

    def thumbnail(self, is_indexed: bool = False) -> Picture:
        """The reduced picture. It keeps the descriptors of the whole image, if it is indexed."""
        image = self.image
        described = {SMALL_SIFT: self.view().keypoints(SMALL_SIFT)} if is_indexed else {}
        for _ in range(self.level, THUMBNAIL_LEVEL):
            image = np.asarray(cv2.pyrDown(image), np.uint8)
        return replace(self, image=image, level=THUMBNAIL_LEVEL, described=described)


@dataclass(eq=False)
class Keyframe:
    """Each array has a row for each observation."""

    picture: Picture
    ids: NDArray[np.intp]  # the landmarks, by their rows in the map
    # In single precision: the pixel, its variance, the inverse depth as it was measured, the
    # variance of that (infinite if there is no depth), its slope, and the vertical stereo offset.
    observations: NDArray[np.float32]
    is_stereo: bool
    twist: Array  # (6,): the camera's velocity, which matters to a rolling shutter
    noise_px: float  # that its matches showed beyond their own variance
    sample: Array  # a few points in its own frame, which stand for all when views are compared

    @staticmethod
    def pack(measured: Landmarks, pixel_variance: Array) -> NDArray[np.float32]:
        depth = measured.inverse_depth, measured.variance, measured.slope, measured.vertical_px
        return np.column_stack([measured.pixels, pixel_variance, *depth]).astype(np.float32)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def frame(self) -> int:
        return self.picture.frame

    @property
    def camera(self) -> Camera:
        return self.picture.optics.camera

    @property
    def measured(self) -> Landmarks:
        """The landmarks with this frame's own depth, before any calibration."""
        table = self.observations.astype(float)
        depth = table[:, 3], table[:, 5:7], table[:, 4], table[:, 7]
        return Landmarks(np.arange(len(table)), table[:, :2], *depth)

    @property
    def pixel_variance(self) -> Array:
        return self.observations[:, 2].astype(float)
