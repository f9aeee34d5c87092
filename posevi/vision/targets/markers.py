"""ArUco markers and AprilTags in a picture."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.vision.targets import families
from posevi.vision.targets.codes import read_codes
from posevi.vision.targets.edges import FINE, ROUGH, fit_edges, heights
from posevi.vision.targets.outlines import Outlines, find_outlines
from posevi.vision.targets.sampling import Grey, Region, is_inside, pyramid, sample
from posevi.vision.targets.small_markers import refine_pattern

_SHORT_CODES = ("16h5", "4x4", "original")  # families that random clutter can match
# The share of a marker that must have its pattern's colours, for a long code and for a short one.
_MIN_AGREEMENT, _MIN_AGREEMENT_IF_SHORT = 0.8, 0.93
_SMALL_CELL_PX = 5
# The weights of the corners for places just outside each side, and then for a grid inside.
_PLACES = [
    (-0.06, 0.5),
    (1.06, 0.5),
    (0.5, -0.06),
    (0.5, 1.06),
    *itertools.product((0.25, 0.42, 0.58, 0.75), repeat=2),
]
_PROBES = np.array([((1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v) for u, v in _PLACES])
# The greys inside must vary by this share of the contrast with the outside, or of so many levels.
_MIN_PATTERN, _MIN_PATTERN_GREYS = 0.35, 12
# The threshold's window in pixels and its contrast: for the smallest markers, and for the others.
_NARROW, _WIDE = (7, 4), (13, 5)


class SeenMarker(NamedTuple):
    id: int
    corners: Array  # (4, 2) pixels, clockwise from the top left of the marker as OpenCV 4 draws it
    sign: float = 1.0  # -1 if it is printed white on black
    border: int = 1  # in cells
    mirrored_id: int = -1  # the marker whose mirror image looks the same, if there is one

    @property
    def side_px(self) -> float:
        return float(np.linalg.norm(self.corners - self.corners[[1, 2, 3, 0]], axis=1).mean())


class SeenMarkers(NamedTuple):
    markers: list[SeenMarker]  # sorted by id; an id that was printed twice is listed twice
    is_mirrored: bool  # if so, there are no markers


def find_markers(
    image: Grey, family: str, camera: Camera, region: Region | None = None, touching: bool = False
) -> SeenMarkers:
    """The markers in the picture, with corners that `refine_markers` can improve.

    ``touching`` says that black squares may touch their corners, as on Kalibr's AprilGrid. That
    goes with a wide border, so the other search is made too if a marker's border is unexpected.
    """
    candidates = _candidates(image, region, touching)
    seen = _read(image, family, camera, candidates)
    if any((marker.border > 1) != touching for marker in seen.markers):
        return _read(image, family, camera, candidates + _candidates(image, region, not touching))
    return seen


def find_family(image: Grey, camera: Camera) -> str | None:
    """The smallest family that contains the picture's markers, or None if it has no markers."""
    candidates = _candidates(image, None, erode=False)
    found = {f: _read(image, f, camera, candidates).markers for f in families.WHOLE_FAMILIES}
    credible = [family for family, markers in found.items() if are_credible(markers, family)]
    if not credible:
        return None
    family = max(credible, key=lambda one: len(found[one]))
    return families.smallest_holding(family, max(marker.id for marker in found[family]))


def are_credible(markers: list[SeenMarker], family: str) -> bool:
    """Whether these markers are unlikely to be false detections in a cluttered picture."""
    if family.startswith(_SHORT_CODES):
        return any(marker.side_px > 40 for marker in markers) or len(markers) > 3
    return bool(markers)


def refine_markers(
    image: Grey, markers: list[SeenMarker], family: str, camera: Camera, by_pattern: bool = True
) -> Array:
    """The markers' exact (N, 4, 2) corners: if small from their patterns, else their edges."""
    bits = families.bits_of(family)
    quads = np.reshape([marker.corners for marker in markers], (-1, 4, 2))
    signs, borders = np.reshape([(m.sign, m.border) for m in markers], (-1, 2)).T
    cells = bits.shape[1] + 2 * borders
    refined = np.full_like(quads, np.nan)
    for k in np.flatnonzero(by_pattern & (heights(quads) < _SMALL_CELL_PX * cells)):
        marker, ink = markers[k], np.ones((int(cells[k]),) * 2)
        ink[marker.border : -marker.border, marker.border : -marker.border] = ~bits[marker.id]
        refined[k] = refine_pattern(image, camera, quads[k], ink, marker.sign)
    if (rest := np.isnan(refined[:, 0, 0])).any():
        shapes = signs[rest], cells[rest], FINE, borders[rest]
        refined[rest] = fit_edges(image, camera, quads[rest], *shapes)
    return np.where(np.isnan(refined), quads, refined)


