"""Finding a reference's landmarks in a view: from coarse to fine, or else by descriptors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from posevi.geometry import Pose
from posevi.tracking.fitting import Fit, Fitter
from posevi.tracking.moving_objects import choose_motion
from posevi.tracking.verdict import doubt_about, is_pose
from posevi.tracking.view import LEVELS, Reference, View
from posevi.vision.descriptors import SMALL_SIFT
from posevi.vision.landmarks import ISOTROPIC, LandmarkMatches
from posevi.vision.matching import match_by_ratio
from posevi.vision.tracking import REACH_PX, track

WIDEST_PX = REACH_PX * 2 ** (LEVELS - 1)

_LAST_COARSE_LEVEL = 2
_COARSE_LANDMARKS = 120
_ENOUGH = 40  # confirmed landmarks, to fix a pose by themselves
_DESCRIPTOR_ERROR_PX, _MIN_DESCRIPTOR_MATCHES = 4.0, 8

# Corrects matches for a rolling shutter, given the pose ``cam_from_ref``.
Correction = Callable[[LandmarkMatches, Pose], LandmarkMatches]


class Found(NamedTuple):
    """A view, located against a reference."""

    fit: Fit
    matches: LandmarkMatches  # as detected; the fit's are corrected for a rolling shutter
    doubt: str  # why the pose is uncertain, or empty if it passes the tests


@dataclass(frozen=True)
class Search:
    """Locates one view against one reference."""

    reference: Reference
    view: View
    fitter: Fitter
    features: str = "lk"
    correction: Correction | None = None

    def find(self, guess: Pose | None, error_px: float = WIDEST_PX) -> Found | None:
        """Search around the guess and by descriptors, until a result passes the tests.

        Without a guess the motion may be of any size, so it takes many more descriptors.
        """
        kind = self.features if self.features != "lk" else SMALL_SIFT if guess else "orb"
        attempts = [
            partial(self.around, guess or Pose.identity(), error_px),
            partial(self.by_descriptors, kind),
        ]
        results = []
        for attempt in attempts if self.features == "lk" else attempts[::-1]:
            if found := attempt():
                if not found.doubt:
                    return found
                results.append(found)
        return max(results, key=lambda found: found.fit.count, default=None)

    def around(self, guess: Pose, error_px: float) -> Found | None:
        """Search from coarse to fine around a guess that is off by up to ``error_px``.

        The pose that the patches of one level agree on predicts where they are in the next.
        """
        reference, camera = self.reference, self.view.camera
        if reference.view.optics is not self.view.optics:
            return None
        pyramids, landmarks = (reference.view.pyramid, self.view.pyramid), reference.landmarks
        some = landmarks[np.arange(0, len(landmarks), -(-len(landmarks) // _COARSE_LANDMARKS))]
        top = math.ceil(math.log2(np.clip(error_px, REACH_PX, WIDEST_PX) / REACH_PX))
        for level in range(max(top, _LAST_COARSE_LEVEL), _LAST_COARSE_LEVEL - 1, -1):
            matches = track(*pyramids, some, camera, guess, level)[0]
            if fit := self._fit(matches, guess, 2**level):
                guess = choose_motion(fit, self.fitter, reference)[0].cam_from_ref
        finest = max(reference.view.finest, self.view.finest)
        matches, visible = track(*pyramids, landmarks, camera, guess, finest)
        if not (fit := self._fit_confirmed_first(matches, guess)):
            return None
        fit, is_contested = choose_motion(fit, self.fitter, reference)
        if not is_pose(fit, visible):
            return None
        return Found(fit, matches, doubt_about(fit, reference, visible, is_contested))

    def by_descriptors(self, kind: str) -> Found | None:
        """Match descriptors, which needs no guess, and search around the motion that they give."""
        old, new = self.reference.view.keypoints(kind), self.view.keypoints(kind)
        in_old, in_new, _ = match_by_ratio(old.descriptors, new.descriptors).one_to_one()
        if len(in_old) < _MIN_DESCRIPTOR_MATCHES:
            return None
        landmarks = self.reference.landmarks.beside(old.pixels[in_old])
        matches = LandmarkMatches(
            landmarks, new.pixels[in_new], np.tile(ISOTROPIC, (len(in_new), 1))
        )
        guess = self.fitter.ransac(matches, _DESCRIPTOR_ERROR_PX)
        if not (guess and (fit := self.fitter.refine(matches, guess, 1.0))):
            return None
        guess = choose_motion(fit, self.fitter, self.reference)[0].cam_from_ref
        return self.around(guess, 4 * _DESCRIPTOR_ERROR_PX)

    def _fit_confirmed_first(self, matches: LandmarkMatches, guess: Pose) -> Fit | None:
        """New landmarks may lie on a moving object, so they count only if they agree."""
        confirmed = np.flatnonzero(self.reference.is_confirmed[matches.landmarks.feature])
        first = self._fit(matches[confirmed], guess, 1.0) if len(confirmed) > _ENOUGH else None
        return self._fit(matches, *((first.cam_from_ref, 0.0) if first else (guess, 1.0)))

    def _fit(self, matches: LandmarkMatches, guess: Pose, error_px: float) -> Fit | None:
        corrected = self.correction(matches, guess) if self.correction else matches
        return self.fitter.refine(corrected, guess, error_px)
