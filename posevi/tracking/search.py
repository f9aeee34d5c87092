"""Finding a reference's landmarks in another view, and the motion that explains them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Pose
from posevi.tracking.fitting import Fitter, Motion
from posevi.tracking.verdict import Judge, reach_of
from posevi.tracking.view import LEVELS, MIN_POINTS, Reference, View
from posevi.vision.corners import nearest
from posevi.vision.descriptors import Keypoints
from posevi.vision.landmarks import LandmarkMatches, Landmarks
from posevi.vision.matching import match_by_ratio
from posevi.vision.pyramid import inside
from posevi.vision.tracking import track

_GUIDED_LEVEL = 2  # of the pyramid, at which tracking starts when the motion is roughly known
_COARSE_LEVEL = 2
_GUIDED_REACH_PX = 8.0
_AMPLE_FRACTION = 0.75  # of the landmarks in view
_CONVINCING_FRACTION = 0.4  # stop searching once inliers cover this fraction of the scene in view
_CLEAR_FRACTION = 0.6  # with so much, a motion is the scene's however sudden it is
_MIN_FRACTION = 0.1  # where descriptors failed: with less, a far backdrop may pass for no motion
_RECOGNISED_FRACTION = 0.25  # in a place seen long ago, which another may resemble
_ENOUGH_DESCRIPTORS = 100
_ORB_NOISE_PX = 1.0


@dataclass(frozen=True)
class Matcher:
    """Matches one view against one reference. Make one with `of`."""

    reference: Reference
    view: View
    judge: Judge

    @classmethod
    def of(cls, reference: Reference, view: View, fitter: Fitter, expected: Pose | None) -> Self:
        return cls(reference, view, Judge(fitter, expected, reach_of(reference.landmarks)))

    def find(self) -> Motion:
        """Try ever wider searches until one convinces, and return the best."""
        self._check_sizes()
        best = None
        for fit in filter(None, self._attempts()):
            is_clear = best is None or self._explains(fit, _CLEAR_FRACTION)
            best = self.judge.better(best, fit) if best and not is_clear else fit
            if self._explains(best, _CONVINCING_FRACTION):
                break
        if best is None:
            raise NoPoseError(
                f"Too few features of frame {self.reference.view.frame} are found again in frame "
                f"{self.view.frame}: a pose needs {MIN_POINTS} that agree. "
                "Choose frames that show the same scene."
            )
        return best

    def near(self, guess: Pose) -> Motion | None:
        """Only a motion within some tens of pixels of the guess, and borne out by the scene."""
        fit = self._track_and_check(guess, _GUIDED_LEVEL)
        if fit and self._explains(fit, _RECOGNISED_FRACTION):
            return fit
        return self._coarsely_first(guess)

    def anywhere(self) -> Motion | None:
        """Only a motion that descriptors find, and that is borne out by the scene."""
        guess = self._guess_by_orb()
        return self.near(guess) if guess else None

    @property
    def _landmarks(self) -> Landmarks:
        return self.reference.landmarks

    def _attempts(self) -> Iterator[Motion | None]:
        old, new = self.reference.view.keypoints, self.view.keypoints
        if not (old and new):
            return self._by_tracking()
        if fit := self._by_descriptors(old, new):
            return iter([fit])
        return (fit for fit in self._by_tracking() if fit and self._explains(fit, _MIN_FRACTION))

    def _by_descriptors(self, old: Keypoints, new: Keypoints) -> Motion | None:
        """Match, then align the matches' patches, since detectors are a pixel or so off."""
        described = old.descriptors[nearest(old.pixels, self._landmarks.pixels)]
        matches = _paired(self._landmarks, described, new)
        rough = self.judge.fit(matches, self.judge.expected)
        if rough is None:
            return None
        if rough.inliers.sum() < _ENOUGH_DESCRIPTORS:  # but their motion can guide all the others
            return self._track_and_check(rough.cam_from_ref, _GUIDED_LEVEL)
        return self._track(matches.landmarks, rough.cam_from_ref, 0, starts=matches.pixels)

    def _by_tracking(self) -> Iterator[Motion | None]:
        """From the expected motion, then from none, then from the motion that ORB finds."""
        if expected := self.judge.expected:
            yield self._track_and_check(expected, _GUIDED_LEVEL)
            yield self._coarsely_first(expected)
        yield self._track_and_check(Pose.identity(), LEVELS - 1)
        guess = self._guess_by_orb()
        yield self._track_and_check(guess, _GUIDED_LEVEL) if guess else None
        yield self._coarsely_first(guess or Pose.identity())

    def _coarsely_first(self, guess: Pose) -> Motion | None:
        """Large patches reach far, and through blur. Many must agree, as they are less distinct."""
        coarse = self._track(self._landmarks, guess, LEVELS - 1, last_level=_COARSE_LEVEL)
        if coarse and self._is_misguided(coarse, guess):
            guess, top_level = coarse.cam_from_ref, _COARSE_LEVEL + 1
            coarse = self._track(self._landmarks, guess, top_level, last_level=_COARSE_LEVEL)
        if not (
            coarse
            and self.judge.is_coherent(coarse)
            and self._explains(coarse, _RECOGNISED_FRACTION)
        ):
            return None
        found = coarse.matches
        fine = self._track(found.landmarks, coarse.cam_from_ref, 1, starts=found.pixels)
        is_sharp = fine and fine.inliers.sum() > _AMPLE_FRACTION * coarse.inliers.sum()
        return fine if fine and is_sharp and self.judge.is_coherent(fine) else coarse

    def _guess_by_orb(self) -> Pose | None:
        old, new = self.reference.view.orb, self.view.orb
        if not len(old.pixels):
            return None
        fitter = replace(self.judge.fitter, noise_px=_ORB_NOISE_PX)
        landmarks = self.reference.measure(old.pixels)
        matches = _paired(landmarks, old.descriptors[landmarks.feature], new)
        rough = replace(self.judge, fitter=fitter).fit(matches, None)
        return rough.cam_from_ref if rough else None

    def _track_and_check(self, guess: Pose, top_level: int) -> Motion | None:
        fit = self._track(self._landmarks, guess, top_level)
        if fit and self._is_misguided(fit, guess):
            fit = self._track(self._landmarks, fit.cam_from_ref, _GUIDED_LEVEL) or fit
        return fit if fit and self.judge.is_coherent(fit) else None

    def _is_misguided(self, fit: Motion, guess: Pose) -> bool:
        """Whether many landmarks were lost to a guess that turns out far off."""
        is_sparse = fit.inliers.sum() < _AMPLE_FRACTION * len(self._in_view(fit))
        return is_sparse and self.judge.disagreement_px(fit, guess) > _GUIDED_REACH_PX

    def _track(
        self, landmarks: Landmarks, guess: Pose, top_level: int, **options: Any
    ) -> Motion | None:
        pyramids, camera = (self.reference.view.pyramid, self.view.pyramid), self.view.camera
        matches = track(*pyramids, landmarks, camera, guess, top_level=top_level, **options)
        return self.judge.fit(matches, guess)

    def _explains(self, fit: Motion, share: float) -> bool:
        ground = self.judge.ground_covered(self._in_view(fit))
        return self.judge.ground_explained(fit) > share * ground

    def _in_view(self, fit: Motion) -> Landmarks:
        pixels = self._landmarks.project(self.view.camera, fit.cam_from_ref)
        return self._landmarks[inside(pixels, self.view.image.shape, 0)]

    def _check_sizes(self) -> None:
        if self.view.image.shape != self.reference.view.image.shape:
            raise InputError(
                f"The left images of frames {self.reference.view.frame} and {self.view.frame} "
                "differ in size. Restore both from the same sequence."
            )


def _paired(landmarks: Landmarks, descriptors: NDArray, new: Keypoints) -> LandmarkMatches:
    in_old, in_new, _ = match_by_ratio(descriptors, new.descriptors).one_to_one()
    return LandmarkMatches(landmarks[in_old], new.pixels[in_new], np.ones(len(in_old)))
