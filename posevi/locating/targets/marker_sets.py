"""Square markers: loose ones that each have their own pose, and layouts that are one rigid body."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from posevi.formats.marker_layouts import UNIT_MARKER, MarkerLayout
from posevi.geometry import Array
from posevi.locating.location import USABLE, Location, MarkerLocation, Query
from posevi.locating.targets.fitting import fit
from posevi.locating.targets.target import Target, detected
from posevi.pnp import Status
from posevi.vision.targets.families import APRILTAGS
from posevi.vision.targets.markers import SeenMarker, are_credible, find_family, find_markers

# Limits on a marker's reprojection error, as fractions of its side: for a good fit, and for an
# acceptable one.
_CLOSE, _CREDIBLE = 0.05, 0.2
_MIN_TOLERANCE_PX = 1.0


class LooseMarkers(Target):
    family: str

    def __init__(self, family: str, side: float) -> None:
        self.name, self.family, self._corners = f"marker of {family}", family, side * UNIT_MARKER

    def detect(self, query: Query) -> list[Location]:
        return [
            MarkerLocation(**vars(detected(query, self._corners, marker.corners)), id=marker.id)
            for marker in find_markers(query.image, self.family, query.camera)
        ]

    def assemble(self, picture: Location, parts: list[Location]) -> Location:
        """Combine the markers' results. The picture gets the best marker's status, but no pose."""
        markers = tuple(part for part in parts if isinstance(part, MarkerLocation))
        if not markers:
            return replace(picture, markers=())
        best = min(markers, key=lambda marker: (*USABLE, marker.status).index(marker.status))
        trusted = f"Trustworthy poses: {sum(m.ok for m in markers)} of {len(markers)} markers."
        errors = [marker.rms_px for marker in markers if marker.cam_from_marker]
        return replace(
            picture,
            status=best.status,
            message=trusted if best.ok else best.message,
            camera=best.camera,
            focal_sd_px=best.focal_sd_px,
            noise_px=min(marker.noise_px for marker in markers),
            inliers=np.concatenate([marker.inliers for marker in markers]),
            rms_px=math.sqrt(np.mean(np.square(errors))) if errors else math.nan,
            markers=markers,
        )

    def parts_of(self, picture: Location) -> list[Location]:
        return list(picture.markers or ())

    def explain(self, query: Query, row: Location) -> Location:
        """Add a note if the markers may be false detections and the picture has another family.

        Clutter can look like a small marker with a short code, which would hide that the user named
        the wrong family.
        """
        seen = [SeenMarker(marker.id, marker.points2d) for marker in row.markers or ()]
        if not seen or are_credible(seen, self.family):
            return super().explain(query, row)
        family = find_family(query.image)
        if family is None or family[:3] == self.family[:3]:
            return row
        note = (
            f"The picture has markers of {family}. Those of {self.family} may be false detections."
        )
        return replace(row, notes=(*row.notes, note))


class PlacedMarkers(Target):
    family: str

    def __init__(self, layout: MarkerLayout) -> None:
        self.name, self.family = f"marker of {layout.family}", layout.family
        self.notes, self._corners = layout.notes, layout.corners

    def detect(self, query: Query) -> list[Location]:
        found = find_markers(query.image, self.family, query.camera)
        markers = [marker for marker in found if marker.id in self._corners]
        if not markers:
            message = f"Found {_named(found)} of {self.family}, which the layout does not place."
            return [query.not_found(message)] if found else []
        places = np.array([self._corners[marker.id] for marker in markers])
        fits = [_LayoutFit(query, markers, places)]
        if self.family in APRILTAGS and not fits[0].is_close():
            note = "The tags are upside down in the layout. OpenCV and AprilTag differ by 180°."
            fits.append(_LayoutFit(query, markers, np.roll(places, 2, axis=1), note))
        credible = [one for one in fits if one.error <= _CREDIBLE]
        if not credible:
            message = (
                f"Poor fit: {_named(markers)} are not where the layout places them. "
                "Check their positions, rotations and size, and the camera."
            )
            return [replace(query.not_found(message), status=Status.POOR_FIT)]
        return [max(credible, key=lambda one: (one.kept.sum(), -one.error)).location()]


class _LayoutFit:
    """A fit of markers to a layout. All are kept, unless a majority alone fits far better."""

    def __init__(self, query: Query, markers: list[SeenMarker], places: Array, *notes: str) -> None:
        pixels = np.vstack([marker.corners for marker in markers])
        self._all = detected(query, places.reshape(-1, 3), pixels, *notes)
        self._markers, self._estimate_focal = markers, query.estimate_focal
        self._sides_px = np.array([max(m.side_px, _MIN_TOLERANCE_PX / _CLOSE) for m in markers])
        self.kept = kept = np.ones(len(markers), bool)
        self.error = error = self._fit(kept)[1]
        while error > _CLOSE and kept.sum() - 1 > len(kept) / 2:
            trials = (kept & (np.arange(len(kept)) != out) for out in np.flatnonzero(kept))
            kept = min(trials, key=lambda trial: self._fit(trial)[0])
            error = self._fit(kept)[1]
            if error <= min(_CREDIBLE, self.error / 4):
                self.kept, self.error = kept, error

    def is_close(self) -> bool:
        return self.error <= _CLOSE and bool(self.kept.all())

    def location(self) -> Location:
        notes = self._all.notes
        if outliers := [m for m, kept in zip(self._markers, self.kept, strict=True) if not kept]:
            notes += (f"Left out, as not where the layout says: {_named(outliers)}.",)
        return replace(self._all, inliers=self.kept.repeat(4), notes=notes)

    def _fit(self, kept: NDArray[np.bool_]) -> tuple[float, float]:
        """The kept markers' mean and largest reprojection error, as fractions of a side."""
        some = replace(self._all, inliers=kept.repeat(4))
        result = fit(some, estimate_focal=self._estimate_focal)
        errors = replace(some, camera=result.camera).errors_px(result.cam_from_world)
        relative = (errors.reshape(-1, 4).mean(axis=1) / self._sides_px)[kept]
        return float(relative.mean()), float(relative.max())


def _named(markers: list[SeenMarker]) -> str:
    ids = ", ".join(str(marker.id) for marker in markers[:12]) + ", ..." * (len(markers) > 12)
    return f"marker {ids}" if len(markers) == 1 else f"markers {ids}"
