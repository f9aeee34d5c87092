"""A frame that the map keeps, with the landmarks that it shows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.locating.reference.motion import Motion
from posevi.locating.reference.view import Reference, View
from posevi.vision.corners import spread
from posevi.vision.descriptors import PER_CELL, signature
from posevi.vision.landmarks import Landmarks
from posevi.vision.misalignment import Misalignment
from posevi.vision.pyramid import Grey
from posevi.vision.rectification import Rectification
from posevi.vision.tracking import NOISE_FLOOR_PX

SAMPLED = 48  # landmarks, which stand for all when keyframes are compared


@dataclass(frozen=True, eq=False)
class Picture:
    """A keyframe's rectified image."""

    image: Grey
    optics: Rectification
    is_stereo: bool

    @cached_property
    def signature(self) -> NDArray[np.uint8]:
        return signature(self.image)


@dataclass(frozen=True, eq=False)
class Keyframe:
    """Landmarks lie in the keyframe's own coordinates, so that they move with it."""

    frame: int
    picture: Picture
    landmarks: Landmarks  # with the depth that all their sightings give
    ids: NDArray[np.int64]  # (N,): the same in each keyframe that shows the landmark
    pixel_variance: Array  # (N,)
    measured: Array  # (N,): the inverse depth by this frame alone, before any calibration
    measured_variance: Array  # (N,); infinite where this frame has no depth

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: NDArray) -> Keyframe:
        columns = self.ids, self.pixel_variance, self.measured, self.measured_variance
        kept = (column[chosen] for column in columns)
        return Keyframe(self.frame, self.picture, self.landmarks[chosen], *kept)

    @property
    def camera(self) -> Camera:
        return self.picture.optics.camera

    @cached_property
    def sample(self) -> Array:
        """(SAMPLED, 3) points, from all over the image."""
        return self.landmarks[np.arange(SAMPLED) * len(self) // SAMPLED].points(self.camera)

    def as_measured(self, misalignment: Misalignment) -> Landmarks:
        """The landmarks with this frame's own depth, mended by what is known of the rig."""
        own = replace(self.landmarks, inverse_depth=self.measured, variance=self.measured_variance)
        rig = self.picture.optics.rig
        return misalignment.correct(own, rig) if rig and self.picture.is_stereo else own

    def reference(self, view: View) -> Reference:
        """To match against. The ``feature`` of each match is then its landmark's id."""
        landmarks = replace(self.landmarks, feature=self.ids)
        return Reference(view, landmarks, landmarks.beside)


def new_keyframe(
    reference: Reference,
    is_stereo: bool,
    seen: list[Motion],
    misalignment: Misalignment,
    first_id: int,
) -> Keyframe:
    """With the landmarks ``seen`` in other keyframes, and new ones in the cells left."""
    view, fresh = reference.view, reference.landmarks
    landmarks, ids = fresh, first_id + np.arange(len(fresh))
    pixel_variance, age = np.full(len(fresh), NOISE_FLOOR_PX**2), np.zeros(len(fresh))
    for fit in seen:
        matches = fit.matches[fit.inliers]
        known = matches.landmarks.feature
        other = ~np.isin(known, ids)
        carried = matches.landmarks.seen_from(view.camera, fit.cam_from_ref, matches.pixels)
        landmarks, ids = landmarks + carried[other], np.append(ids, known[other])
        pixel_variance = np.append(pixel_variance, matches.variance[other])
        age = np.append(age, first_id - known[other])
    kept = spread(landmarks.pixels, age, view.image.shape, PER_CELL if view.keypoints else 1)
    landmarks, old = landmarks[kept], np.flatnonzero(age[kept])
    again = reference.measure(landmarks.pixels[old])
    measured, variance = landmarks.inverse_depth.copy(), landmarks.variance.copy()
    variance[old] = np.inf
    rows = old[again.feature]
    measured[rows], variance[rows] = again.inverse_depth, again.variance
    landmarks.slope[rows], landmarks.vertical_px[rows] = again.slope, again.vertical_px
    picture = Picture(view.image, view.optics, is_stereo)
    keyframe = Keyframe(
        view.frame, picture, landmarks, ids[kept], pixel_variance[kept], measured, variance
    )
    own, has_depth = keyframe.as_measured(misalignment), np.isfinite(variance)
    best = replace(
        landmarks,
        inverse_depth=np.where(has_depth, own.inverse_depth, landmarks.inverse_depth),
        variance=np.where(has_depth, variance, landmarks.variance),
    )
    return replace(keyframe, landmarks=best)
