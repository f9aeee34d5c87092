"""Which ways of numbering a board agree with the markers that a picture shows.

The markers' cells are measured first, without their ids. Each numbering is then tested against
them, so markers that contradict the stated one are evidence, and not outliers.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.locating.targets.forms import Form
from posevi.vision.targets.grids import Size, places_of
from posevi.vision.targets.marker_grids import MarkerGrid

Integers = NDArray[np.intp]

_PIVOTS = 4  # so many markers are each assumed to be read right


class Placement(NamedTuple):
    """The board's cell ``signs * cell + shift`` is at each cell of the measured grid."""

    signs: Integers
    shift: Integers
    agreeing: NDArray[np.bool_]  # the grid's markers that have the ids of their cells


class Numbering(NamedTuple):
    """A board whose ids rise along its rows."""

    size: Size
    is_chessboard: bool  # if so, only the white squares have a marker
    signs: tuple[int, int]  # the board's x and y, in those of its markers
    can_turn: bool  # the markers are AprilTags, which are printed either way up

    def cells(self, legacy: bool = False) -> Integers:
        """The (N, 2) column and row of each marker, in the order of their ids."""
        cells = places_of(self.size[::-1]).reshape(-1, 2).astype(np.intp)
        return cells[(cells.sum(axis=1) + legacy) % 2 == 1] if self.is_chessboard else cells

    def covers(self, cells: Integers, placement: Placement, margin: int = 0) -> NDArray[np.bool_]:
        """Which cells of the measured grid lie on the board, or within a margin of it."""
        cells = placement.signs * cells + placement.shift
        return np.asarray(((cells >= -margin) & (cells < np.add(self.size, margin))).all(axis=1))

    def placements(
        self, grid: MarkerGrid, ids: Integers, first_id: int | None = None
    ) -> dict[Form, Placement]:
        """The forms that explain the most of the grid's markers, all the same ones."""
        found: dict[Form, Placement] = {}
        ids = ids[grid.members]
        most, pivots = 1, np.arange(_PIVOTS) * (len(ids) - 1) // (_PIVOTS - 1)
        styles = range(1 + self.is_chessboard), range(1 + self.can_turn)
        for legacy, turned in itertools.product(*styles):
            table, signs = self.cells(bool(legacy)), np.array(self.signs) * (1 - 2 * turned)
            firsts = np.arange(max(ids.min() - len(table) + 1, 0), ids.max() + 1)
            firsts = firsts if first_id is None else np.array([first_id])
            index = ids - firsts[:, None]
            shifts = (table @ (1, 1j))[index.clip(0, len(table) - 1)] - signs * grid.cells @ (1, 1j)
            shifts[(index < 0) | (index >= len(table))] = np.nan
            agreeing = shifts[:, pivots, None] == shifts[:, None]
            counts = agreeing.sum(axis=2)
            if counts.max() > most:
                most, found = counts.max(), {}
            for row in np.flatnonzero(counts.max(axis=1) == most):
                pivot = counts[row].argmax()
                shift = shifts[row, pivots[pivot]]
                found[Form(int(firsts[row]), bool(legacy), bool(turned))] = Placement(
                    signs, np.array([shift.real, shift.imag], np.intp), agreeing[row, pivot]
                )
        first = next(iter(found.values()), None)
        return {
            f: one for f, one in found.items() if first and (one.agreeing == first.agreeing).all()
        }

    def without_other_boards(self, grid: MarkerGrid, ids: Integers, first_id: int) -> MarkerGrid:
        """Boards on one sheet may share a grid. Keep the stated one, if a gap surrounds it."""
        for placement in self.placements(grid, ids, first_id).values():
            is_near = self.covers(grid.cells, placement, margin=1)
            if placement.agreeing.sum() > 3 and placement.agreeing[is_near].all():
                return grid._replace(members=grid.members[is_near], cells=grid.cells[is_near])
        return grid


def share_explained(placements: dict[Form, Placement]) -> float:
    return float(next(iter(placements.values())).agreeing.mean()) if placements else 0.0
