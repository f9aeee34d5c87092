"""Match a picture to a model, solve for its pose, and refine that with guided matching."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from posevi.geometry import Camera, Pose
from posevi.locating.location import Location, Query
from posevi.locating.model.describing import DescribedPoints
from posevi.locating.model.matching import PointMatches, match_guided, match_unguided
from posevi.locating.model.uncertainty import POSE, WITH_FOCAL, WITH_K1, with_model_uncertainty
from posevi.pnp import Status
from posevi.pnp.focal import estimate_pose_and_distortion
from posevi.vision.sift import SiftFeatures

# How many unguided matches must fit a pose for it to be given, and to be trusted.
MIN_INLIERS, MIN_TRUSTED_INLIERS = 15, 25

# These are in pixels of the reduced picture. SIFT's noise level is known, so it is not estimated
# from the data, where a few wrong matches could look like a noisy consensus.
_THRESHOLD_PX, _LOSS_SCALE_PX = 4.0, 0.5

_MIN_INLIERS_FOR_DISTORTION = 50
# How much `_robust_cost` must fall for a known lens, and for a fitted k1, to be accepted.
_CHANCE_GAIN, _CLEAR_GAIN = 1.0, 10.0


def locate_among(
    query: Query,
    features: SiftFeatures,
    shortlist: Sequence[DescribedPoints],
    model_camera: Camera | None = None,
) -> Location:
    """The pose of a query among the points of the photographs that look most like it.

    ``model_camera`` is one of the model's that may have taken an uncalibrated query.
    """
    if len(features.pixels) < MIN_INLIERS:
        return query.not_found(
            f"The picture has only {len(features.pixels)} features to match. "
            "Use one that is sharper, larger or better lit."
        )
    if not shortlist:
        return query.not_found("The picture resembles none of the model's photographs.")
    matches, reduction = match_unguided(features, shortlist), features.reduction
    found, unknowns = _solve(query, matches, reduction), POSE
    if query.estimate_focal:
        found, unknowns = _with_best_lens(query, matches, reduction, found, model_camera)

    support = found.inliers.sum()
    if found.cam_from_world is None or support < MIN_INLIERS:
        calibration = "" if query.estimate_focal else "; or the camera's calibration is wrong"
        return query.not_found(
            f"No pose in this model stands out among the picture's {len(found.inliers)} matches. "
            "It shows another place, or this one from too different a side or in too different "
            f"a light{calibration}."
        )
    found = with_model_uncertainty(found, matches, _LOSS_SCALE_PX * reduction, unknowns)
    if found.ok and support < MIN_TRUSTED_INLIERS:
        doubt = f"Only {support} matches fit the pose, so a few wrong ones could tilt it."
        return replace(found, status=Status.POORLY_CONSTRAINED, message=doubt)
    return _guided(query, features, shortlist, found) if found.ok else found


def _with_best_lens(
    query: Query,
    matches: PointMatches,
    reduction: float,
    plain: Location,
    model_camera: Camera | None,
) -> tuple[Location, int]:
    """The best fit, and its number of unknowns.

    Ignoring distortion biases the focal length, so this tries the model's lens and a fitted k1.
    """
    best = plain
    if model_camera is not None:
        borrowed = _solve(replace(query, camera=model_camera), matches, reduction)
        if _robust_cost(borrowed, reduction) < _robust_cost(best, reduction) - _CHANCE_GAIN:
            note = "The lens's centre and distortion are those of one of the model's cameras."
            best = replace(borrowed, notes=(note,))
    if plain.cam_from_world is not None and plain.inliers.sum() >= _MIN_INLIERS_FOR_DISTORTION:
        fitted = _fit_distortion(query, matches, reduction, plain)
        if _robust_cost(fitted, reduction) < _robust_cost(best, reduction) - _CLEAR_GAIN:
            return fitted, WITH_K1
    return best, WITH_FOCAL


def _fit_distortion(
    query: Query, matches: PointMatches, reduction: float, plain: Location
) -> Location:
    """Estimate the pose, the focal length and k1 together, starting from the fit without k1."""
    assert plain.camera is not None
    points, options = (matches.points3d, matches.points2d), _options(matches, reduction)
    result = estimate_pose_and_distortion(
        *points, plain.camera, seed=query.seed, guess=plain.cam_from_world, **options
    )
    assert result.camera is not None
    note = f"The lens's distortion was fitted too: k1 = {result.camera.dist[0]:.3f}."
    return replace(query.located(*points, result), notes=(note,))


def _guided(
    query: Query, features: SiftFeatures, shortlist: Sequence[DescribedPoints], first: Location
) -> Location:
    """Guided matches can improve a pose. They were found with it, so they add no confidence."""
    camera, pose, reduction = first.camera, first.cam_from_world, features.reduction
    assert camera is not None and pose is not None
    matches = match_guided(features, shortlist, camera, pose, _THRESHOLD_PX * reduction)
    second = _solve(replace(query, camera=camera), matches, reduction, guess=pose)
    if not second.ok:
        return first
    return replace(
        second,
        position_sd=first.position_sd,
        rotation_sd_deg=first.rotation_sd_deg,
        covariance=first.covariance,
        focal_sd_px=first.focal_sd_px,
        notes=first.notes,
    )


def _solve(
    query: Query, matches: PointMatches, reduction: float, guess: Pose | None = None
) -> Location:
    options = _options(matches, reduction)
    return query.solve(matches.points3d, matches.points2d, guess=guess, **options)


def _options(matches: PointMatches, reduction: float) -> dict[str, Any]:
    return {
        "weights": matches.weights if len(matches.weights) else None,
        "threshold_px": _THRESHOLD_PX * reduction,
        "loss": "cauchy",
        "loss_scale_px": _LOSS_SCALE_PX * reduction,
    }


def _robust_cost(location: Location, reduction: float) -> float:
    """The Cauchy loss of all matches, truncated at the inlier threshold."""
    errors_px = np.full(len(location.inliers), _THRESHOLD_PX)
    if location.cam_from_world is not None:
        errors_px = np.minimum(location.errors_px(location.cam_from_world) / reduction, errors_px)
    return float(np.log1p((errors_px / _LOSS_SCALE_PX) ** 2).sum())
