"""Search for the focal length, solve as usual with it, and polish both together."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from posevi.geometry import Camera, Pose
from posevi.pnp.api import estimate_pose
from posevi.pnp.focal.agreement import count_tickets
from posevi.pnp.focal.draws import FEW_POINTS
from posevi.pnp.focal.matches import Matches
from posevi.pnp.focal.reprojection import FLAT_ZOOM
from posevi.pnp.focal.search import find_candidates
from posevi.pnp.focal.uncertainty import UNKNOWN, find_doubt, measure_uncertainty
from posevi.pnp.inputs import check_points, check_values, check_weights, flat_pose, packed_lens
from posevi.pnp.result import PoseResult
from posevi.pnp.settings import method_named
from posevi.pnp.status import Status

_MAX_ROUNDS = 6  # of choosing the inliers and polishing on them
_SETTLED_SD, _SETTLED_ZOOM = 0.1, 2e-3  # a polish that moves the zoom less than both is the last


def estimate_with_focal(
    points3d: ArrayLike,
    points2d: ArrayLike,
    camera: Camera,
    solve: Callable[[Camera, Pose | None], PoseResult],
    *,
    weights: ArrayLike | None,
    solver: str,
    seed: int,
    noise_px: float | None,
    guess: Pose | None,
) -> PoseResult:
    """`estimate_pose` with ``estimate_focal=True``.

    ``solve(camera, guess)`` is the ordinary solve with the user's options. It chooses the inliers,
    the noise level and the loss, and has the last word on whether the pose fits.
    """
    xyz, uv = check_points(points3d, points2d)
    check_values(xyz, uv)
    packed_lens(camera)
    scaled = np.ones(len(xyz)) if weights is None else check_weights(weights, len(xyz))
    if guess is not None:
        flat_pose(guess, "guess")
    if np.count_nonzero(scaled) < 4:
        return solve(camera, guess)._with_focal(math.inf, UNKNOWN.covariance)

    matches, method = Matches(xyz, uv, scaled, camera, seed), method_named(solver)
    start = None if guess is None else matches.shot(guess, 0.0)
    shots = [found.shot for found in find_candidates(matches, start, method, seed % 2**53)]
    shot = shots[0] if shots else matches.shot(guess or Pose.identity(), 0.0)

    for _ in range(_MAX_ROUNDS):
        zoom, zoomed = shot[FLAT_ZOOM], matches.camera(shot)
        result = solve(zoomed, matches.pose(shot))
        inliers = result.inliers[matches.order]
        if result.status in (Status.NO_CONSENSUS, Status.DEGENERATE) or inliers.sum() < 4:
            return result._with_focal(math.inf, UNKNOWN.covariance)
        fit = matches.fit(matches.shot(result.cam_from_world, zoom), inliers, method, result._loss)
        uncertainty = measure_uncertainty(matches, fit, result._variance, noise_px is not None)
        shot = fit.shot
        if abs(shot[FLAT_ZOOM] - zoom) < min(_SETTLED_SD * uncertainty.zoom_sd, _SETTLED_ZOOM):
            break

    others = shots if inliers.sum() < FEW_POINTS else []
    rivals = [matches.fit(other, inliers, method, result._loss) for other in others]
    doubt = find_doubt(matches, fit, rivals, uncertainty, result.status)
    return result._with_focal(zoomed.K[0, 0] * uncertainty.zoom_sd, uncertainty.covariance, doubt)


def warm_up() -> None:
    """Compile this package's kernels, or load them from the cache."""
    camera = Camera.from_opencv(np.diag([800.0, 800.0, 1.0]))
    points = np.random.default_rng(0).uniform([-1, -1, 3], [1, 1, 5], (16, 3))
    estimate_pose(points, camera.project(points), camera, estimate_focal=True)
    count_tickets(np.zeros((6, 1)))  # only many outliers lead there
