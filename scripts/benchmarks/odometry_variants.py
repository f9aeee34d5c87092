"""The odometry with one ingredient taken out, or one put in, for benchmark_odometry.py."""

import copy
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from posevi.datasets import Sequence
from posevi.locating.reference.motion import Motion
from posevi.odometry import prefetching as odometry
from posevi.odometry.tracker import Prepared, Step, Tracker
from posevi.vision import misalignment, stereo, tracking
from posevi.vision.landmarks import Landmarks, Matches
from posevi.vision.patches import ROUGHLY, align

SAME_POINT_PX = 10  # a new corner so near a kept landmark is left out


def replayed(sequence: Sequence, frames: tuple[int, ...]) -> Sequence:
    """The images of ``frames`` in that order, numbered from 0."""
    played = copy.copy(sequence)
    played.frames = tuple(range(len(frames)))
    played.left = lambda frame: sequence.left(frames[frame])
    played.right = lambda frame: sequence.right(frames[frame])
    return played


def only_shifted(source, target, pixels, guesses, warps, effort):
    """Plain Lucas-Kanade, in place of `align`."""
    unwarped = np.tile(np.eye(2), (len(pixels), 1, 1))
    return align(
        source, target, pixels, guesses, unwarped, effort._replace(stiffness=ROUGHLY.stiffness)
    )


def fused(landmarks: Landmarks, others: Landmarks, depths: np.ndarray) -> Landmarks:
    """With a second measurement of each: ``others``, which lie at ``depths`` in this frame."""
    variance = others.variance / (depths * np.maximum(others.inverse_depth, 1e-4)) ** 4
    change, total = 1 / depths - landmarks.inverse_depth, variance + landmarks.variance
    gain = (change**2 < 9 * total) * landmarks.variance / total
    inverse_depth = landmarks.inverse_depth + gain * change
    return replace(landmarks, inverse_depth=inverse_depth, variance=(1 - gain) * landmarks.variance)


class WithoutVelocity(Tracker):
    """Searches every frame from rest."""

    def advance(self, new: Prepared) -> Step:
        self._state = replace(self._state, velocity=None)
        return super().advance(new)


class WithRightImage(Tracker):
    """Also finds each match in the new right image, and solves with both pairs' depths."""

    def advance(self, new: Prepared) -> Step:
        self.measure = new.reference.measure
        return super().advance(new)

    def _locate(self, reference, view) -> Motion:
        before, fit = self._state, super()._locate(reference, view)
        rig, learnt = self._rig, self._state.misalignment
        again = learnt.correct(self.measure(fit.matches.pixels), rig)
        depths = fit.cam_from_ref.inverse().apply(again.points(rig.camera))[:, 2]
        matches = fit.matches[again.feature]
        matches = replace(matches, landmarks=fused(matches.landmarks, again, depths))
        fit = self._fitter.fit(matches, fit.cam_from_ref) or fit
        self._state = replace(before.located(view.frame, fit.cam_from_ref), misalignment=learnt)
        return fit


class WithLastingLandmarks(Tracker):
    """Inliers stay landmarks, and their depth is fused over all the frames that saw them."""

    def advance(self, new: Prepared) -> Step:
        step = super().advance(new)
        if step.fit and self._reference is new.reference:
            kept, fresh = self._carried(step.fit), new.reference.landmarks
            distances = np.linalg.norm(fresh.pixels[:, None] - kept.pixels, axis=2)
            fresh = fresh[distances.min(axis=1) > SAME_POINT_PX]
            columns = zip(vars(kept).values(), vars(fresh).values(), strict=True)
            landmarks = Landmarks(*map(np.concatenate, columns))
            self._reference = replace(new.reference, landmarks=landmarks)
        return step

    def _carried(self, fit: Motion) -> Landmarks:
        rig, learnt, matches = self._rig, self._state.misalignment, fit.matches[fit.inliers]
        again = learnt.correct(self._reference.measure(matches.pixels), rig)
        old = matches.landmarks[again.feature]
        depths = fit.cam_from_ref.apply(old.points(rig.camera))[:, 2]
        return misalignment.Misalignment().correct(fused(again, old, depths), rig, learnt)


def without_edge(*arguments, linearise=misalignment._linearise):
    hessian, gradient = linearise(*arguments)
    hessian[7, 7] += 1e12
    return hessian, gradient


def equal_variance(matches: Matches, *motion: object) -> np.ndarray:
    return np.full(len(matches), 0.04)


VARIANTS = {
    "one offset, no edge term": lambda: patch.object(misalignment, "_linearise", without_edge),
    "tracked patches only shifted": lambda: patch.object(tracking, "align", only_shifted),
    "stereo patches only shifted": lambda: patch.object(stereo, "align", only_shifted),
    "equal weights": lambda: patch.object(Matches, "expected_variance", equal_variance),
    "no motion guess": lambda: patch.object(odometry, "Tracker", WithoutVelocity),
    "plus the new right image": lambda: patch.object(odometry, "Tracker", WithRightImage),
    "plus lasting landmarks": lambda: patch.object(odometry, "Tracker", WithLastingLandmarks),
}
