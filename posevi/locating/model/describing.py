"""Giving a model's points descriptors, from its photographs.

OpenCV's SIFT finds most of COLMAP's keypoints again, to a fraction of a pixel. A feature that lies
only near an observation borrows its depth. That serves models whose points are corners, or were
found by a network, where no SIFT feature need coincide with any.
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
from posevi.vision import sift

_SAME_PX, _NEAR_PX = 1.0, 6  # in the reduced photograph
_ENOUGH = 2000  # descriptors of a photograph; only one that has fewer borrows depths
_MAX_DESCRIPTORS = 8000
_MOSTLY_FOUND = 0.4  # a share of the observations that chance does not put on features


class DescribedPoints(NamedTuple):
    """Points as one photograph shows them, the coarsest first."""

    points3d: Array
    descriptors: sift.Descriptors
    exact: NDArray[np.bool_]  # the model's own point, rather than one that borrowed a depth


class DescribedView(NamedTuple):
    points: DescribedPoints
    recognised: bool  # the photograph plainly is the one that the model was made from
    to_upright: int  # as in `FittedPhoto`


def describe_view(model: ColmapModel, view: int, file: Path) -> DescribedView:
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
    return DescribedView(
        DescribedPoints(positions[kept], features.descriptors[kept], exact[kept]),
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
    """Points on the rays of a view's pixels, as deep as these. Any of COLMAP's lenses will do."""
    lens = model.reconstruction.image(model.image_ids[view]).camera
    cam_from_world = model.cam_from_world[view]
    rays = np.column_stack([lens.cam_from_img(pixels + HALF_PIXEL), np.ones(len(pixels))])
    return cam_from_world.inverse().apply(rays * cam_from_world.apply(points3d)[:, 2:])
