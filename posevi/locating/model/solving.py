"""Match, solve, decide whether this is the model's place at all, and match again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from posevi.geometry import Array, Camera, Pose
from posevi.locating.location import Location, Query
from posevi.locating.model.describing import DescribedPoints
from posevi.locating.model.matching import PointMatches, match_guided, match_unguided
from posevi.vision.sift import SiftFeatures

FEWEST = 15  # unguided matches that must agree with a pose

# In pixels of the reduced picture:
_AGREEING_PX = 6.0
_LEAST_SEARCH_PX = 2.0
_SEARCH_PER_RMS = 4.0


def locate_among(
    query: Query,
    features: SiftFeatures,
    shortlist: Sequence[DescribedPoints],
    model_camera: Camera | None = None,
) -> Location:
    """The pose of a query among the points of the photographs that look most like it.

    ``model_camera`` is one of the model's that may have taken it. It replaces the query's own
    guess if it fits the matches better, as it will where the lens distorts.
    """
    if len(features.pixels) < FEWEST:
        return query.not_found(
            f"The picture has only {len(features.pixels)} features to match. "
            "Use one that is sharper, larger or better lit."
        )
    if not shortlist:
        return query.not_found("The picture resembles none of the model's photographs.")
    matches, tolerance_px = match_unguided(features, shortlist), _AGREEING_PX * features.reduction
    rivals = [query] if model_camera is None else [query, replace(query, camera=model_camera)]
    solved, first = min(
        ((rival, _solve(rival, matches)) for rival in rivals),
        key=lambda tried: np.sum(np.minimum(_errors_px(tried[1]), tolerance_px) ** 2),
    )
    agreeing = np.sum(_errors_px(first) < tolerance_px)
    if agreeing < FEWEST:
        return query.not_found(
            f"No pose in this model fits {FEWEST} or more of the picture's "
            f"{len(matches.points2d)} matches. It shows another place, or this one from too "
            "different a side or in too different a light; or the camera is not the one given."
        )
    best = _guided(solved, features, shortlist, first) if first.ok else first
    if solved is not query:
        note = "The lens's centre and distortion are those of one of the model's cameras."
        best = replace(best, notes=(*best.notes, note))
    return best


def _guided(
    query: Query, features: SiftFeatures, shortlist: Sequence[DescribedPoints], first: Location
) -> Location:
    """Matches that a pose went looking for may sharpen it, but are no reason to trust it more."""
    assert first.camera is not None and first.cam_from_world is not None
    radius_px = max(_SEARCH_PER_RMS * first.rms_px, _LEAST_SEARCH_PX * features.reduction)
    matches = match_guided(features, shortlist, first.camera, first.cam_from_world, radius_px)
    second = _solve(replace(query, camera=first.camera), matches, guess=first.cam_from_world)
    if not second.ok:
        return first
    return replace(
        second,
        position_sd=first.position_sd,
        rotation_sd_deg=first.rotation_sd_deg,
        focal_sd_px=first.focal_sd_px,
    )


def _solve(query: Query, matches: PointMatches, guess: Pose | None = None) -> Location:
    weights = matches.weights if len(matches.weights) else None
    return query.solve(matches.points3d, matches.points2d, weights=weights, guess=guess)


def _errors_px(location: Location) -> Array:
    if location.cam_from_world is None:
        return np.full(len(location.points2d), np.inf)
    return location.errors_px(location.cam_from_world)
