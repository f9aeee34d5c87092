"""A bundle laid out for the kernels: its unknowns in one vector, its rows in parts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from posevi.bundle.anchoring import anchor_points
from posevi.bundle.crew import Crew
from posevi.bundle.gauge import find_pieces
from posevi.bundle.indexing import Index, as_index, group, placed
from posevi.bundle.inputs import Bundle
from posevi.bundle.objective import BundleObjective, Jacobian, SortedRows, evaluate_part
from posevi.bundle.residuals import RUN_SIZE
from posevi.bundle.scene import SceneState, Sections
from posevi.bundle.screening import Screening
from posevi.geometry import Array, Mask

_MOST_PARTS = 32
_ROWS_A_PART = 2**15  # fewer do not pay for waking a thread
_ROWS_A_SUM = 32  # keeps the parts' sums for the views small beside the rows
_SPARE = 6  # entries at a vector's end, since its last point is read with what follows it

_NO_SLOPES, _NO_SLOTS = np.empty(0, np.float32), np.empty(0, np.uint32)


class Evaluation(NamedTuple):
    """A scene, and the objective there."""

    scene: SceneState
    cost: float
    gradient: Array
    costs: Any  # each point's share


class BundleProblem:
    """The used rows of a bundle, and the views, lenses and points that they reach."""

    def __init__(
        self,
        bundle: Bundle,
        screening: Screening,
        lens_terms: Mask,
        loss: tuple[int, float],
        workers: int | None,
    ) -> None:
        rows = np.arange(len(screening.used), dtype=np.uint32)
        view, point = as_index(bundle.view), as_index(bundle.point)
        if not screening.used.all():
            rows, view, point = (column[screening.used] for column in (rows, view, point))
        self.views, self.rows = len(bundle.poses), len(rows)
        self.residuals = 3 if len(bundle.seen.disparities) else 2
        self.points, free = _order_points(view, point, bundle.fixed_points, self.views)
        """The user's number of each point."""
        renumber = np.empty(len(bundle.points), np.uint32)
        renumber[self.points] = np.arange(len(self.points))
        point = renumber.take(point)

        lenses = len(bundle.cameras) if lens_terms.any() else 0
        points_at = 6 * self.views + _padded(3 * lenses)
        size = points_at + _padded(3 * len(self.points)) + _SPARE
        self.sections = Sections(6 * self.views, points_at, size, np.zeros(free, np.uint32))
        self.start, self.origin = self._lay_out(bundle)
        labels = np.arange(self.views, dtype=np.uint32)
        anchor_points(self.sections, self.start, view, point, np.full(free, np.inf), labels)

        self.held = np.ones(size, np.bool_)
        """For each coordinate, whether it stays as it is."""
        moving = ~(bundle.fixed_views | screening.weak_views)
        self.held[: 6 * self.views] = np.repeat(~moving, 6)
        self.held[6 * self.views :][: 3 * lenses] = np.tile(~lens_terms, lenses)
        self.held[points_at:][: 3 * free] = False
        self.depths(self.held)[:] = screening.weak_points[self.points[:free]]
        with_depth = view[:0]
        if self.residuals == 3:
            with_depth = view[np.isfinite(bundle.seen.disparities.take(rows))]
        self.pieces = find_pieces(labels, moving, view[point >= free], with_depth)

        parts = min(self.rows // _ROWS_A_PART, self.rows // (_ROWS_A_SUM * self.views), _MOST_PARTS)
        self.parts = max(parts, 1)
        packed = np.array([camera._packed for camera in bundle.cameras])
        self.objective = BundleObjective(
            self._sort(rows, view, point), bundle.seen, packed, bundle.camera, *loss
        )
        self.rounding = self.rows * (1e-10 * float(packed[:, 2].max())) ** 2
        """The cost of rays that are 1e-10 rad off: where exact data stops."""
        self.crew = Crew(workers, self.parts)
        widest = int(np.diff(self.objective.rows.parts).max())
        self._rooms = np.zeros((self.crew.size, 2 * RUN_SIZE + 8 * widest))

    def begin(self) -> SceneState:
        """Hand over `start`, and keep only what tells its scale."""
        start = self.start
        self.first_centres = self.centres(start).copy()
        self.first_depths = self.depths(start.coordinates).astype(np.float32)
        del self.start
        return start

    def depths(self, vector: Any) -> Any:
        """The free points' entries for ``w``, as a view."""
        return vector[self.sections.points_at + 2 :: 3][: len(self.sections.anchors)]

    def centres(self, scene: SceneState) -> Array:
        """(V, 3), as a view."""
        return scene.coordinates[: 6 * self.views].reshape(-1, 6)[:, 3:]

    def each_part(self, work: Callable[[int], None]) -> None:
        self.crew.share(lambda part, _: work(part), self.parts)

    def span(self, part: int) -> tuple[int, int]:
        """A part's first point, and the next part's."""
        return int(self.objective.rows.parts[part]), int(self.objective.rows.parts[part + 1])

    def ends(self) -> tuple[Index, Index]:
        """The view and the point of each sorted row."""
        rows = self.objective.rows
        lengths = np.diff(rows.starts).reshape(self.parts, self.views)
        view = np.repeat(np.tile(as_index(np.arange(self.views)), self.parts), lengths.ravel())
        return view, rows.point + np.repeat(rows.parts[:-1], lengths.sum(axis=1, dtype=np.intp))

    def evaluate(
        self,
        scene: SceneState,
        jacobian: Jacobian | None = None,
        slots: Index = _NO_SLOTS,
        information: Any = _NO_SLOPES,
    ) -> Evaluation:
        """The cost and its left-trivialised gradient. A ``jacobian`` is filled on the way."""
        sections, wanted = self.sections, jacobian or Jacobian(_NO_SLOPES, self.residuals, 0)
        gradient, sums = np.zeros(sections.size), np.zeros((self.parts, sections.points_at))
        costs = np.zeros(len(self.points), np.float32)

        def work(part: int, worker: int) -> float:
            outputs = sums[part], gradient, costs, wanted, slots, information
            return evaluate_part(
                self.objective, sections, scene, part, self._rooms[worker], *outputs
            )

        cost = sum(self.crew.share(work, self.parts))
        sums.sum(axis=0, out=gradient[: sections.points_at])
        return Evaluation(scene, cost, gradient, costs)

    def _lay_out(self, bundle: Bundle) -> tuple[SceneState, Array]:
        """The scene about the mean of its views' centres, with its points not yet anchored."""
        rotations = bundle.poses[:, :9].reshape(-1, 3, 3)
        centres = -np.einsum("vji,vj->vi", rotations, bundle.poses[:, 9:])
        coordinates, origin = np.zeros(self.sections.size), centres.mean(axis=0)
        coordinates[: 6 * self.views].reshape(-1, 6)[:, 3:] = centres - origin
        positions = coordinates[self.sections.points_at :][: 3 * len(self.points)].reshape(-1, 3)
        np.subtract(bundle.points.take(self.points, axis=0), origin, out=positions)
        return SceneState(rotations.flatten(), coordinates), origin

    def _sort(self, rows: Index, view: Index, point: Index) -> SortedRows:
        """Cut the points into parts with equally many rows, and sort the rows by part and view."""
        parts = as_index([0, len(self.points)])
        if self.parts > 1:
            shares = np.arange(1, self.parts) * self.rows // self.parts
            cuts = np.searchsorted(np.bincount(point).cumsum(), shares)
            parts = as_index([0, *cuts, len(self.points)])
            part = np.repeat(as_index(np.arange(self.parts)), np.diff(parts))[point]
            view, point = part * np.uint32(self.views) + view, point - parts[part]
        places, starts = group(view, self.parts * self.views)
        return SortedRows(placed(rows, places), placed(point, places), starts, parts)


def _order_points(view: Index, point: Index, fixed: Mask, views: int) -> tuple[Index, int]:
    """The points that are seen, by their first view, with the fixed ones last; the free's number.

    Neighbours in this order share their views, which suits the cache and keeps a skyline low.
    """
    keys = np.full(len(fixed), views + 1, np.uint32)
    np.minimum.at(keys, point, view)
    keys[fixed & (keys < views)] = views
    places, starts = group(keys, views + 2)
    return placed(as_index(np.arange(len(keys))), places)[: starts[-2]], int(starts[views])


def _padded(entries: int) -> int:
    return -(-entries // 6) * 6
