"""A printed target is a set of 3D points and a detector. All that follows detection is shared."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from posevi.geometry import Array, Camera, Pose
from posevi.locating.location import NOT_FOUND, USABLE, Location, MarkerLocation, Query
from posevi.locating.targets.fitting import fit
from posevi.locating.targets.flips import settle_flips
from posevi.locating.targets.forms import Form, likeliest
from posevi.locating.targets.pooling import solve_together
from posevi.pnp import Status
from posevi.vision.targets.chessboard import find_chessboards
from posevi.vision.targets.markers import find_family
from posevi.vision.targets.sampling import Region

DETECTED = "detected"  # an internal status: the points are found, and the pose is not yet solved

_NEAR = 0.35  # the next frame is first searched this share of the target's extent around it
_KEPT = 0.9  # that search must find this share of the points


@dataclass(frozen=True)
class Detection:
    """What one picture shows of a target."""

    row: Location  # the result if there is no form, with the loose markers if there can be any
    forms: dict[Form, Location] = field(default_factory=dict)  # the points, for each that fits
    is_faint: bool = False  # much of what is in view could not be read
    is_mirrored: bool | None = None  # None if the picture cannot tell


class Target(ABC):
    name: str  # as in "no 9×6 chessboard was found"
    family: str | None = None  # the family of its markers, if it has any
    notes: tuple[str, ...] = ()  # notes that are added to every picture's result
    stated = Form()
    symmetries: tuple[Pose, ...] = ()  # the turns after which it looks the same
    has_loose_markers = False

    @abstractmethod
    def detect(self, query: Query, region: Region | None) -> Detection:
        """Find the target's points in the picture, or in a region of it."""

    def is_all_near(self, last: Detection) -> bool:
        """Whether the next frame can show no part of the target far from these points."""
        return True

    def remarks(self, forms: list[Form], is_faint: bool) -> tuple[str, ...] | str:
        """Notes on using the first of the forms that fit a run, or else why none can be used."""
        if forms[0] == self.stated:
            return ()
        return (f"The {self.name} has {forms[0].in_words()}.",)

    def find(self, query: Query, last: Detection | None = None) -> Detection:
        """Like `detect`. It searches first near the ``last`` frame's points."""
        if last and len(pixels := _pixels_of(last)) and self.is_all_near(last):
            near = self.detect(query, _region_around(pixels, query.image.shape))
            if len(_pixels_of(near)) >= _KEPT * len(pixels):
                return near
        return self.detect(query, None)

    def absent(self, query: Query, message: str | None = None) -> Detection:
        return Detection(query.not_found(message or self._absence))

    def explain(self, query: Query, found: Detection) -> Detection:
        """If nothing was found, say what the picture shows instead. This is slow."""
        if len(_pixels_of(found)) or found.row.message != self._absence:
            return found
        message = found.row.message
        plain = Camera.from_opencv(query.camera.K)
        if family := find_family(query.image, query.camera):
            other = f"Found markers of {family}, not {self.family or f'a {self.name}'}."
            message = message if family == self.family else other
        elif query.camera.has_distortion and (family := find_family(query.image, plain)):
            message = (
                f"Markers of {family} can be read only if the lens's distortion is ignored. "
                "Check that the calibration is this camera's."
            )
        elif boards := list(find_chessboards(query.image, query.camera, least=12)):
            largest = max(boards, key=lambda board: board.points)
            size = sorted(largest.pixels.shape[:2], reverse=True)
            message = "Found no {}, but a {}×{} chessboard.".format(self.name, *size)
        return replace(found, row=replace(found.row, message=message))

    def identify(self, run: list[Detection]) -> list[Location]:
        """Each picture's points, for the one form of the print that fits the run best."""
        forms = likeliest([found.forms for found in run], self.stated)
        is_faint = all(found.is_faint for found in run if found.forms)
        remarks, rows = self.remarks(forms, is_faint) if forms else (), []
        for found in run:
            row = found.row
            if found.forms and isinstance(remarks, str):
                row = replace(row, status=NOT_FOUND, message=remarks)
            elif found.forms and forms[0] not in found.forms:
                message = (
                    f"This picture fits only {min(found.forms).in_words()}, and the others "
                    f"{forms[0].in_words()}. Locate each print's pictures in a run of their own."
                )
                row = replace(row, status=NOT_FOUND, message=message)
            elif found.forms:
                part = found.forms[forms[0]]
                row = replace(
                    row,
                    status=DETECTED,
                    points3d=part.points3d,
                    points2d=part.points2d,
                    inliers=part.inliers,
                    notes=(*row.notes, *remarks, *part.notes),
                )
            rows.append(replace(row, markers=row.markers or ()) if self.has_loose_markers else row)
        return rows

    def solve(self, clip: list[Location], estimate_focal: bool) -> list[Location]:
        """Solve a picture, or a video's frames with one noise level, one lens and one origin."""
        if self.symmetries and len(clip) > 1:
            clip = self.aligned(clip, [Pose.identity()] * len(clip), follow=True)
        parts = [
            replace(part, time=row.time) for row in clip for part in (row, *(row.markers or ()))
        ]
        parts = solve_together(parts, estimate_focal)
        solved = iter(settle_flips(parts) if len(clip) > 1 else parts)
        return [
            with_markers(next(solved), [next(solved) for _ in row.markers or ()]) for row in clip
        ]

    def aligned(self, rows: list[Location], mounts: list[Pose], follow: bool) -> list[Location]:
        """Give a symmetric board the same origin in all rows, whose cameras have these mounts.

        Each row is turned like the first, or with ``follow`` like the one before.
        """
        aligned, reference = [], None
        for row, mount in zip(rows, mounts, strict=True):
            if self.symmetries and row.inliers.any():
                pose = mount.inverse() @ fit(row).cam_from_world
                back = (reference or pose).inverse()
                turns = Pose.identity(), *self.symmetries
                turn = min(turns, key=lambda turn: (back @ pose @ turn.inverse()).angle_deg)
                row = replace(row, points3d=turn.apply(row.points3d))
                if follow or reference is None:
                    reference = pose @ turn.inverse()
            aligned.append(row)
        return aligned

    @property
    def _absence(self) -> str:
        return f"No {self.name} was found. It must be sharp, uncovered, and have a clear margin."


