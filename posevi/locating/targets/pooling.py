"""Poses for all that one picture or clip shows, with the noise and focal length they share.

A marker's four corners leave two numbers to judge the noise by, and one for the focal length. That
is too little to tell its two poses apart, so the evidence of all markers is pooled.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from posevi.geometry import Camera
from posevi.locating.location import USABLE, Location
from posevi.pnp import PoseResult, Status, estimate_pose

# The noise expected of a corner's coordinate, and for how many residuals that counts. The floor
# stands for errors that the residuals do not show, such as a pixel grid's or a lens model's.
_EXPECTED_NOISE_PX, _EXPECTED_COUNT, _LEAST_NOISE_PX = 0.2, 4, 0.1
_OUTLYING = 5.0  # times the median variance: such a part is bent or covered, and says nothing more
_MOST_FOCAL_WITNESSES = 100
_INDEPENDENT_WITNESSES = 8  # more share their errors, and add no certainty
_VAGUE_FOCAL = 0.05  # of the focal length
# The errors that draw a remark and a refusal: of the target's extent in the picture, and at least.
_LARGE_ERROR, _MAX_ERROR, _LEAST_ERROR_PX = 0.005, 0.025, 2.0

_AMBIGUOUS = (
    "Ambiguous: the distance is right, but the target may be tilted the other way. "
    "Come nearer, or place several markers in a layout file."
)
_LOOSE_FIT = (
    "The error is large for a printed target, so the pose may be further off than stated. "
    "Check the calibration, and the target's flatness and measures."
)
_POOR_FIT = (
    "Poor fit: no pose shows the target's corners where they are. "
    "Check that the calibration is this camera's, and that the print is flat."
)


def solve_together(parts: list[Location], estimate_focal: bool) -> list[Location]:
    """The parts in the same order, with poses for those that have inliers."""
    seen = [part for part in parts if part.inliers.any()]
    if not seen:
        return parts
    focal_sd_px = None
    if estimate_focal:
        camera, focal_sd_px = _shared_focal(seen)
        seen = [replace(part, camera=camera) for part in seen]
    noises = _noise_levels(seen)
    solved = map(_solved, seen, noises, [focal_sd_px] * len(seen))
    return [next(solved) if part.inliers.any() else part for part in parts]


def fit(part: Location, **options: Any) -> PoseResult:
    """The least-squares pose of a part's inliers."""
    assert part.camera
    return estimate_pose(
        part.points3d,
        part.points2d,
        part.camera,
        threshold_px=None,
        weights=part.inliers.astype(float),
        max_error_px=_error_px(part, _MAX_ERROR),
        **options,
    )


def is_focal_vague(part: Location) -> bool:
    return bool(part.camera and (part.focal_sd_px or 0) > _VAGUE_FOCAL * part.camera.K[0, 0])


def _solved(part: Location, noise_px: float, focal_sd_px: float | None) -> Location:
    solved = replace(part.with_result(fit(part, noise_px=noise_px)), noise_px=noise_px)
    if solved.rms_px > _error_px(part, _LARGE_ERROR) and _LOOSE_FIT not in part.notes:
        solved = replace(solved, notes=(*part.notes, _LOOSE_FIT))
    if solved.status == Status.AMBIGUOUS:
        solved = replace(solved, message=_AMBIGUOUS)
    elif solved.status in (Status.POOR_FIT, Status.BEHIND_CAMERA):
        solved = replace(solved, message=_POOR_FIT)
    if focal_sd_px is None or solved.status not in USABLE:
        return solved
    return _with_focal_doubt(solved, focal_sd_px)


def _error_px(part: Location, share: float) -> float:
    extent_px = float(np.ptp(part.points2d[part.inliers], axis=0).max())
    return max(share * extent_px, _LEAST_ERROR_PX)


def _noise_levels(parts: list[Location]) -> list[float]:
    """For each part the pooled level, or its own if that is clearly higher."""
    counts = np.array([max(2 * part.inliers.sum() - 6, 1) for part in parts])
    sums = np.array([min(fit(part).rms_px, 1e3) ** 2 * part.inliers.sum() for part in parts])
    variances = sums / counts
    usual = np.minimum(variances, _OUTLYING * np.median(variances))
    pooled = (usual @ counts + _EXPECTED_COUNT * _EXPECTED_NOISE_PX**2) / (
        counts.sum() + _EXPECTED_COUNT
    )
    own = (sums + _EXPECTED_COUNT * pooled) / (counts + _EXPECTED_COUNT)
    return np.sqrt(np.maximum(own, max(pooled, _LEAST_NOISE_PX**2))).tolist()


def _shared_focal(parts: list[Location]) -> tuple[Camera, float]:
    """The camera that suits all parts, and the sd of its focal length.

    If the parts say little, and nothing against the focal length they came with, that one stays.
    """
    start = parts[0].camera
    assert start
    witnesses = parts[:: math.ceil(len(parts) / _MOST_FOCAL_WITNESSES)]
    results = [_fit_focal(replace(part, camera=start)) for part in witnesses]
    found = [
        (result.camera.K[0, 0], result.focal_sd_px)
        for result in results
        if result.status in USABLE and result.camera and 0 < result.focal_sd_px < math.inf
    ]
    if not found:
        return start, math.inf
    focals, sds = np.array(sorted(found)).T
    weights = (focals / sds) ** 2
    median = focals[np.searchsorted(np.cumsum(weights), weights.sum() / 2)]
    agreeing = weights * (abs(np.log(focals / median)) < 3 * sds / focals)
    focal = math.exp(np.average(np.log(focals), weights=agreeing))
    doubt = np.sort(agreeing)[-_INDEPENDENT_WITNESSES:].sum() ** -0.5
    if doubt > _VAGUE_FOCAL and abs(math.log(start.K[0, 0] / focal)) < 2 * doubt:
        focal = start.K[0, 0]
    return _with_focal(start, focal), doubt * focal


def _fit_focal(part: Location) -> PoseResult:
    result = fit(part, estimate_focal=True)
    if result.rms_px > _EXPECTED_NOISE_PX * math.sqrt(2):
        return result
    return fit(part, estimate_focal=True, noise_px=_EXPECTED_NOISE_PX)


def _with_focal_doubt(part: Location, focal_sd_px: float) -> Location:
    """Add to a pose's uncertainty how far it moves with the focal length."""
    assert part.camera and part.cam_from_world
    focal, step = part.camera.K[0, 0], 0.01
    longer = fit(replace(part, camera=_with_focal(part.camera, focal * (1 + step))))
    moves = (
        other @ part.cam_from_world.inverse()
        for other in (longer.cam_from_world, *longer.alternatives)
    )
    move, steps = min(moves, key=lambda move: move.angle_deg), focal_sd_px / focal / step
    part = replace(
        part,
        focal_sd_px=focal_sd_px,
        position_sd=math.hypot(part.position_sd, steps * np.linalg.norm(move.translation)),
        rotation_sd_deg=math.hypot(part.rotation_sd_deg, steps * move.angle_deg),
    )
    if not is_focal_vague(part):
        return part
    return replace(
        part,
        status=Status.POORLY_CONSTRAINED if part.ok else part.status,
        message="This view cannot tell the focal length from the distance. "
        "Give the camera's calibration, or see the target from nearer and at a slant.",
    )


def _with_focal(camera: Camera, focal_px: float) -> Camera:
    K = camera.K.copy()
    K[:2, :2] *= focal_px / K[0, 0]
    return Camera(K, camera.dist, camera.model)
