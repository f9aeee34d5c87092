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
_MOST = 8000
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
    exact, positions = gaps <= _SAME_PX, points3d[nearest]
    pixels = sift.rescaled(features.pixels, 1 / photo.factors)
    positions[~exact] = _moved(model, view, positions, observed[nearest], pixels)[~exact]

    borrowing = np.flatnonzero(~exact & np.isfinite(positions).all(axis=1))
    borrowing = borrowing[np.argsort(gaps[borrowing])][: max(_ENOUGH - exact.sum(), 0)]
    kept = np.union1d(np.flatnonzero(exact)[:_MOST], borrowing)
    found = len(np.unique(nearest[exact])) / len(places)
    return DescribedView(
        DescribedPoints(positions[kept], features.descriptors[kept], exact[kept]),
        photo.agreement > CONVINCING or found > _MOSTLY_FOUND,
        photo.to_upright,
    )


def _around(places: Array, photo: FittedPhoto) -> NDArray[np.uint8]:
    """A mask of the pixels near an observation."""
    mask = np.zeros_like(photo.image)
    for place in np.rint(places).astype(int).tolist():
        cv2.circle(mask, place, _NEAR_PX, 255, cv2.FILLED)
    return mask


def _moved(model: ColmapModel, view: int, points3d: Array, old: Array, new: Array) -> Array:
    """Points moved at constant depth from one pixel to another, through any of COLMAP's lenses."""
    lens = model.reconstruction.image(model.image_ids[view]).camera
    pose = model.cam_from_world[view]
    shift = lens.cam_from_img(new + HALF_PIXEL) - lens.cam_from_img(old + HALF_PIXEL)
    return points3d + (shift * pose.apply(points3d)[:, 2:]) @ pose.rotation[:2]
