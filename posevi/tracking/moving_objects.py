"""Telling the scene's motion from a passing object's, which may well have more matches.

The scene is spread out in space and an object is not. And the scene's landmarks have agreed with
the camera's motion before. So a motion is scored by the space that its landmarks span.
"""

import numpy as np
from numpy.typing import NDArray

from posevi.tracking.fitting import Fit, Fitter
from posevi.tracking.problem import INLIER_SIGMAS
from posevi.tracking.view import Reference

# A second motion is sought if this share of all matches, or of the confirmed ones, are outliers.
_SECOND_MOTION_SHARE = 0.15
_OUTLIERS_SAMPLED = 60
_CELLS = 20  # along the scene's extent
_FARTHEST = 1.5  # extents; beyond, the noise of depth alone would spread points over many cells
_SURE_SIGMAS = 10  # of inverse depth, in a landmark that tells the scene's extent
_CONFIRMED_WEIGHT = 10
_MARGIN = 1.5  # by which one motion must beat the other


def choose_motion(first: Fit, fitter: Fitter, reference: Reference) -> tuple[Fit, bool]:
    """The fit, or that of its outliers if this is more likely the scene's motion.

    The second value says whether the two motions are about equally likely.
    """
    matches, outliers = first.matches, np.flatnonzero(~first.inliers)
    groups = first.inliers, first.inliers[reference.is_confirmed[matches.landmarks.feature]]
    if all(np.count_nonzero(~one) <= _SECOND_MOTION_SHARE * len(one) for one in groups):
        return first, False
    sample = matches[outliers[:: -(-len(outliers) // _OUTLIERS_SAMPLED)]]
    guess = fitter.ransac(sample, INLIER_SIGMAS * first.noise_px)
    own = fitter.refine(matches[outliers], guess, 1.0) if guess else None
    second = fitter.refine(matches, own.cam_from_ref) if own else None
    if second is None or np.count_nonzero(second.inliers[outliers]) < len(outliers) / 2:
        return first, False
    scores = [
        _extent(reference, matches.landmarks.feature[one.inliers & ~other.inliers])
        for one, other in ((first, second), (second, first))
    ]
    return second if scores[1] > scores[0] else first, max(scores) < _MARGIN * min(scores)


def _extent(reference: Reference, rows: NDArray[np.intp]) -> float:
    """How much of space these landmarks span: the second moment of the cells that they occupy."""
    landmarks = reference.landmarks
    sure = np.maximum(landmarks.inverse_depth, _SURE_SIGMAS * np.sqrt(landmarks.variance))
    points = landmarks.points(reference.view.camera)[rows] * np.sort(sure)[len(sure) // 10]
    points *= np.minimum(1, _FARTHEST / points[:, 2:])
    cells = np.unique(np.floor(points * _CELLS), axis=0)
    weight = 1 + (_CONFIRMED_WEIGHT - 1) * reference.is_confirmed[rows].mean() if len(rows) else 0
    return float(weight * len(cells) * cells.var(axis=0).sum()) if len(rows) else 0.0
