"""Telling the scene's motion from a passing object's, which may well have more matches.

The scene is spread out in space and an object is not. And the camera keeps its velocity.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Pose
from posevi.tracking.fitting import Fitter, Motion
from posevi.vision.corners import nearest
from posevi.vision.landmarks import LandmarkMatches, Landmarks

_CLOSE_SIGMAS = 4.0
_SECOND_MOTION_FRACTION = (
    0.1  # of the matches: if so many do not fit closely, they may hold a second motion
)
_CELLS = 20  # along the scene's reach
_FARTHEST = 1.5  # reaches; beyond, the noise of depth alone would spread points over many cells
_SURE_SIGMAS = 10  # of inverse depth, in a landmark that tells the scene's reach
_MARGIN = 1.3  # by which a second motion must beat the first
_CONTINUITY_BONUS = 3.0
_COHERENT_PX = 2.0
_LOOSENING, _LOOSE_PX = 2.5, 1.0  # of the noise allowed for, when a jolt has raised it


def reach_of(landmarks: Landmarks) -> float:
    """The depth within which nine in ten of the well-measured landmarks lie."""
    sure = np.maximum(landmarks.inverse_depth, _SURE_SIGMAS * np.sqrt(landmarks.variance))
    return float(1 / np.sort(sure)[len(sure) // 10])


@dataclass(frozen=True)
class Judge:
    fitter: Fitter
    expected: Pose | None  # cam_from_ref, if the camera has kept its velocity
    reach: float  # how deep the scene is, by `reach_of`

    def fit(self, matches: LandmarkMatches, guess: Pose | None) -> Motion | None:
        """The motion of most matches, unless that of the others is more likely the scene's."""
        first = self.fitter.fit(matches, guess)
        if first is None or first.is_doubtful:
            noise_px = max(_LOOSENING * self.fitter.noise_px, _LOOSE_PX)
            loose = replace(self.fitter, noise_px=noise_px).fit(matches, guess)
            if loose and loose.is_doubtful and loose.inliers.mean() < 0.5:
                loose = None  # Most matches still miss, so noise was not the cause.
            if first is None or (loose and loose.inliers.sum() > _MARGIN * first.inliers.sum()):
                return loose
        others = ~self._fits_closely(matches, first)
        second = (
            self.fitter.fit(matches[others], guess)
            if others.mean() > _SECOND_MOTION_FRACTION
            else None
        )
        if second:
            close = self._fits_closely(matches, second)
            second = self.fitter.fit_among(matches, close, second.cam_from_ref)
        return self.better(first, second) if second else first

    def better(self, first: Motion, second: Motion) -> Motion:
        scores = [_MARGIN * self.ground_explained(first), self.ground_explained(second)]
        if self.expected:
            surprises = [self.disagreement_px(fit, self.expected) for fit in (first, second)]
            if max(surprises) > 2 * min(surprises) + 0.5:
                scores[np.argmin(surprises)] *= _CONTINUITY_BONUS
        return second if scores[1] > scores[0] else first

    def is_coherent(self, fit: Motion) -> bool:
        """Whether a loose fit's errors are like their neighbours', as with a rolling shutter.

        Patches that were not found stay scattered around the guess, and a loose fit takes them in.
        """
        if fit.noise_px < _LOOSE_PX:
            return True
        camera, matches = self.fitter.camera, fit.matches[fit.inliers]
        errors = matches.landmarks.project(camera, fit.cam_from_ref) - matches.pixels
        others = nearest(matches.pixels[1::2], matches.pixels[::2])
        scatter = np.median(np.hypot(*(errors[::2] - errors[1::2][others]).T))
        sd = np.sqrt(np.median(matches.expected_variance(camera, fit.cam_from_ref)))
        return bool(scatter < _COHERENT_PX + _CLOSE_SIGMAS * sd)

    def ground_explained(self, fit: Motion) -> int:
        close = self._fits_closely(fit.matches, fit)
        return self.ground_covered(fit.matches.landmarks[close])

    def ground_covered(self, landmarks: Landmarks) -> int:
        """How many cells of space hold a landmark."""
        points = landmarks.points(self.fitter.camera) / self.reach
        cells = np.floor(points[points[:, 2] < _FARTHEST] * _CELLS)
        return len(np.unique(cells @ (1, 1e3, 1e6)))

    def disagreement_px(self, fit: Motion, other: Pose) -> float:
        """How far another motion puts the inliers from their pixels, for nine in ten of them."""
        errors = np.nan_to_num(self.fitter.errors_px(fit.matches, other)[fit.inliers], nan=np.inf)
        return float(np.sort(errors)[len(errors) * 9 // 10])

    def _fits_closely(self, matches: LandmarkMatches, fit: Motion) -> NDArray[np.bool_]:
        """Stricter than RANSAC, whose threshold can hold both a slow object and the scene."""
        sd = np.sqrt(
            matches.expected_variance(self.fitter.camera, fit.cam_from_ref) + fit.noise_px**2
        )
        return self.fitter.errors_px(matches, fit.cam_from_ref) < _CLOSE_SIGMAS * sd
