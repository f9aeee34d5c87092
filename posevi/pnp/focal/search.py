"""The search for the pose and focal length that the matches bear out best, at any noise level."""

import math
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array
from posevi.pnp.descent.losses import CAUCHY
from posevi.pnp.descent.method import Method
from posevi.pnp.focal.draws import VOTES, draw_winners
from posevi.pnp.focal.matches import Matches
from posevi.pnp.focal.reprojection import FITTED, FLAT_ZOOM

FEW_POINTS = 12  # with fewer, distant minima are common

_RUNGS = 8  # trial focal lengths in a sweep
_WIDEST_ZOOM = math.log(10.0)
_USEFUL_SHARE = 0.3  # of the trial focal lengths are near enough to the true one
_RISK = 1e-3  # of never drawing three inliers at one of those
_FIRST_DRAWS, _MOST_DRAWS = 8, 2048  # at a rung
_MAX_DRAWS = 100_000  # in all
_VOTERS_A_DRAW, _MOST_VOTERS = 32, 4096

# As shares of the pixels' spread: how near a point must be to vote, and the errors that are told
# apart. The floor keeps a repeated match from passing for a perfect fit.
_VOTING_RADIUS = 0.03
_FINEST_ERROR, _GOOD_ERROR, _COARSEST_ERROR = 1e-3, 5e-3, 0.25


class Candidate(NamedTuple):
    shot: Array
    evidence: float  # minus the logarithm of how often chance would fit as well
    inliers: int
    radius: float  # pixels: the largest error of an inlier
    errors: Array  # squared


def find_candidates(
    matches: Matches, guess: Array | None, method: Method, seed: int
) -> list[Candidate]:
    """Roughly fitted shots, the best first; none if no triple of points has a pose."""
    scales, n = _Scales(matches), matches.size
    rough = method._replace(max_iterations=8, tolerance=1e-3)
    found = [] if guess is None else [_improve(matches, scales, scales.weigh(guess), rough)]
    sweep, done, draws, needed = 0, 0, _FIRST_DRAWS, _MAX_DRAWS
    while done < needed:
        winners = np.zeros((_RUNGS, VOTES + 1))
        winners[:, FLAT_ZOOM] = _trial_zooms(sweep)
        voters = min(n, _VOTERS_A_DRAW * draws, _MOST_VOTERS)
        radius = _VOTING_RADIUS * matches.spread_px
        draw_winners(matches.rows, voters, matches.lens, radius, seed, done, draws, winners)

        # A long sweep can afford to follow up more of its winners.
        followed = _RUNGS if n < FEW_POINTS else 1 + min(draws // 256, 3)
        for winner in winners[np.argsort(-winners[:, VOTES])[:followed]]:
            if winner[VOTES] > 0:
                raw = scales.weigh(winner[:VOTES])
                if n < FEW_POINTS or not found or _is_news(raw, found[0]):
                    found.append(_improve(matches, scales, raw, rough))
                    found.sort(key=lambda candidate: -candidate.evidence)
        sweep, done = sweep + 1, done + _RUNGS * draws
        needed = _draws_needed(scales.fewest_to_beat(found[0]) if found else 3, n)
        draws = min(3 * draws, _MOST_DRAWS, max((needed - done) // _RUNGS + 1, _FIRST_DRAWS))
    return found


class _Scales:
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
        shares = shares[:k].clip(_FINEST_ERROR**2, 1.0)
        evidence = -self._free[:k] * np.log(shares) - self._log_choices[:k]
        best = int(evidence.argmax())
        return Candidate(shot, evidence[best], best + 4, math.sqrt(shares[best] * area), errors)

    def fewest_to_beat(self, best: Candidate) -> int:
        """How few well-measured inliers would speak for another shot more than ``best``'s do.

        A loose consensus may be a large one, and must not end the search for a close one.
        """
        evidence = -2.0 * math.log(_GOOD_ERROR) * self._free - self._log_choices
        better = evidence[: best.inliers - 4] > max(best.evidence, 0.0)
        return 4 + int(better.argmax()) if better.any() else best.inliers


def _improve(matches: Matches, scales: _Scales, best: Candidate, method: Method) -> Candidate:
    """Refit to the points near a candidate while that helps."""
    for _ in range(8):
        near = best.errors < (2.0 * best.radius) ** 2
        if np.count_nonzero(near) < 4:
            break
        refit = scales.weigh(matches.fit(best.shot, near, method, (CAUCHY, best.radius)).shot)
        growing = refit.evidence > best.evidence + 0.05 * abs(best.evidence)
        if refit.evidence >= best.evidence:
            best = refit
        if not growing:
            break
    return best


def _is_news(raw: Candidate, best: Candidate) -> bool:
    """Whether a hypothesis might lead beyond the best: it is no mere part of that one's inliers."""
    own = raw.errors <= raw.radius**2
    shared = np.count_nonzero(best.errors[own] <= (2.0 * best.radius) ** 2)
    return raw.evidence > best.evidence or (raw.evidence > 0 and shared < 0.7 * raw.inliers)


def _trial_zooms(sweep: int) -> Array:
    """Densest near the given focal length, and each sweep in the gaps of those before."""
    even = 2.0 * (np.arange(_RUNGS) + (0.5 + 0.618034 * sweep) % 1.0) / _RUNGS - 1.0
    return _WIDEST_ZOOM * 0.5 * (even + even**3)


def _draws_needed(inliers: int, n: int) -> int:
    chance = _USEFUL_SHARE * math.comb(inliers, 3) / math.comb(n, 3)
    return int(min(-math.log(_RISK) / chance, _MAX_DRAWS))
