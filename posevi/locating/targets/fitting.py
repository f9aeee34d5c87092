"""The pose of one rigid part of a target, from its detected corners."""

from dataclasses import replace
from typing import Any

import numpy as np

from posevi.geometry import Array, Pose, so3
from posevi.locating.location import Location, Query
from posevi.pnp import PoseResult

EXPECTED_NOISE_PX = 0.2  # The prior for the noise of a corner's coordinate.

_MAX_ERROR = 0.025  # As a share of the part's extent in the picture.
_MIN_ERROR_PX = 2.0
# A point is an outlier if its error exceeds both this multiple of the median and this many pixels.
_OUTLIER_FACTOR, _MIN_OUTLIER_PX = 5.0, 1.0
# If more of the points are outliers, the calibration or the board is wrong, so all are kept.
_MAX_OUTLIER_SHARE = 0.2


def fit(part: Location, **options: Any) -> PoseResult:
    """The least-squares pose of a part's inliers. ``options`` go to `estimate_pose`."""
    return part.fit(threshold_px=None, max_error_px=max_error_px(part), **options)


def max_error_px(part: Location, share: float = _MAX_ERROR) -> float:
    """This share of the part's extent in the picture, but at least a few pixels."""
    views = part._views.seen_by[part.inliers] if part._views else None
    pixels = part.points2d[part.inliers]
    pictures = [pixels] if views is None else [pixels[views == view] for view in set(views)]
    extent_px = max((np.ptp(one, axis=0).max() for one in pictures if len(one)), default=0.0)
    return max(share * float(extent_px), _MIN_ERROR_PX)


def without_outliers(query: Query, board: Location) -> Location:
    """Mark as outliers the few points that a finger or a shadow has displaced."""
    rough = board.fit(estimate_focal=query.estimate_focal, seed=query.seed)
    errors = replace(board, camera=rough.camera).errors_px(rough.cam_from_world)
    agreeing = errors < max(_OUTLIER_FACTOR * float(np.median(errors)), _MIN_OUTLIER_PX)
    is_few = agreeing.mean() >= 1 - _MAX_OUTLIER_SHARE and np.isfinite(errors).all()
    return replace(board, inliers=agreeing) if is_few else board


def covariance_at(part: Location, pose: Pose) -> Array:
    """The covariance of a minimum other than the one that the solver returned."""
    distance = float(np.linalg.norm(pose.apply(part.points3d[0])))
    steps = 1e-6 * np.repeat([1.0, distance], 3)
    moved = (Pose(pose.rotation @ so3.exp(s[:3]), pose.translation + s[3:]) for s in np.diag(steps))
    changes = np.array([part.projected(other) for other in moved]) - part.projected(pose)
    jacobian = np.nan_to_num(changes[:, part.inliers].reshape(6, -1))
    return part.noise_px**2 * np.linalg.pinv(jacobian @ jacobian.T) * np.outer(steps, steps)
