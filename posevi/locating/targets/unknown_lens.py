"""The lens that a picture's or a clip's targets share, when there is no calibration.

A flat target tells the focal length by its perspective alone. A little distortion or an off-centre
lens passes for perspective, and can change the answer by a third while the corners fit well. So the
distortion is estimated too, and what both leave open enters the uncertainties.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from posevi.geometry import Camera
from posevi.locating.location import Location
from posevi.locating.targets.fitting import EXPECTED_NOISE_PX, fit
from posevi.pnp import PoseResult

_VAGUE_FOCAL = 0.07  # of the focal length
_K1_SD, _CENTRE_SD = 0.15, 0.025  # among lenses; the centre's as a share of the longer side
_K1_STEP, _K1_ROUNDS = 0.05, 3
_MOST_WITNESSES = 24
_INDEPENDENT_WITNESSES = 8  # more share their errors, and add no certainty


class _Focal(NamedTuple):
    log_px: float
    log_sd: float
    squared_sum: float  # of all residuals


def shared_lens(parts: list[Location]) -> tuple[Camera, float]:
    """The camera that suits all parts, and the sd of its focal length.

    If the parts say little, and nothing against the focal length they came with, that one stays.
    """
    assert parts[0].camera
    start = _changed(parts[0].camera, k1=0.0)
    witnesses = parts[:: math.ceil(len(parts) / _MOST_WITNESSES)]
    plain = _focal_of(witnesses, start)
    if plain.log_sd > 1:
        return start, math.inf
    k1, k1_sd = _distortion(witnesses, zoomed(start, math.exp(plain.log_px)))
    k1 = k1 if abs(k1) > 2 * k1_sd else 0.0
    found = _focal_of(witnesses, _changed(start, k1))
    rivals = _changed(start, k1 + k1_sd), *_off_centre(_changed(start, k1))
    changes = (_focal_of(witnesses, rival).log_px - found.log_px for rival in rivals)
    doubt, focal = math.hypot(found.log_sd, *changes), math.exp(found.log_px)
    if doubt > _VAGUE_FOCAL and abs(math.log(start.K[0, 0] / focal)) < 2 * doubt and not k1:
        focal = start.K[0, 0]
    return zoomed(_changed(start, k1), focal), doubt * focal


def with_lens_doubt(part: Location, focal_sd_px: float) -> Location:
    """Add to a pose's uncertainty how far it moves with the focal length and the lens's centre."""
    assert part.camera and part.cam_from_world
    camera, back = part.camera, part.cam_from_world.inverse()
    focal, step = camera.K[0, 0], 0.01
    rivals = [(zoomed(camera, focal * (1 + step)), focal_sd_px / focal / step)]
    rivals += [(rival, 1.0) for rival in _off_centre(camera)]
    positions, rotations = [part.position_sd], [part.rotation_sd_deg]
    for rival, steps in rivals:
        result = fit(replace(part, camera=rival))
        moves = (other @ back for other in (result.cam_from_world, *result.alternatives))
        move = min(moves, key=lambda move: move.angle_deg)
        positions.append(steps * math.hypot(*move.translation))
        rotations.append(steps * move.angle_deg)
    return replace(
        part,
        focal_sd_px=focal_sd_px,
        position_sd=math.hypot(*positions),
        rotation_sd_deg=math.hypot(*rotations),
    )


def is_focal_vague(part: Location) -> bool:
    return bool(part.camera and (part.focal_sd_px or 0) > _VAGUE_FOCAL * part.camera.K[0, 0])


def zoomed(camera: Camera, focal_px: float) -> Camera:
    K = camera.K.copy()
    K[:2, :2] *= focal_px / K[0, 0]
    return Camera.from_opencv(K, camera.dist)


def _distortion(parts: list[Location], camera: Camera) -> tuple[float, float]:
    """The likeliest k1 and its sd, from parabolas through the errors at three values."""
    spare = sum(2 * int(part.inliers.sum()) - 7 for part in parts)
    k1 = 0.0
    for _ in range(_K1_ROUNDS):
        trials = (_changed(camera, k1 + step) for step in (-_K1_STEP, 0, _K1_STEP))
        below, here, above = (_focal_of(parts, trial).squared_sum for trial in trials)
        variance = max(min(below, here, above) / spare, EXPECTED_NOISE_PX**2)
        slope = (above - below) / (4 * _K1_STEP * variance) + k1 / _K1_SD**2
        curvature = max(above - 2 * here + below, 0) / (2 * _K1_STEP**2 * variance) + _K1_SD**-2
        move = float(np.clip(-slope / curvature, -_K1_SD, _K1_SD))
        k1 += move
        if abs(move) < _K1_STEP / 2:
            break
    return k1, curvature**-0.5


def _focal_of(parts: list[Location], camera: Camera) -> _Focal:
    """The weighted mean of the parts' own focal lengths, but for those far from the median."""
    results = [_fit_with_focal(replace(part, camera=camera)) for part in parts]
    squared_sum = sum(min(r.rms_px, 1e3) ** 2 * int(r.inliers.sum()) for r in results)
    found = [
        (math.log(result.camera.K[0, 0]), result.focal_sd_px / result.camera.K[0, 0])
        for result in results
        if result.camera and 0 < result.focal_sd_px < math.inf
    ]
    if not found:
        return _Focal(math.log(camera.K[0, 0]), math.inf, squared_sum)
    logs, sds = np.array(sorted(found)).T
    median = logs[np.searchsorted(np.cumsum(sds**-2), (sds**-2).sum() / 2)]
    weights = (abs(logs - median) < 3 * sds) / sds**2
    sd = np.sort(weights)[-_INDEPENDENT_WITNESSES:].sum() ** -0.5
    return _Focal(float(np.average(logs, weights=weights)), sd, squared_sum)


def _fit_with_focal(part: Location) -> PoseResult:
    """At the expected noise, unless the residuals show more."""
    result = fit(part, estimate_focal=True, noise_px=EXPECTED_NOISE_PX)
    if result.rms_px > EXPECTED_NOISE_PX * math.sqrt(2):
        return fit(replace(part, camera=result.camera), estimate_focal=True)
    return result


def _changed(camera: Camera, k1: float) -> Camera:
    return Camera.from_opencv(camera.K, [k1, 0, 0, 0] if k1 else None)


def _off_centre(camera: Camera) -> list[Camera]:
    """A centred camera with its centre moved by one sd, along x and along y."""
    shifts = np.zeros((2, 3, 3))
    shifts[0, 0, 2] = shifts[1, 1, 2] = _CENTRE_SD * 2 * camera.K[:2, 2].max()
    return [Camera.from_opencv(camera.K + shift, camera.dist) for shift in shifts]
