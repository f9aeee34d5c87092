"""Match, solve, decide whether this is the model's place at all, and match again."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from posevi.geometry import Camera, Pose
from posevi.locating.location import Location, Query
from posevi.locating.model.describing import DescribedPoints
from posevi.locating.model.matching import PointMatches, match_guided, match_unguided
from posevi.pnp import Status
from posevi.vision.sift import SiftFeatures

# How many unguided matches must fit a pose for it to be given, and to be trusted.
FEWEST, FEWEST_TRUSTED = 15, 25

# In pixels of the reduced picture. SIFT's errors are known, so they are not taken from the data,
# where a few loose matches could pass for a noisy consensus.
_THRESHOLD_PX, _LOSS_SCALE_PX = 4.0, 0.5

_FEWEST_FOR_DISTORTION = 50
_CORNER_SHIFTS = (-0.25, 0.1)  # the radial distortions tried, as a share of a corner's radius
_CHANCE_GAIN, _CLEAR_GAIN = 1.0, 10.0  # in `_misfit`, from fitting one more number


def locate_among(
    query: Query,
    features: SiftFeatures,
    shortlist: Sequence[DescribedPoints],
    model_camera: Camera | None = None,
) -> Location:
    """The pose of a query among the points of the photographs that look most like it.

    ``model_camera`` is one of the model's that may have taken an uncalibrated query.
    """
    if len(features.pixels) < FEWEST:
        return query.not_found(
            f"The picture has only {len(features.pixels)} features to match. "
            "Use one that is sharper, larger or better lit."
        )
    if not shortlist:
        return query.not_found("The picture resembles none of the model's photographs.")
    matches, reduction = match_unguided(features, shortlist), features.reduction
    found = _solve(query, matches, reduction)
    if query.estimate_focal:
        found = _with_best_lens(query, matches, reduction, found, model_camera)

    support = found.inliers.sum()
    if found.cam_from_world is None or support < FEWEST:
        calibration = "" if query.estimate_focal else "; or the camera's calibration is wrong"
        return query.not_found(
            f"No pose in this model stands out among the picture's {len(found.inliers)} matches. "
            "It shows another place, or this one from too different a side or in too different "
            f"a light{calibration}."
        )
    if found.ok and support < FEWEST_TRUSTED:
        doubt = f"Only {support} matches fit the pose, so a few wrong ones could tilt it."
        return replace(found, status=Status.POORLY_CONSTRAINED, message=doubt)
    return _guided(query, features, shortlist, found) if found.ok else found


def _with_best_lens(
    query: Query,
    matches: PointMatches,
    reduction: float,
    plain: Location,
    model_camera: Camera | None,
) -> Location:
    """Distortion that is left out biases the focal length. Try the model's lens, then fit one."""
    best = plain
    if model_camera is not None:
        borrowed = _solve(replace(query, camera=model_camera), matches, reduction)
        if _misfit(borrowed, reduction) < _misfit(best, reduction) - _CHANCE_GAIN:
            note = "The lens's centre and distortion are those of one of the model's cameras."
            best = replace(borrowed, notes=(note,))
    if plain.cam_from_world is not None and plain.inliers.sum() >= _FEWEST_FOR_DISTORTION:
        fitted = _fit_distortion(query, matches, reduction, plain)
        if _misfit(fitted, reduction) < _misfit(best, reduction) - _CLEAR_GAIN:
            best = fitted
    return best


def _fit_distortion(
    query: Query, matches: PointMatches, reduction: float, plain: Location
) -> Location:
    """The radial term with which pose and focal length fit best, by a line search."""
    from scipy.optimize import minimize_scalar

    assert plain.camera is not None
    K = plain.camera.K
    corner = np.hypot(*K[:2, 2]) / K[0, 0]

    @functools.cache
    def solved(shift: float) -> Location:
        k1 = shift / corner**2
        distorting = replace(query, camera=Camera.from_opencv(K, [k1, 0, 0, 0]))
        location = _solve(distorting, matches, reduction, plain.cam_from_world)
        return replace(location, notes=(f"The lens's distortion was fitted too: k1 = {k1:.3f}.",))

    search = minimize_scalar(
        lambda shift: _misfit(solved(shift), reduction),
        bounds=_CORNER_SHIFTS,
        options={"xatol": 5e-4, "maxiter": 14},
    )
    return solved(search.x)


def _guided(
    query: Query, features: SiftFeatures, shortlist: Sequence[DescribedPoints], first: Location
) -> Location:
    """Matches that a pose went looking for may sharpen it, but are no reason to trust it more."""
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
        focal_sd_px=first.focal_sd_px,
        notes=first.notes,
    )


def _solve(
    query: Query, matches: PointMatches, reduction: float, guess: Pose | None = None
) -> Location:
    return query.solve(
        matches.points3d,
        matches.points2d,
        weights=matches.weights if len(matches.weights) else None,
        threshold_px=_THRESHOLD_PX * reduction,
        loss="cauchy",
        loss_scale_px=_LOSS_SCALE_PX * reduction,
        guess=guess,
    )


def _misfit(location: Location, reduction: float) -> float:
    """The loss of all matches, in which the outliers count alike."""
    errors_px = np.full(len(location.inliers), _THRESHOLD_PX)
    if location.cam_from_world is not None:
        errors_px = np.minimum(location.errors_px(location.cam_from_world) / reduction, errors_px)
    return float(np.log1p((errors_px / _LOSS_SCALE_PX) ** 2).sum())
