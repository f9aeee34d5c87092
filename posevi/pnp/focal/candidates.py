"""How strongly the matches speak for a shot, whatever their noise level."""

import math
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Mask
from posevi.pnp.focal.matches import Matches
from posevi.pnp.focal.reprojection import FITTED

# As shares of the pixels' spread. The floor keeps a repeated match from passing for a perfect fit.
_FINEST_ERROR, GOOD_ERROR, _COARSEST_ERROR = 1e-3, 5e-3, 0.25


class Candidate(NamedTuple):
    shot: Array
    evidence: float  # minus the logarithm of how often chance would fit as well
    inliers: int
    radius: float  # pixels: the largest error of an inlier
    errors: Array  # squared

    @property
    def near(self) -> Mask:
        """The inliers, and the points that a better fit might add to them."""
        return self.errors < (2.0 * self.radius) ** 2


class Scales:
    """Weighs a shot a contrario, at the radius that speaks most for it.

    Chance puts a pixel within a radius as often as that disc covers the pixels' area, for each way
    to choose the inliers. The fitted numbers account for three and a half of them.
    """

    def __init__(self, matches: Matches) -> None:
        n, self._matches = matches.size, matches
        counts = np.arange(1.0, n + 1)
        self._free = counts[3:] - FITTED / 2
        self._log_choices = np.cumsum(np.log((n + 1 - counts) / counts))[3:]

    def weigh(self, shot: Array) -> Candidate:
        errors, area = self._matches.squared_errors(shot), self._matches.spread_px**2
        shares = np.sort(errors)[3:] / area
        k = max(int(shares.searchsorted(_COARSEST_ERROR**2)), 1)
        shares = np.maximum(np.minimum(shares[:k], 1.0), _FINEST_ERROR**2)
        evidence = -self._free[:k] * np.log(shares) - self._log_choices[:k]
        best = int(evidence.argmax())
        radius = math.sqrt(shares[best] * area)
        return Candidate(shot, float(evidence[best]), best + 4, radius, errors)

    def fewest_to_beat(self, best: Candidate) -> int:
        """How few well-measured inliers would speak for another shot more than ``best``'s do.

        A loose consensus may be a large one, and must not end the search for a close one.
        """
        k = best.inliers - 4
        evidence = -2.0 * math.log(GOOD_ERROR) * self._free[:k] - self._log_choices[:k]
        better = evidence > max(best.evidence, 0.0)
        return 4 + int(better.argmax()) if better.any() else best.inliers
