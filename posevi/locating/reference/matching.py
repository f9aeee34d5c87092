"""Finding a reference's landmarks in another view, and the motion that explains them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Array, Pose, RectifiedRig
from posevi.locating.reference.motion import Motion
from posevi.locating.reference.moving_objects import Judge
from posevi.locating.reference.view import LEVELS, MIN_POINTS, Reference, View
from posevi.vision.descriptors import Keypoints, describe, match
from posevi.vision.landmarks import Landmarks, Matches
from posevi.vision.misalignment import Misalignment
from posevi.vision.pyramid import inside
from posevi.vision.tracking import track

_GUIDED_LEVEL = 2  # of the pyramid, at which tracking starts when the motion is roughly known
_GUIDED_REACH_PX = 8.0
_CONVINCING_SHARE = 0.4  # of the ground in view: with so much explained, the search ends
_LEAST_SHARE = 0.1  # where descriptors failed: with less, a far backdrop may pass for no motion
_ENOUGH_DESCRIPTORS = 100


@dataclass(frozen=True)
class Matcher:
    """Matches one view against one reference, whose depths ``misalignment`` corrects."""

    reference: Reference
    view: View
    rig: RectifiedRig
    judge: Judge
    misalignment: Misalignment

    def find(self) -> Motion:
        """Try ever wider searches until one convinces, and return the best."""
        self._check_sizes()
        best = None
        for fit in filter(None, self._attempts()):
            best = self.judge.better(best, fit) if best else fit
            if self._explains(best, _CONVINCING_SHARE):
                break
        if best is None:
            raise NoPoseError(
                f"Too few features of frame {self.reference.view.frame} are found again in frame "
                f"{self.view.frame}: a pose needs {MIN_POINTS} that agree. "
                "Choose frames that show the same scene."
            )
        return best

    def calibrate(self, fit: Motion) -> tuple[Motion, Misalignment]:
        """Learn about the rig from this step, then solve the step again with the better depths."""
        learnt = self.misalignment.updated(fit.matches, fit.cam_from_ref, self.rig)
        if learnt is self.misalignment:
            return fit, learnt
        landmarks = learnt.correct(fit.matches.landmarks, self.rig, self.misalignment)
        again = self.judge.fit(replace(fit.matches, landmarks=landmarks), fit.cam_from_ref)
        return (again, learnt) if again else (fit, self.misalignment)

    @cached_property
    def _landmarks(self) -> Landmarks:
        return self.misalignment.correct(self.reference.landmarks, self.rig)

    def _attempts(self) -> Iterator[Motion | None]:
        old, new = self.reference.view.keypoints, self.view.keypoints
        if not (old and new):
            return self._by_tracking()
        if fit := self._by_descriptors(old, new):
            return iter([fit])
        return (fit for fit in self._by_tracking() if fit and self._explains(fit, _LEAST_SHARE))

    def _by_descriptors(self, old: Keypoints, new: Keypoints) -> Motion | None:
        """Match, then align the matches' patches, since detectors are a pixel or so off."""
        matches = _paired(self._landmarks, old, new)
        rough = self.judge.fit(matches, self.judge.expected)
        if rough is None:
            return None
        if rough.inliers.sum() < _ENOUGH_DESCRIPTORS:  # but their motion can guide all the others
            return self._track_and_check(rough.cam_from_ref, _GUIDED_LEVEL)
        return self._track(matches.landmarks, rough.cam_from_ref, 0, matches.pixels)

    def _by_tracking(self) -> Iterator[Motion | None]:
        """From the expected motion, then from none, then from the motion that ORB finds."""
        if self.judge.expected:
            yield self._track_and_check(self.judge.expected, _GUIDED_LEVEL)
        yield self._track_and_check(Pose.identity(), LEVELS - 1)
        old, new = describe(self.reference.view.image, "orb"), describe(self.view.image, "orb")
        landmarks = self.misalignment.correct(self.reference.measure(old.pixels), self.rig)
        rough = self.judge.fit(_paired(landmarks, old, new), None)
        yield rough and self._track_and_check(rough.cam_from_ref, _GUIDED_LEVEL)

    def _track_and_check(self, guess: Pose, top_level: int) -> Motion | None:
        """Track, and track again if the motion turns out far from the guess that guided it."""
        fit = self._track(self._landmarks, guess, top_level)
        if fit and self.judge.disagreement_px(fit, guess) > _GUIDED_REACH_PX:
            return self._track(self._landmarks, fit.cam_from_ref, _GUIDED_LEVEL) or fit
        return fit

    def _track(
        self, landmarks: Landmarks, guess: Pose, top_level: int, starts: Array | None = None
    ) -> Motion | None:
        pyramids, camera = (self.reference.view.pyramid, self.view.pyramid), self.rig.camera
        matches = track(*pyramids, landmarks, camera, guess, top_level=top_level, starts=starts)
        return self.judge.fit(matches, guess)

    def _explains(self, fit: Motion, share: float) -> bool:
        pixels = self._landmarks.predict(self.rig.camera, fit.cam_from_ref)[0]
        in_view = self._landmarks[inside(pixels, self.view.image.shape, 0)]
        ground = self.judge.ground_covered(in_view)
        return self.judge.ground_explained(fit) > share * ground

    def _check_sizes(self) -> None:
        if self.view.image.shape != self.reference.view.image.shape:
            raise InputError(
                f"The left images of frames {self.reference.view.frame} and {self.view.frame} "
                "differ in size. Restore both from the same sequence."
            )


def _paired(landmarks: Landmarks, old: Keypoints, new: Keypoints) -> Matches:
    in_old, in_new = match(old.descriptors[landmarks.feature], new.descriptors)
    return Matches(landmarks[in_old], new.pixels[in_new], np.ones(len(in_old)))
