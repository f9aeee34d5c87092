"""Chessboards and ChArUco boards."""

from dataclasses import replace

import numpy as np

from posevi.geometry import Array
from posevi.locating.location import Location, Query
from posevi.locating.targets.target import Target, detected
from posevi.vision.targets.charuco import Pattern, find_corners, place_markers
from posevi.vision.targets.chessboard import Size, find_chessboard, find_other_size
from posevi.vision.targets.markers import find_markers

_ENOUGH_CORNERS = 6
# A corner is an outlier if its error exceeds both this multiple of the median error and this many
# pixels.
_OUTLIER_FACTOR, _MIN_OUTLIER_PX = 5.0, 1.0
_MAX_OUTLIER_FRACTION = (
    # If more of the corners are outliers, the calibration or the board is wrong, so all are kept.
    0.2
)


class Chessboard(Target):
    def __init__(self, size: Size, side: float) -> None:
        self.size, self.name = size, "{}×{} chessboard".format(*size)
        self._points = _on_plane(side * np.indices(size[::-1])[::-1].reshape(2, -1).T)
        columns, rows = size
        # The smallest number of quarter turns after which the board looks the same.
        self._step = 4 if (columns + rows) % 2 else 1 if columns == rows and rows % 2 == 0 else 2
        if self._step < 4:
            self.notes = (
                f"A {self.name} looks the same when turned by {90 * self._step}°, so its origin "
                "may change from one photograph to the next. One with an odd and an even number "
                "of corners does not.",
            )

    def detect(self, query: Query) -> list[Location]:
        grid = find_chessboard(query.image, self.size, query.camera)
        if grid is None:
            return []
        return [_without_outliers(query, detected(query, self._points, grid.reshape(-1, 2)))]

    def revise_clip(self, frames: list[Location], estimate_focal: bool) -> list[Location]:
        """Keep the origin of a symmetric board at the same corner from frame to frame."""
        aligned, last = [], None
        for frame in frames:
            if len(frame.points2d):
                frame = last = self._turned_like(frame, last or frame)
            aligned.append(frame)
        return super().revise_clip(aligned, estimate_focal)

    def found_instead(self, query: Query) -> str | None:
        size = find_other_size(query.image, self.size)
        if size is None:
            return super().found_instead(query)
        gave = "its squares, " if size == (self.size[0] - 1, self.size[1] - 1) else ""
        return (
            "Found a {}×{} board, and you gave {}{}×{}. Count the inner corners, where four "
            "squares meet.".format(*size, gave, *self.size)
        )

    def _turned_like(self, frame: Location, earlier: Location) -> Location:
        grid = np.arange(len(self._points)).reshape(self.size[::-1])
        orders = (np.rot90(grid, quarters).ravel() for quarters in range(0, 4, self._step))
        order = min(orders, key=lambda one: (frame.points2d[one] - earlier.points2d).var(0).sum())
        return replace(frame, points2d=frame.points2d[order], inliers=frame.inliers[order])


class CharucoBoard(Target):
    family: str

    def __init__(self, squares: Size, side: float, marker_side: float, family: str) -> None:
        self.name, self.family = "{}×{} ChArUco board".format(*squares), family
        self._pattern, self._side = Pattern(*squares, marker_side / side), side

    def detect(self, query: Query) -> list[Location]:
        markers = find_markers(query.image, self.family, query.camera)
        if not markers:
            return []
        placed = place_markers(markers, self._pattern, query.camera)
        if (columns := placed.pattern.columns) != self._pattern.columns:
            given = f"and you gave {self._pattern.columns}. Count the squares, across and then down"
            return [query.not_found(f"Found a ChArUco board {columns} squares wide, {given}.")]
        places, pixels = find_corners(query.image, placed, query.camera)
        count = len(placed.places)
        if count + len(places) < 2 or (count < 3 and 2 * count <= len(markers)):
            ids = ", ".join(str(marker.id) for marker in markers[:8])
            more = " and more" if len(markers) > 8 else ""
            return [query.not_found(f"Found markers ({ids}{more}), but not on a {self.name}.")]
        if len(places) < _ENOUGH_CORNERS or np.linalg.matrix_rank(places - places[0]) < 2:
            places = np.vstack([places, placed.places.reshape(-1, 2)])
            pixels = np.vstack([pixels, placed.pixels.reshape(-1, 2)])
        legacy = ["The board starts with a white square: OpenCV's legacy pattern."]
        notes = legacy if placed.pattern.legacy else []
        return [
            _without_outliers(
                query, detected(query, _on_plane(self._side * places), pixels, *notes)
            )
        ]


def _without_outliers(query: Query, board: Location) -> Location:
    """Mark as outliers the few corners that a finger or a shadow has displaced."""
    rough = query.solve(board.points3d, board.points2d, threshold_px="auto", loss="auto")
    if not rough.cam_from_world:
        return board
    errors = rough.errors_px(rough.cam_from_world)
    agreeing = errors < max(_OUTLIER_FACTOR * float(np.median(errors)), _MIN_OUTLIER_PX)
    return (
        replace(board, inliers=agreeing) if agreeing.mean() >= 1 - _MAX_OUTLIER_FRACTION else board
    )


def _on_plane(places: Array) -> Array:
    return np.column_stack([places, np.zeros(len(places))])
