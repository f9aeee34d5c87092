"""The lens that a picture's or a clip's targets share, when there is no calibration.

A flat target shows the focal length only through its perspective. A little distortion, or an
off-centre principal point, looks like perspective. It can change the focal length by a third while
the corners still fit well. So k1 is estimated too, and the uncertainties allow for both effects.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from posevi.geometry import Camera, so3
from posevi.locating.location import Location
from posevi.locating.targets.fitting import EXPECTED_NOISE_PX, fit
from posevi.pnp import PoseResult
from posevi.pnp.focal import estimate_pose_and_distortion, lens_covariance

_MAX_FOCAL_SD = 0.07  # As a share of the focal length, including the effect of the lens.
# How much lenses vary. The principal point's figure is a share of the image's longer side.
_K1_SD, _CENTRE_SD = 0.15, 0.025
_MAX_VIEWS = 24
_INDEPENDENT_VIEWS = 8  # More views than this share their errors, so they add no certainty.


class _Focal(NamedTuple):
    log_px: float
    log_sd: float


def shared_lens(parts: list[Location]) -> tuple[Camera, float]:
    """The camera that fits all parts, and the standard deviation of its focal length.

    The first guess is kept if the parts neither determine the focal length nor contradict it.
    """
    assert parts[0].camera
    start = _with_k1(parts[0].camera, k1=0.0)
    views = parts[:: math.ceil(len(parts) / _MAX_VIEWS)]
    plain = _focal_of(views, start)
    if plain.log_sd > 1:
        return start, math.inf
    k1, k1_sd = _distortion(views, _with_focal(start, math.exp(plain.log_px)))
    k1 = k1 if abs(k1) > 2 * k1_sd else 0.0
    found = _focal_of(views, _with_k1(start, k1))
    variants = _with_k1(start, k1 + k1_sd), *_off_centre(_with_k1(start, k1))
    changes = (_focal_of(views, variant).log_px - found.log_px for variant in variants)
    sd, focal = math.hypot(found.log_sd, *changes), math.exp(found.log_px)
    if sd > _MAX_FOCAL_SD and abs(math.log(start.K[0, 0] / focal)) < 2 * sd and not k1:
        focal = start.K[0, 0]
    return _with_focal(_with_k1(start, k1), focal), sd * focal


def with_lens_uncertainty(part: Location) -> Location:
    """If the lens was estimated, add how far the pose moves with its focal length and centre."""
    if part.focal_sd_px is None:
        return part
    assert part.camera and part.cam_from_world and part.covariance is not None
    camera, pose, covariance = part.camera, part.cam_from_world, part.covariance
    if math.isinf(part.focal_sd_px):
        return part.with_pose(pose, np.diag(np.full(6, math.inf)))
    focal, step = camera.K[0, 0], 0.01
    variants = [(_with_focal(camera, focal * (1 + step)), part.focal_sd_px / focal / step)]
    variants += [(variant, 1.0) for variant in _off_centre(camera)]
    for variant, steps in variants:
        result = fit(replace(part, camera=variant))
        moves = (pose.inverse() @ other for other in (result.cam_from_world, *result.alternatives))
        move = min(moves, key=lambda move: move.angle_deg)
        change = steps * np.append(so3.log(move.rotation), pose.rotation @ move.translation)
        covariance = covariance + np.outer(change, change)
    return part.with_pose(pose, covariance)


def is_focal_uncertain(part: Location) -> bool:
    return bool(part.camera and (part.focal_sd_px or 0) > _MAX_FOCAL_SD * part.camera.K[0, 0])


def _with_focal(camera: Camera, focal_px: float) -> Camera:
    K = camera.K.copy()
    K[:2, :2] *= focal_px / K[0, 0]
    return Camera.from_opencv(K, camera.dist)


def _distortion(parts: list[Location], camera: Camera) -> tuple[float, float]:
    """The most probable k1 and its standard deviation.

    Each part gives its own estimate of the focal length and k1. These and a prior on k1 are
    averaged, weighted by their inverse covariances.
    """
    information, weighted = np.diag([1e-9, _K1_SD**-2]), np.zeros(2)
    for part in parts:
        points = part.points3d[part.inliers], part.points2d[part.inliers]
        result = estimate_pose_and_distortion(
            *points, camera, threshold_px=None, noise_px=EXPECTED_NOISE_PX
        )
        # Where the residuals show more noise than expected, the covariance grows with them.
        variance = result.rms_px**2 * len(points[0]) / max(2 * len(points[0]) - 8, 1)
        covariance = lens_covariance(result) * max(variance / EXPECTED_NOISE_PX**2, 1.0)
        assert result.camera
        estimate = np.array(
            [math.log(result.camera.K[0, 0] / camera.K[0, 0]), result.camera.dist[0]]
        )
        # Far from the start, a part has found a false minimum or says almost nothing.
        if np.isfinite(covariance).all() and abs(estimate).max() < 1.0:
            own = np.linalg.pinv(covariance)
            information, weighted = information + own, weighted + own @ estimate
    covariance = np.linalg.inv(information)
    return float(covariance[1] @ weighted), math.sqrt(covariance[1, 1])


def _focal_of(parts: list[Location], camera: Camera) -> _Focal:
    """The weighted mean of the parts' own focal lengths, without those far from the median."""
    results = [_fit_with_focal(replace(part, camera=camera)) for part in parts]
    found = [
        (math.log(result.camera.K[0, 0]), result.focal_sd_px / result.camera.K[0, 0])
        for result in results
        if result.camera and 0 < result.focal_sd_px < math.inf
    ]
    if not found:
        return _Focal(math.log(camera.K[0, 0]), math.inf)
    logs, sds = np.array(sorted(found)).T
    median = logs[np.searchsorted(np.cumsum(sds**-2), (sds**-2).sum() / 2)]
    weights = (abs(logs - median) < 3 * sds) / sds**2
    sd = np.sort(weights)[-_INDEPENDENT_VIEWS:].sum() ** -0.5
    return _Focal(float(np.average(logs, weights=weights)), sd)


def _fit_with_focal(part: Location) -> PoseResult:
    """Assume the expected noise level, unless the residuals show a higher one."""
    result = fit(part, estimate_focal=True, noise_px=EXPECTED_NOISE_PX)
    if result.rms_px > EXPECTED_NOISE_PX * math.sqrt(2):
        return fit(replace(part, camera=result.camera), estimate_focal=True)
    return result


def _with_k1(camera: Camera, k1: float) -> Camera:
    return Camera.from_opencv(camera.K, [k1, 0, 0, 0] if k1 else None)


def _off_centre(camera: Camera) -> list[Camera]:
    """A centred camera with its centre moved by one standard deviation, in x and in y."""
    shifts = np.zeros((2, 3, 3))
    shifts[0, 0, 2] = shifts[1, 1, 2] = _CENTRE_SD * 2 * camera.K[:2, 2].max()
    return [Camera.from_opencv(camera.K + shift, camera.dist) for shift in shifts]