def _candidates(image: Grey, region: Region | None, erode: bool) -> list[Outlines]:
    return [
        find_outlines(level, *(_WIDE if erode or level.step > 1 else _NARROW), erode)
        for level in pyramid(image, region)
    ]


def _read(image: Grey, family: str, camera: Camera, candidates: list[Outlines]) -> SeenMarkers:
    quads = np.concatenate([np.empty((0, 4, 2)), *(one.quads for one in candidates)])
    signs = np.concatenate([[], *(one.quad_signs for one in candidates)])
    patterned = _are_patterned(image, quads, signs)
    quads, signs = quads[patterned], signs[patterned]
    cells = np.full(len(quads), families.bits_of(family).shape[1] + 2)
    quads = fit_edges(image, camera, quads, signs, cells, ROUGH)
    whole = is_inside(image, quads).all(axis=1)
    quads, signs = quads[whole], signs[whole]
    codes = read_codes(image, camera, quads, signs, family)
    is_short = family.startswith(_SHORT_CODES)
    least = _MIN_AGREEMENT_IF_SHORT if is_short else _MIN_AGREEMENT
    read = np.flatnonzero(codes.agreement > least)
    read = read[np.argsort(-codes.agreement[read], kind="stable")]
    read = read[_distinct(quads[read])]
    turned = quads[read[:, None], (codes.turns[read, None] + np.arange(4)) % 4]
    rest = (values[read].tolist() for values in (signs, codes.borders, codes.mirrored_ids))
    markers = list(map(SeenMarker, codes.ids[read].tolist(), turned, *rest))
    return _unmirrored(_printed_alike(markers) if is_short else markers, family)


def _are_patterned(image: Grey, quads: Array, signs: Array) -> NDArray[np.bool_]:
    """A quick test that rejects plain patches, such as windows and a chessboard's squares."""
    greys = signs[:, None] * sample(image, _PROBES @ quads)
    darkest = greys[:, 4:].min(axis=1)
    contrasts = np.maximum(greys[:, :4].min(axis=1) - darkest, _MIN_PATTERN_GREYS)
    return greys[:, 4:].max(axis=1) - darkest > _MIN_PATTERN * contrasts


def _distinct(quads: Array) -> list[int]:
    """The indices of the quadrilaterals whose centres do not lie within an earlier one."""
    centres, reaches = quads.mean(axis=1) @ (1, 1j), heights(quads) / 2
    free, kept = np.ones(len(quads), bool), []
    for k in range(len(quads)):
        if free[k]:
            kept.append(k)
            free &= abs(centres - centres[k]) > reaches[k]
    return kept


def _printed_alike(markers: list[SeenMarker]) -> list[SeenMarker]:
    """Those of the commonest polarity and border. With a short code, the others are chance."""
    styles = Counter((marker.sign, -marker.border) for marker in markers)
    usual = max(styles, key=lambda style: (styles[style], style), default=None)
    return [marker for marker in markers if (marker.sign, -marker.border) == usual]


def _unmirrored(markers: list[SeenMarker], family: str) -> SeenMarkers:
    """Judge the markers that also read as mirror images by those that read only one way."""
    plain = [marker for marker in markers if marker.mirrored_id < 0]
    mirrored = [marker for marker in markers if marker.id < 0]
    if len(mirrored) > len(plain) and (len(markers) > 1 or are_credible(mirrored, family)):
        return SeenMarkers([], is_mirrored=True)
    has_mirror = len(mirrored) > 1 and are_credible(mirrored, family)
    kept = plain if has_mirror else [marker for marker in markers if marker.id >= 0]
    return SeenMarkers(sorted(kept, key=lambda one: (one.id, *one.corners[0])), is_mirrored=False)
