"""The search for the pose and focal length that the matches bear out best, at any noise level."""

import math

import numpy as np
from numpy.typing import NDArray

from posevi.estimation.losses import CAUCHY
from posevi.estimation.method import Method
from posevi.geometry import Array
from posevi.pnp.focal.agreement import count_tickets
from posevi.pnp.focal.candidates import GOOD_ERROR, Candidate, Scales
from posevi.pnp.focal.draws import FEW_POINTS, VOTES, draw_winners
from posevi.pnp.focal.matches import Matches
from posevi.pnp.focal.reprojection import FLAT_ZOOM

_RUNGS = 8  # trial focal lengths in a sweep
_WIDEST_ZOOM = math.log(10.0)
_FIRST_DRAWS, _MOST_DRAWS = 8, 2048  # at a rung
_FIRST_VOTERS, _MOST_VOTERS = 256, 4096

_RISK = 1e-3  # of never drawing three inliers at a focal length that is near enough
_NEAR_ENOUGH = 0.3  # the share of the trial focal lengths that are
_UNGUIDED_DRAWS = 1000  # so many cost less than finding out which matches are worth drawing
_MOST_FAVOUR = 5.0  # a small, dense consensus must not promise that a wide one is as easy to draw
# While no consensus stands out the limit on the draws is higher, and grows with the matches:
# only among many of them can a tiny share be believed.
_LIMIT, _HIGHEST_LIMIT, _CLEAR_EVIDENCE = 15_000, 1_000_000, 30.0

_VOTING_RADIUS = 0.03  # of the pixels' spread


def find_candidates(
    matches: Matches, guess: Array | None, method: Method, seed: int
) -> list[Candidate]:
    """Roughly fitted shots, the best first; none if no triple of points has a pose."""
    search, n = _Search(matches, method, seed), matches.size
    if guess is not None:
        search.follow_up(guess)
    tickets, draws = np.ones(min(n, _FIRST_VOTERS), np.int64), _FIRST_DRAWS
    search.sweep(tickets, draws)
    if n >= FEW_POINTS and search.draws_left(tickets) > _UNGUIDED_DRAWS:
        tickets = count_tickets(matches.rows[:, :_MOST_VOTERS])
        search.sweep(tickets, draws)
    while (left := search.draws_left(tickets)) > 0:
        draws = min(3 * draws, _MOST_DRAWS, max(left // _RUNGS + 1, _FIRST_DRAWS))
        search.sweep(tickets, draws)
    if search.found:
        # A loose consensus may be the right one, at a wrong focal length or tilted the wrong way.
        near = search.found[0].near[:_MOST_VOTERS]
        if near.sum() >= 4 and search.found[0].radius > GOOD_ERROR * matches.spread_px:
            search.sweep(near.astype(np.int64), 2 * _FIRST_DRAWS)
    return search.found


class _Search:
    def __init__(self, matches: Matches, method: Method, seed: int) -> None:
        self._matches, self._scales, self._seed = matches, Scales(matches), seed
        self._method = method._replace(max_iterations=8, tolerance=1e-3)
        self._sweeps = self._draws = 0
        self.found: list[Candidate] = []

    def sweep(self, tickets: NDArray[np.int64], draws: int) -> None:
        """Draw at each of some trial focal lengths, and follow up the best poses."""
        matches, winners = self._matches, np.zeros((_RUNGS, VOTES + 1))
        winners[:, FLAT_ZOOM] = _trial_zooms(self._sweeps)
        pool = np.repeat(np.arange(len(tickets)), tickets)
        radius = _VOTING_RADIUS * matches.spread_px
        draw_winners(
            matches.rows, pool, matches.lens, radius, self._seed, self._draws, draws, winners
        )
        self._sweeps, self._draws = self._sweeps + 1, self._draws + _RUNGS * draws
        affordable = _RUNGS if matches.size < FEW_POINTS else 1 + min(draws // 64, 3)
        for winner in winners[np.argsort(-winners[:, VOTES])[:affordable]]:
            if winner[VOTES] > 0:
                self.follow_up(winner[:VOTES])

    def follow_up(self, shot: Array) -> None:
        """Refit to the points near a hypothesis while that helps, and list the result."""
        best = self._scales.weigh(shot)
        if self.found and self._matches.size >= FEW_POINTS and not _is_news(best, self.found[0]):
            return
        for _ in range(8):
            if np.count_nonzero(near := best.near) < 4:
                break
            fit = self._matches.fit(best.shot, near, self._method, (CAUCHY, best.radius))
            refit = self._scales.weigh(fit.shot)
            growing = refit.evidence > best.evidence + 0.05 * abs(best.evidence)
            if refit.evidence >= best.evidence:
                best = refit
            if not growing:
                break
        self.found.append(best)
        self.found.sort(key=lambda candidate: -candidate.evidence)

    def draws_left(self, tickets: NDArray[np.int64]) -> int:
        """To find a better consensus, if the tickets favour its matches as they do the best's."""
        if not self.found:
            return _LIMIT - self._draws
        best, n = self.found[0], self._matches.size
        own = tickets[best.errors[: len(tickets)] <= best.radius**2]
        favour = min(own.mean() / tickets.mean(), _MOST_FAVOUR) if len(own) else 1.0
        chance = favour**3 * math.comb(self._scales.fewest_to_beat(best), 3) / math.comb(n, 3)
        needed = -math.log(_RISK) / (_NEAR_ENOUGH * min(chance, 1.0))
        limit = 0 if best.evidence > _CLEAR_EVIDENCE else min(n * n // 6, _HIGHEST_LIMIT)
        return int(min(needed, max(limit, _LIMIT))) - self._draws


def _is_news(raw: Candidate, best: Candidate) -> bool:
    """Whether a hypothesis might lead beyond the best: it is no mere part of that one's inliers."""
    shared = int(np.count_nonzero(best.near & (raw.errors <= raw.radius**2)))
    looser = raw.radius >= best.radius
    return raw.evidence > best.evidence or (
        raw.evidence > 0 and not (looser and shared > 0.7 * raw.inliers)
    )


def _trial_zooms(sweep: int) -> Array:
    """Densest near the given focal length, and each sweep in the gaps of those before."""
    even = 2.0 * (np.arange(_RUNGS) + (0.5 + 0.618034 * sweep) % 1.0) / _RUNGS - 1.0
    return _WIDEST_ZOOM * 0.5 * (even + even**3)
