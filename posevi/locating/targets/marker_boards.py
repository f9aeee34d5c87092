"""Boards with markers in a regular grid: ChArUco, OpenCV's GridBoard and Kalibr's AprilGrid."""

import itertools
from dataclasses import replace

import numpy as np

from posevi.geometry import Array
from posevi.locating.location import Location, Query
from posevi.locating.targets.fitting import without_outliers
from posevi.locating.targets.forms import Form
from posevi.locating.targets.marker_sets import MarkerTarget, named
from posevi.locating.targets.numbering import Integers, Numbering, Placement, share_explained
from posevi.locating.targets.target import Detection, detected
from posevi.pnp import Status
from posevi.vision.targets.charuco import find_corners
from posevi.vision.targets.families import APRILTAGS
from posevi.vision.targets.grids import Size, places_of
from posevi.vision.targets.marker_grids import (
    CLOCKWISE,
    MarkerGrid,
    find_grid,
    find_margin,
    find_unread,
    measure_side,
)
from posevi.vision.targets.markers import SeenMarker, are_credible, refine_markers

_MIN_EXPLAINED = 0.85  # the share of the markers on the grid that a numbering must explain
_MAX_COLUMNS = 40
_ENOUGH_CORNERS, _MANY_MARKERS = 6, 6
# A marker's measured side may differ from the stated one by this share, plus these pixels.
_SIDE_TOLERANCE, _SIDE_TOLERANCE_PX = 0.012, 0.6


