"""OpenCV's pose solvers on the problem that posevi solved."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cv2
import numpy as np

from posevi.evaluation.pose_error import rms_px_at
from posevi.geometry import Array, Pose
from posevi.locating.stages import Located, Observations, solve_without_start
from posevi.pnp import PoseResult
from posevi.runtime.timing import timed

MAX_POINTS = 100_000  # beyond this, OpenCV's solvers would keep the user waiting for minutes
MAX_PROJECTIONS = 30_000_000  # solvePnPRansac projects every point for each sample of five

# OpenCV's defaults (100 samples, 20 steps) give up too early on hard problems.
_CONFIDENCE, _MAX_SAMPLES = 0.999, 10_000
_REFINE_CRITERIA = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 100, 1.2e-7)

Arguments = tuple[Array, Array, Array, Any]  # points, pixels, K, and the distortion or None
Answer = tuple[Any, ...]  # success, rvec, tvec and, from RANSAC, the inliers' indices


@dataclass(frozen=True)
class Baseline:
    """One solver's answer. ``rms_px`` is on posevi's inliers, whichever points it was given."""

    name: str
    robust: bool  # whether it was given all the matches, and chose its own inliers
    cam_from_world: Pose | None = None
    rms_px: float = math.nan
    inliers: int | None = None
    seconds: float | None = None
    failure: str | None = None


def run_baselines(located: Located) -> list[Baseline]:
    """The solvers on posevi's inliers, then OpenCV's two RANSACs on all the matches."""
    trusted, settings = located.trusted, located.settings
    solvers: list[tuple[str, Callable[[Arguments], Answer], Observations]] = [
        ("ITERATIVE", partial(_solve, cv2.SOLVEPNP_ITERATIVE), trusted),
        ("EPNP", partial(_solve, cv2.SOLVEPNP_EPNP), trusted),
        ("SQPNP", partial(_solve, cv2.SOLVEPNP_SQPNP), trusted),
        ("solvePnPRefineLM", partial(_refine, *located.start.to_opencv()), trusted),
    ]
    if (threshold_px := located.consensus.threshold_px) is not None:  # as given, or as chosen
        solvers += [
            ("solvePnPRansac", partial(_ransac, threshold_px), located.problem),
            ("USAC", partial(_usac, threshold_px, settings.seed), located.problem),
        ]
    return [_attempt(name, solver, given, trusted) for name, solver, given in solvers]


def own_rows(located: Located) -> list[Baseline]:
    """posevi's own rows: on the inliers with and without an initial pose, then on all matches."""
    rows = []
    if located.solver_seconds is not None:
        name = f"posevi {located.result.solver}"
        rows = [
            _own_row(name, located.trusted, located.result, located.solver_seconds),
            _own_row("posevi, no start", located.trusted, *solve_without_start(located)),
        ]
    pose, count = located.consensus.cam_from_world, int(located.inliers.sum())
    rms = rms_px_at(pose, located.trusted)
    return [*rows, Baseline("posevi estimate_pose", True, pose, rms, count, located.ransac_seconds)]


def _own_row(name: str, trusted: Observations, result: PoseResult, seconds: float) -> Baseline:
    pose, failure = result.cam_from_world, None if result.ok else str(result.status)
    return Baseline(name, False, pose, rms_px_at(pose, trusted), None, seconds, failure)


def _attempt(
    name: str, solver: Callable[[Arguments], Answer], given: Observations, trusted: Observations
) -> Baseline:
    row = partial(Baseline, name, given is not trusted)
    if len(given.points3d) > MAX_POINTS:
        return row(failure=f"skipped: over {MAX_POINTS:,} points")
    if name == "solvePnPRansac" and _projections(given, trusted) > MAX_PROJECTIONS:
        return row(failure="skipped: too slow with this many outliers")
    try:
        (success, rvec, tvec, *chosen), seconds = timed(partial(solver, _for_opencv(given)))
    except cv2.error:
        return row(failure="failed: raised cv2.error")
    if not success:
        return row(seconds=seconds, failure="failed: found no pose")
    if not np.isfinite([rvec, tvec]).all():
        return row(seconds=seconds, failure="failed: returned NaN")
    pose = Pose.from_opencv(rvec, tvec)
    rms = rms_px_at(pose, trusted)
    failure = None if math.isfinite(rms) else "failed: points out of view"
    inliers = len(chosen[0]) if chosen and chosen[0] is not None else None
    return row(pose, rms, inliers, seconds, failure)


def _projections(given: Observations, trusted: Observations) -> float:
    clean_sample = (len(trusted.points3d) / len(given.points3d)) ** 5
    return len(given.points3d) * min(-math.log(1 - _CONFIDENCE) / clean_sample, _MAX_SAMPLES)


def _for_opencv(problem: Observations) -> Arguments:
    """The same problem for solvePnP, which supports neither skew nor wide-angle lens models.

    A wide-angle lens's pixels are undistorted. Those that no pinhole can see are left out.
    """
    camera, K, pixels = problem.camera, problem.camera.K.copy(), problem.points2d.copy()
    skew, K[0, 1] = K[0, 1], 0
    if camera.model == "pinhole":
        pixels[:, 0] -= skew / K[1, 1] * (pixels[:, 1] - K[1, 2])
        return problem.points3d, pixels, K, camera.dist if camera.has_distortion else None
    K[:2, :2] *= camera.focal_px / K[0, 0]
    pixels = camera.unproject(pixels) @ K[:2].T
    in_front = np.isfinite(pixels[:, 0])
    return problem.points3d[in_front], pixels[in_front], K, None


def _solve(flag: int, arguments: Arguments) -> Answer:
    return cv2.solvePnP(*arguments, flags=flag)


def _refine(rvec: Array, tvec: Array, arguments: Arguments) -> Answer:
    return True, *cv2.solvePnPRefineLM(*arguments, rvec.copy(), tvec.copy(), _REFINE_CRITERIA)


def _ransac(threshold_px: float, arguments: Arguments) -> Answer:
    return cv2.solvePnPRansac(
        *arguments,
        iterationsCount=_MAX_SAMPLES,
        reprojectionError=threshold_px,
        confidence=_CONFIDENCE,
    )


def _usac(threshold_px: float, seed: int, arguments: Arguments) -> Answer:
    params = cv2.UsacParams()
    params.threshold, params.randomGeneratorState = threshold_px, seed
    params.confidence, params.maxIterations = _CONFIDENCE, _MAX_SAMPLES
    success, _, rvec, tvec, inliers = cv2.solvePnPRansac(*arguments, params=params)
    return success, rvec, tvec, inliers
