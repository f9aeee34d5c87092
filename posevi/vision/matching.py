"""Matching ORB or SIFT descriptors: by Lowe's ratio test, or near a predicted pixel."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.vision.sift import DESCRIPTOR_NORM, Descriptors, Indices, SiftFeatures

_ORB_BYTES = 32  # a SIFT descriptor has 128
# Lowe's ratio test: the nearest distance must be below this fraction of the second nearest.
_ORB_RATIO, _SIFT_RATIO = 0.8, 0.85
_MAX_SIFT_DISTANCE = 0.55  # between two descriptors of the same point, scaled to unit length
_NEIGHBOURS = 6  # the number of features that are compared around a predicted pixel
_BLOCK = 1024  # the number of descriptors that are compared at once, which bounds the memory


class DescriptorMatches(NamedTuple):
    """Pairs of indices into two sets of descriptors, and the distance of each pair."""

    first: Indices
    second: Indices
    distances: NDArray[np.floating]

    def one_to_one(self) -> "DescriptorMatches":
        """Keep only the closest of the matches that share a descriptor of the second set."""
        order = np.argsort(self.distances, kind="stable")
        kept = order[np.unique(self.second[order], return_index=True)[1]]
        return DescriptorMatches(self.first[kept], self.second[kept], self.distances[kept])


def match_by_ratio(first: Descriptors, second: Descriptors) -> DescriptorMatches:
    """For each of ``first``, the nearest of ``second``, if the pair passes Lowe's ratio test."""
    if not len(first) or len(second) < 2:
        return DescriptorMatches(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    if first.shape[1] == _ORB_BYTES:
        nearest, (distances, second_nearest) = _two_nearest_hamming(first, second)
        limits = _ORB_RATIO * second_nearest
    else:
        nearest, (distances, second_nearest) = _two_nearest_euclidean(first, second)
        limits = np.minimum(_SIFT_RATIO * second_nearest, _MAX_SIFT_DISTANCE)
    kept = np.flatnonzero(distances < limits)
    return DescriptorMatches(kept, nearest[kept], distances[kept])


def match_nearby(
    first: Descriptors, expected: Array, second: SiftFeatures, radius_px: float
) -> DescriptorMatches:
    """For each SIFT descriptor of ``first``, the similar features near its ``expected`` pixel.

    A descriptor whose expected pixel is NaN gets no match.
    """
    from scipy.spatial import KDTree

    visible = np.flatnonzero(np.isfinite(expected).all(axis=1))
    gaps, near = KDTree(second.pixels).query(
        expected[visible], _NEIGHBOURS, distance_upper_bound=radius_px
    )
    found = np.isfinite(gaps)
    rows, columns = visible[np.nonzero(found)[0]], near[found]
    products = np.einsum("ij,ij->i", first[rows], second.descriptors[columns], dtype=np.int32)
    distances = _euclidean(products / DESCRIPTOR_NORM**2)
    kept = distances < _MAX_SIFT_DISTANCE
    return DescriptorMatches(rows[kept], columns[kept], distances[kept])


def _two_nearest_hamming(first: Descriptors, second: Descriptors) -> tuple[Indices, NDArray]:
    """The (N,) indices of the nearest neighbours, and the (2, N) distances of the two nearest."""
    distances, indices = cv2.batchDistance(first, second, -1, normType=cv2.NORM_HAMMING, K=2)
    return indices[:, 0].astype(np.intp), distances.T.astype(float)


def _two_nearest_euclidean(first: Descriptors, second: Descriptors) -> tuple[Indices, NDArray]:
    """Like `_two_nearest_hamming`. A matrix product is several times faster than OpenCV here."""
    nearest, cosines = np.zeros(len(first), np.intp), np.zeros((2, len(first)), np.float32)
    candidates = _unit_vectors(second).T
    for start in range(0, len(first), _BLOCK):
        block = slice(start, start + _BLOCK)
        similarity = _unit_vectors(first[block]) @ candidates
        nearest[block] = similarity.argmax(axis=1)
        best = np.arange(len(similarity)), nearest[block]
        cosines[0, block], similarity[best] = similarity[best], 0
        cosines[1, block] = similarity.max(axis=1)
    return nearest, _euclidean(cosines)


def _unit_vectors(descriptors: Descriptors) -> NDArray[np.float32]:
    floats = descriptors.astype(np.float32)
    return floats / np.maximum(np.linalg.norm(floats, axis=1, keepdims=True), 1)


def _euclidean(cosines: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.sqrt(np.maximum(2 - 2 * cosines, 0))