class MarkerBoard(MarkerTarget):
    """OpenCV's GridBoard. The origin is the first marker's corner."""

    _kind, _signs, _is_chessboard = "GridBoard", (1, 1), False

    def __init__(
        self, size: Size, pitch: float, side: float, family: str, first_id: int | None = None
    ) -> None:
        """``pitch`` is the distance from cell to cell. Without a first id, it may be inferred."""
        self.name, self.family = "{}×{} {}".format(*size, self._kind), family
        self.stated, self._is_first_stated = Form(first_id or 0), first_id is not None
        self._board = Numbering(size, self._is_chessboard, self._signs, family in APRILTAGS)
        self._pitch, self._side = pitch, side / pitch
        self.last_id = self.stated.first_id + len(self._board.cells()) - 1

    def remarks(self, forms: list[Form], is_faint: bool) -> tuple[str, ...] | str:
        first_id = self.stated.first_id
        if forms[0] != self.stated and len(forms) > 1:
            some = ", or ".join(form.in_words() for form in forms[:3])
            some += ", or more" if len(forms) > 3 else ""
            return (
                f"The markers do not fit a {self.name} whose ids start at {first_id}. "
                f"It may have {some}. Show the whole board, or add its first id to the target."
            )
        if is_faint and any(form.first_id != first_id for form in forms):
            return (
                f"Too few markers can be read to tell whether the ids start at {first_id}. "
                "Come nearer, or add the first id to the target."
            )
        # OpenCV's two patterns are the same for an odd number of rows.
        others = [f for f in forms[1:] if not (f.turned or (f.legacy and self._board.size[1] % 2))]
        if others:
            return (
                "Too little of the board is in view to test its numbering. It was taken to have "
                f"ids from {first_id} in the usual pattern, and not {others[0].in_words()}.",
            )
        return super().remarks(forms, is_faint)

    def is_all_near(self, last: Detection) -> bool:
        seen = np.ptp(next(iter(last.forms.values())).points3d[:, :2], axis=0) / self._pitch
        return bool((seen > np.array(self._board.size) - 2.5).all())

    def _detect(self, query: Query, markers: list[SeenMarker]) -> Detection:
        ids, first_id = np.array([marker.id for marker in markers]), self.stated.first_id
        is_ours = (first_id <= ids) & (ids <= self.last_id)
        grid = find_grid(np.array([m.corners for m in markers]), is_ours, self._side, query.camera)
        if not is_ours.all():
            grid = self._board.without_other_boards(grid, ids, first_id)
        on_grid, placements = [markers[k] for k in grid.members], self._board.placements(grid, ids)
        explained = share_explained(placements)
        strangers = f"Found {named(markers)}, but not as on a {self.name}."
        if explained < 1 and (other := self._other_size(grid, ids, explained)):
            return self.absent(query, other)
        is_few = len(on_grid) < 3 and (
            self.stated not in placements or 2 * len(on_grid) <= is_ours.sum()
        )
        if is_few or explained < _MIN_EXPLAINED:
            return self.absent(query, strangers)
        placements, unread = self._supported(query, grid, on_grid[0].sign, placements)
        allowed = {
            f: one
            for f, one in placements.items()
            if f.first_id == first_id or not self._is_first_stated
        }
        if not allowed:
            found = f"Found a {self.name} with {min(placements).in_words()}"
            return self.absent(query, f"{found}, and you gave {first_id} as its first id.")

        placement, notes = next(iter(allowed.values())), []
        if outliers := list(itertools.compress(on_grid, ~placement.agreeing)):
            notes.append(f"Left out, as not where the board has it: {named(outliers)}.")
        kept = list(itertools.compress(on_grid, placement.agreeing))
        grid = grid._replace(cells=grid.cells[placement.agreeing])
        places, pixels = self._points(query, grid, kept, placement)
        if len(places) <= 4 and (self._is_chessboard or not are_credible(kept, self.family)):
            return self.absent(query, strangers)
        # A chessboard's corners do not depend on its markers' size, so those are measured roughly.
        if self._is_chessboard:
            notes += self._misfit(grid.marker_side, kept, slack=3.0)
        elif misfit := self._misfit(measure_side(grid, pixels), kept):
            return Detection(replace(query.not_found(misfit[0]), status=Status.POOR_FIT))
        forms = self._forms(query, places, pixels, allowed, notes)
        return Detection(self.absent(query).row, forms, is_faint=unread >= len(kept))

    def _points(
        self, query: Query, grid: MarkerGrid, markers: list[SeenMarker], placement: Placement
    ) -> tuple[Array, Array]:
        """The (N, 2) places on the grid and pixels of the points that the pose will use."""
        by_pattern = len(markers) < _MANY_MARKERS  # Among many, each pattern's bias averages out.
        quads = refine_markers(query.image, markers, self.family, query.camera, by_pattern)
        return (grid.cells[:, None] + self._side * CLOCKWISE).reshape(-1, 2), quads.reshape(-1, 2)

    def _supported(
        self, query: Query, grid: MarkerGrid, sign: float, placements: dict[Form, Placement]
    ) -> tuple[dict[Form, Placement], int]:
        """The placements that the picture does not contradict, and a count of unread markers.

        It may show markers beyond a placement's edge, or white paper where it has black.
        Glare can whiten one cell, so that alone is no evidence.
        """
        if len(placements) == 1:
            return placements, 0
        unread, covers = find_unread(query.image, grid, sign), self._board.covers
        margin = find_margin(query.image, grid, sign, self._is_chessboard)
        supported = {
            form: one
            for form, one in placements.items()
            if covers(unread, one).all() and covers(margin, one).sum() < 2
        }
        return supported or placements, len(unread)

    def _forms(
        self,
        query: Query,
        places: Array,
        pixels: Array,
        placements: dict[Form, Placement],
        notes: list[str],
    ) -> dict[Form, Location]:
        first_centre = 0.5 if self._is_chessboard else self._side / 2  # in cells from the origin
        points = np.zeros((len(placements), len(places), 3))
        for index, (signs, shift, _) in enumerate(placements.values()):
            points[index, :, :2] = self._pitch * (signs * places + shift + first_centre)
        board = without_outliers(query, detected(query, points[0], pixels, *notes))
        return {f: replace(board, points3d=own) for f, own in zip(placements, points, strict=True)}

    def _misfit(self, side: float, markers: list[SeenMarker], slack: float = 1.0) -> list[str]:
        """A sentence, if the markers are not of the stated size for their spacing."""
        tolerance = _SIDE_TOLERANCE + _SIDE_TOLERANCE_PX / markers[0].side_px
        if abs(side / self._side - 1) < slack * tolerance:
            return []
        return [
            f"The markers measure {side:.2f} of the distance from cell to cell, "
            f"and the lengths that you gave make it {self._side:.2f}. Measure the print."
        ]

    def _other_size(self, grid: MarkerGrid, ids: Integers, explained: float) -> str | None:
        """A message, if a taller board or one of another width explains more of the markers."""
        columns, rows = self._board.size
        for width in (columns, *range(2, _MAX_COLUMNS)) if len(grid.members) > 3 else ():
            share = share_explained(
                self._board._replace(size=(width, _MAX_COLUMNS)).placements(grid, ids)
            )
            if share > max(explained, _MIN_EXPLAINED):
                found = f"{width} columns, and you gave {columns}"
                found = f"more than the {rows} rows that you gave" if width == columns else found
                return f"Found a board with {found}. Count the columns, and then the rows."
        return None


class AprilGrid(MarkerBoard):
    """Kalibr's board. Its tags stand upright, unlike OpenCV's, and its rows go upwards."""

    _kind, _signs, touching = "AprilGrid", (-1, 1), True

    def __init__(self, size: Size, side: float, gap: float, first_id: int | None = None) -> None:
        super().__init__(size, side * (1 + gap), side, "36h11", first_id)


class CharucoBoard(MarkerBoard):
    """A chessboard with a marker in each white square. The origin is its outer corner."""

    _kind, _is_chessboard = "ChArUco board", True

    def _points(
        self, query: Query, grid: MarkerGrid, markers: list[SeenMarker], placement: Placement
    ) -> tuple[Array, Array]:
        """The chessboard's corners, and the markers' only if those are too few."""
        columns, rows = self._board.size
        inner = places_of((rows - 1, columns - 1)).reshape(-1, 2) + 0.5
        places = (inner - placement.shift) * placement.signs
        pixels = find_corners(query.image, grid, places, markers[0].sign)
        places, pixels = (values[np.isfinite(pixels[:, 0])] for values in (places, pixels))
        if len(places) >= _ENOUGH_CORNERS and np.linalg.matrix_rank(places - places[0]) == 2:
            return places, pixels
        more_places, more_pixels = super()._points(query, grid, markers, placement)
        return np.vstack([places, more_places]), np.vstack([pixels, more_pixels])
