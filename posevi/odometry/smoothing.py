"""Removing the zigzag that measurement noise adds to a trajectory, and no more than that.

In a narrow or shallow view, a small shift of the camera looks like a small turn, so the measured
position jitters. A real camera has inertia. The smoother therefore weighs each pose's covariance
against a prior of small accelerations, whose strength is the one that makes the measured positions
most likely. A precise pose stays where it is.
"""

import numpy as np

from posevi.geometry import Array, Pose, so3

_MAX_SIGMAS = 3.0  # No position moves by more than this many of its standard deviations.
_STRENGTHS = np.logspace(-3, 3, 13)  # of the prior, relative to the typical measurement
_MIN_POSES = 10
_BANDS = 9  # A pose's three coordinates are coupled with those of the next two poses.


def smooth(times: Array, world_from_cam: list[Pose], covariances: Array) -> list[Pose]:
    """The smoothed poses. The (N, 6, 6) covariances are those of `posevi.tracking.fitting.Fit`."""
    if len(times) < _MIN_POSES:
        return world_from_cam
    rotations = np.array([pose.rotation for pose in world_from_cam])
    positions = np.array([pose.translation for pose in world_from_cam])
    inverses = np.linalg.inv(covariances[:, 3:, 3:])
    information = rotations @ inverses @ rotations.transpose(0, 2, 1)
    shifts = _shifts(times, positions, information)
    sigmas = np.sqrt(np.einsum("ni,nij,nj->n", shifts, information, shifts))
    shifts *= (_MAX_SIGMAS / np.maximum(sigmas, _MAX_SIGMAS))[:, None]
    # Each camera also turns, by as much as keeps its view of the scene the same.
    turns = covariances[:, :3, 3:] @ inverses @ rotations.transpose(0, 2, 1) @ shifts[:, :, None]
    return [
        Pose._from_flat(np.append(rotation @ so3.exp(turn), position))
        for rotation, turn, position in zip(rotations, turns, positions + shifts, strict=True)
    ]


def _shifts(times: Array, positions: Array, information: Array) -> Array:
    """The (N, 3) corrections, under the strength of the prior that has the highest likelihood."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    periods, count = np.diff(times) / np.median(np.diff(times)), len(times)
    # Row k gives the change of velocity at pose k + 1, whose variance grows with the time.
    stencil = np.column_stack(
        [1 / periods[:-1], -1 / periods[:-1] - 1 / periods[1:], 1 / periods[1:]]
    )
    stencil /= np.sqrt((periods[:-1] + periods[1:]) / 2)[:, None]
    spans = [slice(offset, count - 2 + offset) for offset in range(3)]
    changes = np.sum([stencil[:, [k]] * positions[span] for k, span in enumerate(spans)], axis=0)
    prior, measured = np.zeros((2, _BANDS, count, 3))
    gradient = np.zeros((count, 3))
    for i in range(3):
        gradient[spans[i]] += stencil[:, [i]] * changes
        for j in range(i + 1):
            prior[3 * (i - j), spans[j]] += (stencil[:, i] * stencil[:, j])[:, None]
            measured[i - j, :, j] = information[:, i, j]

    def solve(strength: float) -> tuple[float, Array]:
        """Twice the negative log likelihood, up to a constant, and the corrections."""
        factor = cholesky_banded((measured + strength * prior).reshape(_BANDS, -1), lower=True)
        shifts = -strength * cho_solve_banded((factor, True), gradient.ravel())
        cost = strength * (np.sum(changes**2) + gradient.ravel() @ shifts)
        return cost + 2 * np.log(factor[0]).sum() - changes.size * np.log(strength), shifts

    typical = np.median(np.linalg.eigvalsh(information)[:, 0])
    return min(map(solve, typical * _STRENGTHS), key=lambda pair: pair[0])[1].reshape(-1, 3)