def detected(query: Query, points3d: Array, points2d: Array, *notes: str) -> Location:
    corners = {"points3d": points3d, "points2d": points2d, "inliers": np.ones(len(points3d), bool)}
    return Location(DETECTED, "", query.camera, notes=notes, **corners)  # type: ignore[arg-type]


def with_markers(row: Location, parts: list[Location]) -> Location:
    """Add solved loose markers. A picture with no points of its own gets the best one's status."""
    markers = tuple(part for part in parts if isinstance(part, MarkerLocation))
    if not markers or len(row.points2d):
        return replace(row, markers=markers) if markers else row
    best = min(markers, key=lambda marker: (*USABLE, marker.status).index(marker.status))
    trusted = f"Trustworthy poses: {sum(m.ok for m in markers)} of {len(markers)} markers."
    failure = [row.message] if row.status == Status.POOR_FIT else []  # that of a bundle beside them
    notes = *row.notes, *failure, *(note for marker in markers for note in marker.notes)
    errors = [marker.rms_px for marker in markers if marker.cam_from_marker]
    return replace(
        row,
        status=best.status,
        message=trusted if best.ok else best.message,
        camera=best.camera,
        focal_sd_px=best.focal_sd_px,
        noise_px=min(marker.noise_px for marker in markers),
        inliers=np.concatenate([marker.inliers for marker in markers]),
        rms_px=math.sqrt(np.mean(np.square(errors))) if errors else math.nan,
        notes=tuple(dict.fromkeys(notes)),
        markers=markers,
    )


def _pixels_of(found: Detection) -> Array:
    parts = [*list(found.forms.values())[:1], *(found.row.markers or ())]
    return np.concatenate([np.empty((0, 2)), *(part.points2d for part in parts)])


def _region_around(pixels: Array, shape: tuple[int, ...]) -> Region:
    low, high = pixels.min(axis=0), pixels.max(axis=0)
    margin = _NEAR * (high - low).max() + 32
    corners = np.clip([low - margin, high + margin], 0, shape[::-1]).astype(int)
    left, top, right, bottom = corners.ravel().tolist()
    return left, top, right, bottom
