"""The base class of printed targets: everything that happens after their corners are detected."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from posevi.geometry import Array
from posevi.locating.location import Location, Query
from posevi.locating.targets.flips import settle_flips
from posevi.locating.targets.pooling import solve_together
from posevi.vision.targets.chessboard import find_other_size
from posevi.vision.targets.markers import describe_reversal, find_family

DETECTED = (
    "detected"  # This internal status means that corners were found and no pose is computed yet.
)


class Target(ABC):
    name: str  # as in "no 9×6 chessboard was found"
    family: str | None = None  # the family of its markers, if it has any
    notes: tuple[str, ...] = ()  # notes that are added to every picture's result

    @abstractmethod
    def detect(self, query: Query) -> list[Location]:
        """For each rigid part in view, its corners (see `detected`) or why it failed."""

    def assemble(self, picture: Location, parts: list[Location]) -> Location:
        """Combine the solved parts into a picture's result. With no parts, return ``picture``."""
        return parts[0] if parts else picture

    def parts_of(self, picture: Location) -> list[Location]:
        """Split a picture's result into its parts. This is the inverse of `assemble`."""
        return [picture]

    def locate(self, query: Query) -> Location:
        parts = solve_together(self.detect(query), query.estimate_focal)
        return self.assemble(query.not_found(self._absence), parts)

    def explain(self, query: Query, row: Location) -> Location:
        """If the target was not found, replace the message with what was found instead."""
        found = self.found_instead(query) if row.message == self._absence else None
        return replace(row, message=found or row.message)

    def revise_clip(self, frames: list[Location], estimate_focal: bool) -> list[Location]:
        """Solve a video's frames again, with a shared noise level and lens, and resolve flips."""
        parts = [self.parts_of(frame) for frame in frames]
        timed = [
            replace(part, time=frame.time)
            for frame, own in zip(frames, parts, strict=True)
            for part in own
        ]
        revised = iter(settle_flips(solve_together(timed, estimate_focal)))
        return [
            self.assemble(frame, [next(revised) for _ in own])
            for frame, own in zip(frames, parts, strict=True)
        ]

    def found_instead(self, query: Query) -> str | None:
        """A message that says what a picture without this target contains instead. This is slow."""
        if self.family and (reversal := describe_reversal(query.image, self.family)):
            return reversal
        if family := find_family(query.image):
            return f"Found markers of {family}, not {self.family or f'a {self.name}'}."
        if size := find_other_size(query.image, None):
            return "Found no marker, but a {}×{} chessboard.".format(*size)
        return None

    @property
    def _absence(self) -> str:
        return f"No {self.name} was found. It must be sharp, uncovered, and have a white margin."


def detected(query: Query, points3d: Array, points2d: Array, *notes: str) -> Location:
    corners = {"points3d": points3d, "points2d": points2d, "inliers": np.ones(len(points3d), bool)}
    return Location(DETECTED, "", query.camera, notes=notes, **corners)  # type: ignore[arg-type]
