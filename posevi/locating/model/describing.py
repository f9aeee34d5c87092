"""Computing descriptors for a model's 3D points from its photographs.

OpenCV's SIFT finds most of COLMAP's keypoints again, to a fraction of a pixel. A feature that is
only near an observation becomes a new 3D point, with a depth borrowed from that observation. This
supports models whose points are corners or learned features, where SIFT features may coincide with
none of them.
"""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.formats.cameras.colmap import HALF_PIXEL
from posevi.formats.colmap_models import ColmapModel
from posevi.geometry import Array
from posevi.locating.model.photographs import CONVINCING, FittedPhoto, fit_photo
from posevi.locating.model.point_errors import PointErrors
from posevi.vision import sift

_SAME_PX, _NEAR_PX = 1.0, 6  # distances in pixels of the reduced photograph
_ENOUGH = 2000  # depths are borrowed only until a photograph has this many descriptors
_MAX_DESCRIPTORS = 8000
_MOSTLY_FOUND = 0.4  # more of the observations than would lie on features by chance


class DescribedPoints(NamedTuple):
    """3D points and their descriptors in one photograph, in order of falling scale."""

    points3d: Array
    descriptors: sift.Descriptors
    exact: NDArray[np.bool_]  # true for a point of the model, false for a borrowed depth
    errors: PointErrors


class DescribedView(NamedTuple):
    points: DescribedPoints
    recognised: bool  # the photograph clearly is the one that the model was made from
    to_upright: int  # as in `FittedPhoto`


def describe_view(model: ColmapModel, view: int, file: Path, errors: PointErrors) -> DescribedView:
    """Describe the points that one photograph observes. ``errors`` are those of all points."""
    from scipy.spatial import KDTree

    rows = slice(*np.searchsorted(model.view, [view, view + 1]))
    observed, points3d = model.points2d[rows], model.points3d[model.point[rows]]
    photo = fit_photo(file, tuple(model.sizes[view]), observed)
    places = sift.rescaled(observed, photo.factors)
    features = sift.find_features(photo.image, mask=_around(places, photo))
    gaps, nearest = KDTree(places).query(features.pixels)
    found_again = len(np.unique(nearest[gaps <= _SAME_PX])) > _MOSTLY_FOUND * len(places)
    exact = found_again & (gaps <= _SAME_PX)
    pixels = sift.rescaled(features.pixels, 1 / photo.factors)
    own = points3d[nearest]
    positions = np.where(exact[:, None], own, _at_depth_of(own, pixels, model, view))

    borrowing = np.flatnonzero(~exact & np.isfinite(positions).all(axis=1))
    borrowing = borrowing[np.argsort(gaps[borrowing])][: max(_ENOUGH - exact.sum(), 0)]
    kept = np.union1d(np.flatnonzero(exact)[:_MAX_DESCRIPTORS], borrowing)
    own_errors = errors[model.point[rows][nearest[kept]]]
    return DescribedView(
        DescribedPoints(positions[kept], features.descriptors[kept], exact[kept], own_errors),
        photo.agreement > CONVINCING or found_again,
        photo.to_upright,
    )


def _around(places: Array, photo: FittedPhoto) -> NDArray[np.uint8]:
    """A mask of the pixels near an observation."""
    mask = np.zeros_like(photo.image)
    for place in np.rint(places).astype(int).tolist():
        cv2.circle(mask, place, _NEAR_PX, 255, cv2.FILLED)
    return mask


def _at_depth_of(points3d: Array, pixels: Array, model: ColmapModel, view: int) -> Array:
    """Back-project pixels to the depths of ``points3d``, for any of COLMAP's camera models."""
    lens = model.reconstruction.image(model.image_ids[view]).camera
    cam_from_world = model.cam_from_world[view]
    rays = np.column_stack([lens.cam_from_img(pixels + HALF_PIXEL), np.ones(len(pixels))])
    return cam_from_world.inverse().apply(rays * cam_from_world.apply(points3d)[:, 2:])
