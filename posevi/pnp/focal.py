"""The pose of a camera whose focal length, and perhaps its radial distortion, is unknown."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from posevi.estimation.constraint import MAX_EXTRA_SD
from posevi.estimation.method import SOLVERS
from posevi.estimation.problem import POSE_WIDTH
from posevi.geometry import Array, Camera, Pose
from posevi.geometry.small import ZERO
from posevi.pnp.inputs import packed_lens
from posevi.pnp.kernel import kernel_for, run_kernel
from posevi.pnp.lens_problem import pose_and_lens
from posevi.pnp.minima import DECISIVE_ODDS
from posevi.pnp.result import PoseResult
from posevi.pnp.settings import AUTO, Threshold, pack_settings, unpack_settings
from posevi.pnp.status import Status

_KERNEL = kernel_for(pose_and_lens)

_MAX_MARGIN = 0.3  # The odds must rule out an error of this size in the focal length's logarithm.
_FEW_DEGREES_OF_FREEDOM = 4
# Noise levels, as shares of the pixels' spread. Exact data must not hide a singular problem.
_EXACT, _MIN_NOISE, _HAND_PICKED_NOISE = 1e-6, 1e-4, 3e-3

_UNDETERMINED = (
    "The points cannot tell the focal length from the distance: {reason}. Calibrate the camera, "
    "view a flat target at a slant, or add points both near and far."
)
_FOUR_POINTS = " Four points leave almost nothing to check: add a fifth, or state the noise level."


def estimate_pose_and_distortion(
    points3d: ArrayLike,
    points2d: ArrayLike,
    camera: Camera,
    *,
    threshold_px: Threshold = "auto",
    seed: int = 0,
    loss: str = "auto",
    loss_scale_px: float = 1.0,
    weights: ArrayLike | None = None,
    guess: Pose | None = None,
    noise_px: float | None = None,
) -> PoseResult:
    """`posevi.estimate_pose`, with the focal length and k1 of an OpenCV camera both estimated."""
    settings = pack_settings(
        "elgvi", loss, loss_scale_px, None, threshold_px, None, noise_px, seed, False
    )
    return solve_with_lens(points3d, points2d, camera, weights, settings, guess, False, True)


def lens_covariance(result: PoseResult) -> Array:
    """The covariance of the focal length's logarithm and, if it was estimated, of k1."""
    return result._full_covariance[6:, 6:]


def solve_with_lens(
    points3d: ArrayLike,
    points2d: ArrayLike,
    camera: Camera,
    weights: ArrayLike | None,
    settings: Array,
    guess: Pose | None,
    record: bool,
    with_k1: bool = False,
) -> PoseResult:
    """`posevi.estimate_pose` with ``estimate_focal=True``. ``with_k1`` estimates k1 as well."""
    parameters = np.append(packed_lens(camera), with_k1)
    report, inliers, trace = run_kernel(
        _KERNEL, parameters, points3d, points2d, weights, settings, guess, record
    )
    log_focal, k1_change = report["model"][0, POSE_WIDTH:]
    K, dist = camera.K.copy(), camera.dist
    K[:2, :2] *= math.exp(log_focal)
    if with_k1:
        dist = np.zeros(4) if len(dist) == 0 else dist.copy()
        dist[0] += k1_change
    method, options, _, _ = unpack_settings(settings, ZERO)
    found = dataclasses.replace(camera, K=K, dist=dist)
    result = PoseResult(report, inliers, trace, SOLVERS[method.solver], found)
    if result.status in (Status.NO_CONSENSUS, Status.DEGENERATE):
        report["variance"] = math.inf
    elif result.status in (Status.OK, Status.AMBIGUOUS, Status.POORLY_CONSTRAINED):
        _check_focal_length(result, K[0, 0], options.noise != AUTO)
    result.focal_sd_px = K[0, 0] * math.sqrt(lens_covariance(result)[0, 0])
    return result


def _check_focal_length(result: PoseResult, focal: float, noise_is_known: bool) -> None:
    """If the points leave the focal length open, make that the result's message."""
    report, variance = result._report[0], lens_covariance(result)[0, 0]
    freedom = math.inf if noise_is_known else max(2 * report["fitted"] - report["unknowns"], 1)
    excess = _decisive_excess(report["variance"], freedom, report["pixel_spread"])
    margin = math.sqrt(excess * result._inverse_hessian[6, 6])
    others = report["other_models"][: report["others"]]
    changes = others[:, POSE_WIDTH] - report["model"][POSE_WIDTH]
    # An alternative pose is of use only if it belongs to about the same focal length.
    same = abs(changes) < MAX_EXTRA_SD
    report["others"], others[: same.sum()] = same.sum(), others[same]
    if not (margin < _MAX_MARGIN and variance < MAX_EXTRA_SD**2):
        size = f"by a factor of {math.exp(margin):.1f}" if margin < 2.3 else "by any amount"
        reason = f"{focal:.4g} px may be off {size}"
    elif not same.all():
        reason = (
            f"{focal * math.exp(changes[~same][0]):.4g} px fits about as well as {focal:.4g} px"
        )
    else:
        return
    message = _UNDETERMINED.format(reason=reason) + (_FOUR_POINTS if freedom == 1 else "")
    result._doubt = Status.AMBIGUOUS if same.any() else Status.POORLY_CONSTRAINED, message


def _decisive_excess(variance: float, freedom: float, spread: float) -> float:
    """By how much a sum of squared errors must be larger to rule its model out.

    A noise level that is estimated from few degrees of freedom may be far too low by luck. So the
    odds are those of Student's distribution, and the level is at least that of points picked by
    hand, unless the data is evidently exact.
    """
    is_guess = freedom < _FEW_DEGREES_OF_FREEDOM and variance > (_EXACT * spread) ** 2
    variance = max(variance, ((_HAND_PICKED_NOISE if is_guess else _MIN_NOISE) * spread) ** 2)
    log_odds = 2.0 * math.log(DECISIVE_ODDS)
    if freedom == math.inf:
        return variance * log_odds
    return variance * freedom * math.expm1(log_odds / freedom)


def warm_up() -> None:
    """Compile this problem's kernel, or load it from the cache."""
    estimate_pose_and_distortion([], [], Camera.from_opencv(np.eye(3)))
