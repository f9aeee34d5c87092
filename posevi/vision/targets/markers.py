"""ArUco markers and AprilTags in a picture."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets import families
from posevi.vision.targets.edges import heights, refine_square
from posevi.vision.targets.renditions import (
    Grey,
    Rendition,
    detection_zoom,
    enlarged,
    pinhole_views,
    resized,
    sample,
)
from posevi.vision.targets.small_markers import refine_pattern

_MIN_PERIMETER_PX = 32
# Enlarging the picture finds markers under 16 px wide, but takes three times as long. It is always
# done up to the first size, and up to the second size only if no marker was found.
_ALWAYS_ENLARGED_PX, _ENLARGED_PX = 1000, 2000
_SHORT_CODES = ("16h5", "4x4", "original")  # families that random clutter can match
_MAX_WRONG_BITS = 4
_SMALL_CELL_PX = 5
_MIN_CORRELATION = 0.85


class SeenMarker(NamedTuple):
    id: int
    corners: Array  # (4, 2) pixels, clockwise from the top left of the marker as OpenCV 4 draws it

    @property
    def side_px(self) -> float:
        return float(np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=0), axis=1).mean())


def find_markers(image: Grey, family: str, camera: Camera) -> list[SeenMarker]:
    """The markers in the picture, sorted by id. An id that was printed twice is listed twice."""
    found: list[SeenMarker] = []
    for rendition in _renditions(image, camera):
        found += [marker for marker in _detect(rendition, family) if _is_new(marker, found)]
    if max(image.shape) <= (_ALWAYS_ENLARGED_PX if found else _ENLARGED_PX):
        found += [marker for marker in _detect(enlarged(image), family) if _is_new(marker, found)]
    found.sort(key=lambda marker: (marker.id, *marker.corners[0]))
    return [_refined(image, marker, family, camera) for marker in found]


def describe_reversal(image: Grey, family: str) -> str | None:
    """A message if markers of this family are present but mirrored or inverted; else None."""
    small = resized(image, detection_zoom(image))
    for changed, reason in (
        (small.image[:, ::-1], "the picture is mirrored. Flip it back"),
        (255 - small.image, "they are white on black. Invert the picture"),
    ):
        if are_credible(_detect(small._replace(image=changed), family), family):
            return f"Found markers of {family}, but {reason}."
    return None


def find_family(image: Grey) -> str | None:
    """The smallest family that contains the picture's markers, or None if it has no markers."""
    small = resized(image, detection_zoom(image))
    found = {family: _detect(small, family) for family in families.WHOLE_FAMILIES}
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


def _refined(image: Grey, marker: SeenMarker, family: str, camera: Camera) -> SeenMarker:
    pattern = families.pattern_of(family, marker.id)
    corners = refine_square(image, marker.corners, len(pattern), camera)
    if heights(corners).min() < _SMALL_CELL_PX * len(pattern):
        corners = refine_pattern(image, corners, pattern, camera)
    return SeenMarker(marker.id, corners)


def _renditions(image: Grey, camera: Camera) -> Iterator[Rendition]:
    """The versions of the picture to search.

    In a large photograph, near markers are found best at a reduced size, and far ones at full size.
    """
    yield resized(image, 1)
    if (zoom := detection_zoom(image)) < 1:
        yield resized(image, zoom)
    yield from pinhole_views(image, camera)


def _detect(rendition: Rendition, family: str) -> list[SeenMarker]:
    settings = cv2.aruco.DetectorParameters()
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    settings.minMarkerPerimeterRate = _MIN_PERIMETER_PX / max(rendition.image.shape)
    settings.perspectiveRemovePixelPerCell = 8  # with the next line: read only each cell's middle
    settings.perspectiveRemoveIgnoredMarginPerCell = 0.25
    dictionary = families.dictionary_of(family)
    most_wrong_bits = 0 if family == "16h5" else _MAX_WRONG_BITS
    settings.errorCorrectionRate = min(0.6, most_wrong_bits / (dictionary.maxCorrectionBits or 1))
    detector = cv2.aruco.ArucoDetector(dictionary, settings)
    quads, ids, _ = detector.detectMarkers(np.ascontiguousarray(rendition.image))
    markers, turn = [], 2 * families.is_listed_upright(family)
    for marker_id, quad in zip(map(int, () if ids is None else ids.ravel()), quads, strict=True):
        marker = SeenMarker(marker_id, np.roll(quad.reshape(4, 2), turn, axis=0).astype(float))
        if not family.startswith(_SHORT_CODES) or _looks_printed(rendition.image, marker, family):
            markers.append(marker._replace(corners=rendition.to_photo(marker.corners)))
    return [marker for marker in markers if np.isfinite(marker.corners).all()]


def _looks_printed(image: Grey, marker: SeenMarker, family: str) -> bool:
    """Whether the cells' grey levels correlate well with the marker's black and white pattern."""
    pattern = families.pattern_of(family, marker.id)
    outline = len(pattern) * np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
    centres = np.indices(pattern.shape)[::-1].reshape(2, -1).T + 0.5
    to_image = cv2.getPerspectiveTransform(outline, marker.corners.astype(np.float32))
    seen = sample(image, cv2.perspectiveTransform(centres[None], to_image).astype(float))[0]
    return bool(seen.std() and np.corrcoef(seen, pattern.ravel())[0, 1] > _MIN_CORRELATION)


def _is_new(marker: SeenMarker, known: list[SeenMarker]) -> bool:
    return not any(
        np.linalg.norm((marker.corners - other.corners).mean(axis=0)) < other.side_px / 4
        for other in known
    )
