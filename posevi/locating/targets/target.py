"""What every kind of target does with the corners that it finds."""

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
    "detected"  # a status that never leaves this package: corners were found, and await a pose
)


class Target(ABC):
    name: str  # as in "no 9×6 chessboard was found"
    family: str | None = None  # of its markers
    notes: tuple[str, ...] = ()  # what holds for every picture

    @abstractmethod
    def detect(self, query: Query) -> list[Location]:
        """The corners of each rigid part in view, by `detected`; or why a part has no pose."""

    def assemble(self, picture: Location, parts: list[Location]) -> Location:
        """A picture's row from its solved parts. It is ``picture`` if there are none."""
        return parts[0] if parts else picture

    def parts_of(self, picture: Location) -> list[Location]:
        """The reverse of `assemble`."""
        return [picture]

    def locate(self, query: Query) -> Location:
        parts = solve_together(self.detect(query), query.estimate_focal)
        return self.assemble(query.not_found(self._absence), parts)

    def explain(self, query: Query, row: Location) -> Location:
        """A row that has only the target's absence to report, with what was found instead."""
        found = self.found_instead(query) if row.message == self._absence else None
        return replace(row, message=found or row.message)

    def revise_clip(self, frames: list[Location], estimate_focal: bool) -> list[Location]:
        """Solve a video's frames again with what all show of the noise, the lens and the flips."""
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
        """A sentence on what a picture without this target does hold. It takes a while."""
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
