"""A frame that the map keeps, with the landmarks that it shows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.tracking.view import View
from posevi.vision.descriptors import signature
from posevi.vision.landmarks import Landmarks
from posevi.vision.misalignment import Misalignment
from posevi.vision.pyramid import Grey
from posevi.vision.rectification import Rectification

AT_REST = np.zeros(6)

_SAMPLED = 48


@dataclass(frozen=True, eq=False)
class Picture:
    """A keyframe's rectified image."""

    frame: int
    image: Grey
    optics: Rectification
    is_stereo: bool
    features: int  # how many it has, with depth or without

    @classmethod
    def of(cls, view: View, is_stereo: bool) -> Picture:
        return cls(view.frame, view.image, view.optics, is_stereo, len(view.pixels))

    @cached_property
    def signature(self) -> NDArray[np.uint8]:
        return signature(self.image)


@dataclass(frozen=True, eq=False)
class Keyframe:
    """Landmarks lie in the keyframe's own coordinates, so that they move with it."""

    picture: Picture
    twist: Array  # (6,): the camera's velocity, which matters to a rolling shutter
    noise_px: float  # that its matches showed beyond their own variance
    landmarks: Landmarks  # with the depth that all their observations give
    pixel_variance: Array  # (N,)
    measured: Array  # (N,): the inverse depth by this frame alone, before any calibration
    measured_variance: Array  # (N,); infinite where this frame has no depth

    def __len__(self) -> int:
        return len(self.landmarks)

    @property
    def frame(self) -> int:
        return self.picture.frame

    @property
    def ids(self) -> NDArray[np.intp]:
        """(N,): the same in each keyframe, and in each match, that shows the landmark."""
        return self.landmarks.feature

    @property
    def camera(self) -> Camera:
        return self.picture.optics.camera

    @cached_property
    def sample(self) -> Array:
        """Points from all over the image, which stand for all when keyframes are compared."""
        return self.landmarks[np.arange(_SAMPLED) * len(self) // _SAMPLED].points(self.camera)

    def rows_of(self, ids: NDArray) -> NDArray[np.intp]:
        order = np.argsort(self.ids)
        return order[np.searchsorted(self.ids, ids, sorter=order)]

    def as_measured(self, misalignment: Misalignment) -> Landmarks:
        """The landmarks with this frame's own depth, corrected for the rig's misalignment."""
        own = replace(self.landmarks, inverse_depth=self.measured, variance=self.measured_variance)
        rig = self.picture.optics.rig
        return misalignment.correct(own, rig) if rig and self.picture.is_stereo else own
