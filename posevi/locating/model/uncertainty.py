"""Adding to a pose's covariance what its residuals cannot show: errors of the model and the lens.

The unknowns here are a rotation and a translation in the camera's frame, the logarithm of the
focal length, and k1. Lengths are in units of the median distance to the points.
"""

import math
from dataclasses import replace

import numpy as np

from posevi.geometry import Array, Camera, so3
from posevi.locating.location import Location
from posevi.locating.model.matching import PointMatches
from posevi.locating.model.point_errors import SAMPLES
from posevi.pnp import Status

POSE, WITH_FOCAL, WITH_K1 = 6, 7, 8  # how many of the unknowns were estimated

_MAX_POSITION_SD = 0.1  # as a share of the distance to the points, like the solver's own limit
_STEP = 1e-6


def with_model_uncertainty(
    location: Location, matches: PointMatches, loss_scale_px: float, unknowns: int
) -> Location:
    """``location``, which was fitted to ``matches``, with its full uncertainty."""
    pose, camera, used = location.cam_from_world, location.camera, location.inliers
    if not (
        pose and camera and location.covariance is not None and location.position_sd < math.inf
    ):
        return location
    points = pose.apply(matches.points3d[used])
    distance = float(np.median(np.linalg.norm(points, axis=1)))
    points, errors = points / distance, pose.rotation @ matches.errors[used] / distance
    residuals = matches.points2d[used] - camera.project(points)
    squared = matches.weights[used] * np.square(residuals / loss_scale_px).sum(axis=1)
    roots = np.sqrt(matches.weights[used] / (1 + squared))[:, None, None]  # of Cauchy's weights
    by_point, by_unknown = (roots * jacobian for jacobian in _jacobians(camera, points))

    fit = _pseudoinverse(by_unknown, unknowns)
    shifts = fit @ (by_point @ _deformations(points, errors)).reshape(-1, SAMPLES)
    added = shifts @ shifts.T / SAMPLES
    if unknowns == WITH_FOCAL:
        # k1 was assumed, so add the variance and the shift that estimating it would have brought.
        change = _pseudoinverse(by_unknown, WITH_K1) - fit
        shift = change @ (roots[..., 0] * residuals).ravel()
        variance = (location.position_sd / distance) ** 2 / np.square(fit[3:6]).sum()
        added += variance * change @ change.T + np.outer(shift, shift)

    to_world = np.diag([1, 1, 1, distance, distance, distance])
    to_world[:3, :3], to_world[3:, :3] = pose.rotation.T, -so3.hat(pose.translation)
    location = location.with_pose(pose, location.covariance + to_world @ added[:6, :6] @ to_world.T)
    if location.focal_sd_px is not None:
        focal_sd_px = math.hypot(location.focal_sd_px, camera.K[0, 0] * math.sqrt(added[6, 6]))
        location = replace(location, focal_sd_px=focal_sd_px)
    if location.ok and location.position_sd > _MAX_POSITION_SD * distance:
        doubt = (
            "The pose fits, but the model's points in this view are too uncertain to place it. "
            "Add photographs from other positions to the model."
        )
        return replace(location, status=Status.POORLY_CONSTRAINED, message=doubt)
    return location


def _jacobians(camera: Camera, points: Array) -> tuple[Array, Array]:
    """Of the pixels by their points, (N, 2, 3), and by the unknowns, (N, 2, 8)."""
    pixels = camera.project(points)
    steps = [camera.project(points + _STEP * axis) - pixels for axis in np.eye(3)]
    by_point = np.nan_to_num(np.stack(steps, axis=-1)) / _STEP
    radial = (pixels - camera.K[:2, 2])[..., None]
    by_k1 = radial * np.square(radial / camera.K[0, 0]).sum(axis=1, keepdims=True)
    return by_point, np.dstack([by_point @ _similarities(points)[..., :6], radial, by_k1])


def _similarities(points: Array) -> Array:
    """(N, 3, 7): how each point moves under a small rotation, translation and change of scale."""
    axes = np.broadcast_to(np.eye(3), (len(points), 3, 3))
    return np.dstack([np.cross(points[:, None], axes), axes, points[..., None]])


def _deformations(points: Array, errors: Array) -> Array:
    """The errors less the similarity that explains most of each sample.

    A model's frame and scale are arbitrary, so the pose is judged against the scene that it sees.
    """
    sizes = np.linalg.norm(errors, axis=(1, 2), keepdims=True)
    roots, moves = 1 / np.maximum(sizes, 0.1 * np.median(sizes) + 1e-12), _similarities(points)
    fit = _pseudoinverse(roots * moves, moves.shape[-1])
    return errors - moves @ (fit @ (roots * errors).reshape(-1, SAMPLES))


def _pseudoinverse(jacobian: Array, unknowns: int) -> Array:
    """The least-squares map from residuals to the first ``unknowns``. The others stay at 0."""
    rows = jacobian.reshape(-1, jacobian.shape[-1])
    inverse = np.zeros(rows.shape[::-1])
    inverse[:unknowns] = np.linalg.pinv(rows[:, :unknowns])
    return inverse
