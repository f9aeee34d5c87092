"""The pose of one rigid part of a target, from its detected corners."""

from typing import Any

import numpy as np

from posevi.locating.location import Location
from posevi.pnp import PoseResult, estimate_pose

EXPECTED_NOISE_PX = 0.2  # The prior for the noise of a corner's coordinate.

_MAX_ERROR = 0.025  # As a share of the part's extent in the picture.
_MIN_ERROR_PX = 2.0


def fit(part: Location, **options: Any) -> PoseResult:
    """The least-squares pose of a part's inliers. ``options`` go to `estimate_pose`."""
    assert part.camera
    return estimate_pose(
        part.points3d,
        part.points2d,
        part.camera,
        threshold_px=None,
        weights=part.inliers.astype(float),
        max_error_px=tolerance_px(part, _MAX_ERROR),
        **options,
    )


def tolerance_px(part: Location, share: float) -> float:
    """This share of the part's extent in the picture, but at least a few pixels."""
    extent_px = float(np.ptp(part.points2d[part.inliers], axis=0).max())
    return max(share * extent_px, _MIN_ERROR_PX)
