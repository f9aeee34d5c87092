"""Solving for all the targets in a picture or clip, with a shared noise level and lens.

After fitting a pose, a marker's four corners leave only two degrees of freedom for estimating the
noise. That is too few to choose between its two poses, so the residuals of all markers are pooled.
"""

from dataclasses import replace

import numpy as np

from posevi.locating.location import Location
from posevi.locating.targets.advice import advised
from posevi.locating.targets.fitting import EXPECTED_NOISE_PX, fit
from posevi.locating.targets.unknown_lens import shared_lens, with_lens_uncertainty

_EXPECTED_COUNT = 4  # the prior noise level has the weight of this many residuals
# A floor for errors that the residuals do not show. On real tags, 0.1 is only just enough.
_MIN_NOISE_PX = 0.12
# A part's variance is capped at this multiple of the median, because a larger one means that the
# print is warped or occluded.
_OUTLYING = 5.0


def solve_together(parts: list[Location], estimate_focal: bool) -> list[Location]:
    """Solve each part that has inliers, and return all the parts in the same order."""
    seen = [part for part in parts if part.inliers.any()]
    if not seen:
        return parts
    if estimate_focal:
        camera, focal_sd_px = shared_lens(seen)
        seen = [replace(part, camera=camera, focal_sd_px=focal_sd_px) for part in seen]
    solved = map(_solved, seen, _noise_levels(seen))
    return [next(solved) if part.inliers.any() else part for part in parts]


def _solved(part: Location, noise_px: float) -> Location:
    part = replace(part.with_result(fit(part, noise_px=noise_px)), noise_px=noise_px)
    return advised(with_lens_uncertainty(part) if part.cam_from_world else part)


def _noise_levels(parts: list[Location]) -> list[float]:
    """Each part's noise level: the pooled level, or its own if that is higher."""
    counts = np.array([max(2 * part.inliers.sum() - 6, 1) for part in parts])
    sums = np.array(
        [min(part.fit(threshold_px=None).rms_px, 1e3) ** 2 * part.inliers.sum() for part in parts]
    )
    usual = np.minimum(sums / counts, _OUTLYING * np.median(sums / counts))
    expected = _EXPECTED_COUNT * EXPECTED_NOISE_PX**2
    pooled = (usual @ counts + expected) / (counts.sum() + _EXPECTED_COUNT)
    own = (sums + _EXPECTED_COUNT * pooled) / (counts + _EXPECTED_COUNT)
    return np.sqrt(np.maximum(own, max(pooled, _MIN_NOISE_PX**2))).tolist()
