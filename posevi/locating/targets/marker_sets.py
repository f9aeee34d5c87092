"""Square markers: those that a layout joins into one rigid body, and loose ones."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.formats.marker_layouts import MarkerLayout
from posevi.geometry import Array
from posevi.locating.location import Location, MarkerLocation, Query
from posevi.locating.targets.fitting import fit
from posevi.locating.targets.forms import Form
from posevi.locating.targets.target import Detection, Target, detected
from posevi.pnp import Status
from posevi.vision.targets.families import APRILTAGS
from posevi.vision.targets.markers import (
    SeenMarker,
    are_credible,
    find_family,
    find_markers,
    refine_markers,
)
from posevi.vision.targets.sampling import Region

# Limits on a marker's reprojection error, as fractions of its side: for a good fit, and for an
# acceptable one.
_CLOSE, _CREDIBLE = 0.05, 0.2
_MIN_TOLERANCE_PX = 1.0
_MISREAD = 0.1  # in this share of a run's pictures, a blurred marker may pass for a mirrored one
_SUSPECTS = 6  # when a layout fits poorly, so many of the worst markers are each left out in turn
_STATE_IT = (
    "State it in the layout: tag_orientation: apriltag (as its authors print it), or opencv."
)


class MarkerTarget(Target):
    """A target that is found by its markers."""

    family: str
    touching = False  # black squares may touch the markers' corners

    @abstractmethod
    def _detect(self, query: Query, markers: list[SeenMarker]) -> Detection:
        """Like `detect`, for a picture that has some markers of the family."""

    def detect(self, query: Query, region: Region | None) -> Detection:
        seen = find_markers(query.image, self.family, query.camera, region, self.touching)
        if seen.is_mirrored:
            return replace(self.absent(query, self._mirrored), is_mirrored=True)
        if not seen.markers:
            return self.absent(query)
        found = self._detect(query, seen.markers)
        if any(marker.mirrored_id < 0 for marker in seen.markers):
            return replace(found, is_mirrored=False)
        note = (
            f"In a mirrored picture, other markers look like {named(seen.markers)}. "
            "Nothing in this picture rules that out."
        )
        return replace(found, row=replace(found.row, notes=(note,)))

    def identify(self, run: list[Detection]) -> list[Location]:
        """If all pictures that can tell are mirrored, then so are those that cannot."""
        votes = Counter(
            one.is_mirrored for one in run if one.is_mirrored or one.forms or one.row.markers
        )
        if not votes[False] and votes[True] > _MISREAD * votes[None]:
            mirrored: dict[str, Any] = {"message": self._mirrored, "markers": None, "notes": ()}
            run = [
                Detection(replace(one.row, **mirrored)) if one.forms or one.row.markers else one
                for one in run
            ]
        return super().identify(run)

    def explain(self, query: Query, found: Detection) -> Detection:
        """Also say if the markers may be false detections, and the picture has another family.

        Clutter can look like a small marker with a short code, which would hide that the user named
        the wrong family.
        """
        loose = [SeenMarker(marker.id, marker.points2d) for marker in found.row.markers or ()]
        if found.forms or are_credible(loose, self.family) or found.is_mirrored:
            return found
        if not loose and found.row.message == self._absence:
            return super().explain(query, found)
        family = find_family(query.image, query.camera)
        if family is None or family[:3] == self.family[:3]:
            return found
        note = (
            f"The picture has markers of {family}. Those of {self.family} may be false detections."
        )
        return replace(found, row=replace(found.row, notes=(*found.row.notes, note)))

    @property
    def _mirrored(self) -> str:
        return f"Found markers of {self.family}, but the picture is mirrored. Flip it back."


class MarkerSet(MarkerTarget):
    def __init__(self, layout: MarkerLayout) -> None:
        self.name, self.family, self.notes = (
            f"marker of {layout.family}",
            layout.family,
            layout.notes,
        )
        self.has_loose_markers, self._layout = bool(layout.loose), layout

    def is_all_near(self, last: Detection) -> bool:
        """Another marker can come into view anywhere, unless all of them are in view."""
        placed = sum(len(part.points2d) // 4 for part in list(last.forms.values())[:1])
        return placed + len(last.row.markers or ()) >= len(self._layout.corners) + len(
            self._layout.loose
        )

    def remarks(self, forms: list[Form], is_faint: bool) -> tuple[str, ...]:
        if len(forms) > 1:
            return (
                "A single tag cannot tell which way up the layout's tags are. They were taken as "
                f"OpenCV draws them; otherwise the pose is 180° off. {_STATE_IT}",
            )
        if forms[0].turned:
            return (
                "The tags are upside down in the layout: OpenCV and AprilTag differ by 180°. "
                f"{_STATE_IT}",
            )
        return ()

    def _detect(self, query: Query, markers: list[SeenMarker]) -> Detection:
        layout = self._layout
        listed = [m for m in markers if m.id in layout.corners or m.id in layout.loose]
        if not listed:
            return self.absent(
                query, f"Found {named(markers)} of {self.family}, which the layout lacks."
            )
        quads = refine_markers(query.image, listed, self.family, query.camera)
        listed = [marker._replace(corners=quad) for marker, quad in zip(listed, quads, strict=True)]
        loose = tuple(
            MarkerLocation(**vars(detected(query, layout.loose[m.id], m.corners)), id=m.id)
            for m in listed
            if m.id in layout.loose
        )
        placed = [marker for marker in listed if marker.id in layout.corners]
        found = self._place(query, placed) if placed else self.absent(query)
        return replace(found, row=replace(found.row, markers=loose or None))

    def _place(self, query: Query, markers: list[SeenMarker]) -> Detection:
        """Fit the markers to the layout, and AprilTags also the other way up."""
        fits = {self.stated: _LayoutFit(query, markers, self._layout.corners, 0)}
        is_stated = self._layout.states_orientation
        is_settled = len(markers) > 1 and fits[self.stated].is_close()
        if self.family in APRILTAGS and not is_settled:
            fits[Form(turned=True)] = _LayoutFit(query, markers, self._layout.corners, 2)
        if is_stated and fits[self.stated].error <= _CREDIBLE:
            fits = {self.stated: fits[self.stated]}
        best = max(
            fits.values(), key=lambda one: (one.error <= _CREDIBLE, one.kept.sum(), -one.error)
        )
        if best.error <= _CREDIBLE and (best is fits[self.stated] or not is_stated):
            forms = {
                f: one.location() for f, one in fits.items() if one is best or len(markers) == 1
            }
            return Detection(self.absent(query).row, forms)
        remedy = "Check their positions, rotations and size, and the camera."
        if best.error <= _CREDIBLE:
            remedy = f"They would fit if each were upside down. {_STATE_IT}"
        message = f"Poor fit: {named(markers)} are not where the layout places them. {remedy}"
        return Detection(replace(query.not_found(message), status=Status.POOR_FIT))


class _LayoutFit:
    """A fit of markers to a layout. All are kept, unless a majority alone fits far better."""

    def __init__(
        self, query: Query, markers: list[SeenMarker], corners: Mapping[int, Array], turns: int
    ) -> None:
        places = np.roll([corners[marker.id] for marker in markers], turns, axis=1)
        self._all = detected(query, places.reshape(-1, 3), np.vstack([m.corners for m in markers]))
        self._markers, self._estimate_focal = markers, query.estimate_focal
        self._sides_px = np.array([max(m.side_px, _MIN_TOLERANCE_PX / _CLOSE) for m in markers])
        self.kept = kept = np.ones(len(markers), bool)
        errors = self._errors(kept) if len(markers) > 1 else np.zeros(1)
        self.error = errors.max()
        while errors.max() > _CLOSE and kept.sum() - 1 > len(kept) / 2:
            suspects = np.flatnonzero(kept)[np.argsort(-errors)[:_SUSPECTS]]
            trials = (kept & (np.arange(len(kept)) != out) for out in suspects)
            kept, errors = min(
                ((t, self._errors(t)) for t in trials), key=lambda one: one[1].mean()
            )
            if errors.max() <= min(_CREDIBLE, self.error / 4):
                self.kept, self.error = kept, errors.max()

    def is_close(self) -> bool:
        return self.error <= _CLOSE and bool(self.kept.all())

    def location(self) -> Location:
        outliers = [m for m, kept in zip(self._markers, self.kept, strict=True) if not kept]
        notes = (f"Left out, as not where the layout says: {named(outliers)}.",) * bool(outliers)
        return replace(self._all, inliers=self.kept.repeat(4), notes=notes)

    def _errors(self, kept: NDArray[np.bool_]) -> Array:
        """The kept markers' mean reprojection errors, as fractions of their sides."""
        some = replace(self._all, inliers=kept.repeat(4))
        result = fit(some, estimate_focal=self._estimate_focal)
        errors = replace(some, camera=result.camera).errors_px(result.cam_from_world)
        return (errors.reshape(-1, 4).mean(axis=1) / self._sides_px)[kept]


def named(markers: list[SeenMarker]) -> str:
    ids = ", ".join(str(marker.id) for marker in markers[:12]) + ", ..." * (len(markers) > 12)
    return f"marker {ids}" if len(markers) == 1 else f"markers {ids}"
