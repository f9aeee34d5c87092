"""RANSAC's draws at trial focal lengths: P3P, and a vote of the other points.

Three points at a focal length that is a quarter off still bring most inliers within a few percent
of the image's size. So triples suffice where a solver for the focal length would need four inliers
at once, and flat targets and every lens are no special cases.
"""

import math

import numpy as np
from numpy.typing import NDArray

from posevi.estimation.sampling import draw_triple
from posevi.geometry import Array
from posevi.geometry.lenses import Lens, to_ray, unpack
from posevi.geometry.small import ZERO, Vec3
from posevi.pnp.focal.reprojection import FLAT_ZOOM, U, V, principal_point
from posevi.pnp.p3p import solve_p3p
from posevi.runtime.compiling import compiled, inlined, jitable

VOTES = FLAT_ZOOM + 1  # a winner is a flat shot, then its votes

FEW_POINTS = 12  # with fewer, noise can spoil every triple, and distant minima are common

_BLOCK = 256
_Singles = NDArray[np.float32]


@compiled
def draw_winners(
    matches: Array,
    pool: NDArray[np.int64],
    packed_lens: Array,
    radius: float,
    seed: int,
    first: int,
    draws: int,
    winners: Array,
) -> None:
    """For the zoom in each row of ``winners``, fill in the best pose of ``draws`` triples.

    Triples are drawn from ``pool``, a sorted list of matches in which some stand many times.
    All matches up to its last vote for a pose that brings them about ``radius`` pixels near.
    """
    lens, poses, count = unpack(packed_lens), np.empty((4, 12)), pool[-1] + 1
    rays, voters = np.empty((3, count)), np.empty((6, count), np.float32)
    for rung in range(len(winners)):
        winner, gain = winners[rung], math.exp(winners[rung, FLAT_ZOOM])
        _cast_rays(matches, lens, gain, rays, voters)
        angle = radius / (gain * lens.to_pixels[0][0])
        for draw in range(first + rung * draws, first + (rung + 1) * draws):
            i, j, k = draw_triple(seed, draw, len(pool))
            i, j, k = pool[i], pool[j], pool[k]
            points = _column(matches, i), _column(matches, j), _column(matches, k)
            seen = _column(rays, i), _column(rays, j), _column(rays, k)
            for index in range(solve_p3p(points, seen, count < FEW_POINTS, poses)):
                votes = _poll(voters, poses[index], angle, winner[VOTES])
                if votes > winner[VOTES]:
                    winner[VOTES] = votes
                    for entry in range(12):
                        winner[entry] = poses[index, entry]


@jitable
def _column(rows: Array, i: int) -> Vec3:
    return rows[0, i], rows[1, i], rows[2, i]


@jitable
def _cast_rays(matches: Array, lens: Lens, gain: float, rays: Array, voters: _Singles) -> None:
    """The pixels' unit rays, zero where there is none; in ``voters``, the points and the rays."""
    cx, cy = principal_point(lens)
    for i in range(rays.shape[1]):
        ray = to_ray(lens, cx + matches[U, i] / gain, cy + matches[V, i] / gain)
        ray = ray if math.isfinite(ray[0]) else ZERO
        for k in range(3):
            rays[k, i], voters[k, i], voters[3 + k, i] = ray[k], matches[k, i], ray[k]


@jitable
def _poll(voters: _Singles, pose: Array, angle: float, record: float) -> float:
    """The votes for a pose, block by block until it is far short of the ``record``."""
    n, votes = voters.shape[1], 0.0
    for first in range(0, n, _BLOCK):
        end = min(first + _BLOCK, n)
        votes += _count(voters, first, end, pose, np.float32(angle * angle))
        if votes < 0.4 * record * end / n:
            break
    return votes


@inlined
def _count(voters: _Singles, first: int, end: int, pose: Array, square: np.float32) -> float:
    """A point has a whole vote on its ray, and a quarter at the angle whose square is given.

    Single precision is ample for that, and twice as many points fit into a vector register.
    """
    r0, r1, r2, t = _singles(pose, 0), _singles(pose, 3), _singles(pose, 6), _singles(pose, 9)
    votes = nothing = np.float32(0.0)
    for index in range(end - first):
        i = np.uintp(first + index)
        a, b, c = voters[0, i], voters[1, i], voters[2, i]
        p, q, r = voters[3, i], voters[4, i], voters[5, i]
        x = r0[0] * a + r0[1] * b + r0[2] * c + t[0]
        y = r1[0] * a + r1[1] * b + r1[2] * c + t[1]
        z = r2[0] * a + r2[1] * b + r2[2] * c + t[2]
        along = p * x + q * y + r * z
        x, y, z, allowed = x - along * p, y - along * q, z - along * r, square * along * along
        share = allowed / (allowed + x * x + y * y + z * z)
        votes += share * share if share * along > nothing else nothing
    return float(votes)


@inlined
def _singles(values: Array, at: int) -> tuple[np.float32, np.float32, np.float32]:
    return np.float32(values[at]), np.float32(values[at + 1]), np.float32(values[at + 2])
