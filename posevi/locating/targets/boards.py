"""Chessboards and circle grids: boards whose points all look alike, so all rows must be seen."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from posevi.geometry import Array, Pose
from posevi.locating.location import Query
from posevi.locating.targets.fitting import without_outliers
from posevi.locating.targets.target import Detection, Target, detected
from posevi.vision.targets.chessboard import find_chessboards
from posevi.vision.targets.circles import find_circle_grids
from posevi.vision.targets.grids import SeenGrid, Size, leaves_frame, oriented, places_of
from posevi.vision.targets.sampling import Region

_MIN_POINTS = 9  # A smaller grid is not examined, nor one with under a quarter of the points.


class Grid(Target):
    """Points in rows and columns."""

    how_to_count: str

    def __init__(self, kind: str, size: Size, pattern: Array, steps: Array, turns: int) -> None:
        """``pattern`` marks the places that have a point. ``steps`` has the x and y of a step along
        a row, and of one to the next row. The board looks the same after ``turns`` quarter turns.
        """
        self.name, self._size, self._pattern = "{}×{} {}".format(*size, kind), size, pattern
        self._points = np.zeros((*pattern.shape, 3))
        self._points[..., :2] = places_of(pattern.shape) @ steps
        self._least = max(int(pattern.sum()) // 4, _MIN_POINTS)
        if turns == 1 and not np.isclose(*np.linalg.norm(steps, axis=1)):
            turns = 2
        centre = self._points.mean(axis=(0, 1))
        rotations = (
            Pose.from_opencv([0, 0, k * np.pi / 2], [0, 0, 0]) for k in range(turns, 4, turns)
        )
        self.symmetries = tuple(Pose(r.rotation, centre - r.apply(centre)) for r in rotations)
        if self.symmetries:
            self.notes = (
                f"A {self.name} looks the same when turned by {90 * turns}°, so its origin may "
                "change from one photograph to the next.",
            )

    @abstractmethod
    def _search(self, query: Query, region: Region | None) -> Iterator[SeenGrid]: ...

    def _counted(self, shape: tuple[int, ...]) -> Size:
        """A grid's size as the user counts it."""
        across, down = sorted(shape[:2], reverse=self._size[0] >= self._size[1])
        return across, down

    def detect(self, query: Query, region: Region | None) -> Detection:
        largest = None
        for seen in self._search(query, region):
            if (pixels := oriented(seen, self._pattern)) is not None:
                known = np.isfinite(pixels[..., 0]) & self._pattern
                board = without_outliers(query, detected(query, self._points[known], pixels[known]))
                return Detection(self.absent(query).row, {self.stated: board})
            largest = seen if largest is None or seen.points > largest.points else largest
        return self.absent(query, largest and self._mismatch(query, largest))

    def _mismatch(self, query: Query, seen: SeenGrid) -> str:
        shape, size = sorted(seen.pixels.shape[:2]), self._counted(seen.pixels.shape)
        wanted = sorted(self._pattern.shape)
        if shape == wanted and seen.is_whole:
            return f"Too much of the {self.name} is covered, blurred or out of the picture."
        is_part = shape[0] <= wanted[0] and shape[1] <= wanted[1]
        if is_part and leaves_frame(query.image, seen, query.camera):
            in_view = "{}×{} of it are in view".format(*size)
            return f"The {self.name} leaves the picture: {in_view}. It must be seen whole."
        if not seen.is_whole:
            return (
                f"Found circles, but not a whole {self.name}. "
                "Use acircles if every second row is shifted, and circles if not."
            )
        found = "Found a {}×{} board, and you gave {}×{}.".format(*size, *self._size)
        return f"{found} {self.how_to_count}" + " If that is right, a part is hidden." * is_part


class Chessboard(Grid):
    how_to_count = "Count the inner corners, where four squares meet, and not the squares."

    def __init__(self, size: Size, steps: Array) -> None:
        columns, rows = size
        turns = 4 if (columns + rows) % 2 else 1 if columns == rows and rows % 2 == 0 else 2
        super().__init__("chessboard", size, np.ones((rows, columns), bool), steps, turns)

    def _search(self, query: Query, region: Region | None) -> Iterator[SeenGrid]:
        return find_chessboards(query.image, query.camera, self._least, region)


class CircleGrid(Grid):
    """In an asymmetric grid, every second row is shifted by a step, and circles are two apart."""

    def __init__(self, size: Size, steps: Array, asymmetric: bool) -> None:
        (columns, rows), self._asymmetric = size, asymmetric
        pattern = np.ones((rows, columns), bool)
        self.how_to_count = "Count the circles of one row, and then the rows."
        if asymmetric:
            pattern = places_of((rows, 2 * columns)).sum(axis=2) % 2 == 0
        turns = next(k for k in (1, 2, 4) if np.array_equal(np.rot90(pattern, k), pattern))
        super().__init__("asymmetric " * asymmetric + "circle grid", size, pattern, steps, turns)

    def _search(self, query: Query, region: Region | None) -> Iterator[SeenGrid]:
        return find_circle_grids(query.image, query.camera, self._least, self._asymmetric, region)

    def _counted(self, shape: tuple[int, ...]) -> Size:
        if not self._asymmetric:
            return super()._counted(shape)
        is_wide = self._pattern.shape[1] >= self._pattern.shape[0]
        across, down = sorted(shape[:2], key=lambda side: (side % 2, -side if is_wide else side))
        return (across + 1) // 2, down
