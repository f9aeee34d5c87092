"""Matching a query's features to the 3D points of a few photographs, with or without a pose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Camera, Pose
from posevi.locating.model.describing import DescribedPoints
from posevi.locating.model.point_errors import PointErrors
from posevi.vision.matching import DescriptorMatches, match_by_ratio, match_nearby
from posevi.vision.sift import SiftFeatures

# Unguided matching stops after comparing this many descriptors, or finding this many matches.
_MAX_COMPARED, _PLENTY = 30_000, 3000
_BORROWED_WEIGHT = 0.2  # the weight of a point whose depth was borrowed
_BLURRED_PX = 6.0  # a feature of this size has twice the variance of the smallest features


class PointMatches(NamedTuple):
    """2D-3D matches.

    No pixel or point appears twice, because a repeated match is no new evidence.
    """

    points3d: Array
    points2d: Array
    weights: Array
    errors: PointErrors


def match_unguided(features: SiftFeatures, shortlist: Sequence[DescribedPoints]) -> PointMatches:
    found, compared = [], 0
    for view in shortlist:
        found.append(match_by_ratio(view.descriptors, features.descriptors))
        compared += len(view.descriptors)
        if compared > _MAX_COMPARED or sum(len(matches.first) for matches in found) > _PLENTY:
            break
    return _one_to_one(features, shortlist[: len(found)], found)


def match_guided(
    features: SiftFeatures,
    shortlist: Sequence[DescribedPoints],
    camera: Camera,
    cam_from_world: Pose,
    radius_px: float,
) -> PointMatches:
    """Search for each point only near its projection.

    This finds some matches even for a wrong pose.
    """
    found = []
    for view in shortlist:
        expected = camera.project(cam_from_world.apply(view.points3d))
        found.append(match_nearby(view.descriptors, expected, features, radius_px))
    return _one_to_one(features, shortlist, found)


def _one_to_one(
    features: SiftFeatures, views: Sequence[DescribedPoints], found: Sequence[DescriptorMatches]
) -> PointMatches:
    """Resolve competing matches: prefer the model's own points, then the nearest descriptor."""
    columns = [
        (view.points3d[matches.first], view.exact[matches.first], matches.second, matches.distances)
        for view, matches in zip(views, found, strict=True)
    ]
    points3d, exact, feature, distances = map(np.concatenate, zip(*columns, strict=True))
    kept = np.lexsort((distances, ~exact))
    for places in (features.pixels[feature], points3d):
        kept = kept[np.sort(np.unique(places[kept], axis=0, return_index=True)[1])]
    blur = features.sizes[feature] / (_BLURRED_PX * features.reduction)
    weights = np.where(exact, 1, _BORROWED_WEIGHT) / (1 + blur**2)
    errors = np.concatenate([view.errors[m.first] for view, m in zip(views, found, strict=True)])
    return PointMatches(points3d[kept], features.pixels[feature[kept]], weights[kept], errors[kept])
