"""A bundle laid out for the kernels: its unknowns in one vector, its observations in chunks."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from posevi.bundle.gauge import find_components
from posevi.bundle.inputs import Bundle
from posevi.bundle.objective import BundleObjective, Jacobian, SortedObservations, evaluate_chunk
from posevi.bundle.residuals import BUFFER_SIZE
from posevi.bundle.scene import Index, SceneState, Sections, anchor_points, as_index
from posevi.bundle.selection import Selection
from posevi.geometry import Array, Mask
from posevi.runtime.compiling import compiled
from posevi.runtime.workers import core_count

_MAX_CHUNKS = 32
_OBSERVATIONS_PER_CHUNK = 2**15  # A smaller chunk saves less time than waking a thread takes.
# A chunk has at least this many observations per view on average, so that its sums for the views
# take little memory and time compared with its observations.
_OBSERVATIONS_PER_VIEW = 32
_PADDING = 6  # extra entries at the end of a vector, because a SIMD load reads past its last point

_NO_FLOATS, _NO_SLOTS = np.empty(0, np.float32), np.empty(0, np.uint32)

Result = TypeVar("Result")


class Evaluation(NamedTuple):
    """A scene, with the cost and its gradient there."""

    scene: SceneState
    cost: float
    gradient: Array
    costs: Any  # the cost of each point's observations


class ThreadPool:
    """Threads that work on the chunks. They run in parallel because the kernels release the GIL."""

    def __init__(self, workers: int | None, chunks: int) -> None:
        self.size = min(workers or core_count(), chunks)
        self._executor = ThreadPoolExecutor(self.size - 1) if self.size > 1 else None

    def map(self, work: Callable[[int, int], Result], tasks: int) -> list[Result]:
        """``work(task, worker)`` for each task, in order. The calling thread is worker 0."""

        def run_tasks(worker: int) -> list[Result]:
            own = range(tasks * worker // self.size, tasks * (worker + 1) // self.size)
            return [work(task, worker) for task in own]

        if self._executor is None:
            return run_tasks(0)
        others = [self._executor.submit(run_tasks, worker) for worker in range(1, self.size)]
        return run_tasks(0) + [result for other in others for result in other.result()]

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown()


class BundleProblem:
    """The used observations of a bundle, with their views, lenses and points."""

    def __init__(
        self,
        bundle: Bundle,
        selection: Selection,
        refined_terms: Mask,
        loss: tuple[int, float],
        workers: int | None,
    ) -> None:
        rows = np.arange(len(selection.used), dtype=np.uint32)
        view, point = as_index(bundle.view), as_index(bundle.point)
        if not selection.used.all():
            rows, view, point = (column[selection.used] for column in (rows, view, point))
        self.views, self.observation_count = len(bundle.poses), len(rows)
        self.residuals = 3 if len(bundle.measured.disparities) else 2
        self.points, free = _order_points(view, point, bundle.fixed_points, self.views)
        """For each point in the internal order, its index in the input."""
        renumber = np.empty(len(bundle.points), np.uint32)
        renumber[self.points] = np.arange(len(self.points))
        point = renumber.take(point)

        lenses = len(bundle.cameras) if refined_terms.any() else 0
        points_at = 6 * self.views + _padded(3 * lenses)
        size = points_at + _padded(3 * len(self.points)) + _PADDING
        self.sections = Sections(6 * self.views, points_at, size, np.zeros(free, np.uint32))
        self.start, self.origin = self._lay_out(bundle)
        labels = np.arange(self.views, dtype=np.uint32)
        anchor_points(self.sections, self.start, view, point, np.full(free, np.inf), labels)

        self.constant = np.ones(size, np.bool_)
        """For each coordinate, whether it is held constant."""
        moving = ~(bundle.fixed_views | selection.weak_views)
        self.constant[: 6 * self.views] = np.repeat(~moving, 6)
        self.constant[6 * self.views :][: 3 * lenses] = np.tile(~refined_terms, lenses)
        self.constant[points_at:][: 3 * free] = False
        self.inverse_depths(self.constant)[:] = selection.weak_points[self.points[:free]]
        with_depth = view[:0]
        if self.residuals == 3:
            with_depth = view[np.isfinite(bundle.measured.disparities.take(rows))]
        self.components = find_components(labels, moving, view[point >= free], with_depth)

        chunks = min(
            self.observation_count // _OBSERVATIONS_PER_CHUNK,
            self.observation_count // (_OBSERVATIONS_PER_VIEW * self.views),
            _MAX_CHUNKS,
        )
        self.chunks = max(chunks, 1)
        packed = np.array([camera._packed for camera in bundle.cameras])
        self.objective = BundleObjective(
            self._sort(rows, view, point), bundle.measured, packed, bundle.camera, *loss
        )
        self.rounding_cost = self.observation_count * (1e-10 * float(packed[:, 2].max())) ** 2
        """The cost if every ray were 1e-10 rad off. A descent on exact data stops at this level."""
        self.pool = ThreadPool(workers, self.chunks)
        widest = int(np.diff(self.objective.observations.chunks).max())
        self._workspaces = np.zeros((self.pool.size, BUFFER_SIZE + 8 * widest))

    def take_start(self) -> SceneState:
        """Return `start` and forget it, to save memory. Only what defines its scale is kept."""
        start = self.start
        self.initial_centres = self.centres(start).copy()
        self.initial_inverse_depths = self.inverse_depths(start.coordinates).astype(np.float32)
        del self.start
        return start

    def inverse_depths(self, vector: Any) -> Any:
        """The entries of ``vector`` for the free points' ``w``. They share its memory."""
        return vector[self.sections.points_at + 2 :: 3][: len(self.sections.anchors)]

    def centres(self, scene: SceneState) -> Array:
        """The (V, 3) centres of the views. They share the memory of ``scene``."""
        return scene.coordinates[: 6 * self.views].reshape(-1, 6)[:, 3:]

    def for_each_chunk(self, work: Callable[[int], None]) -> None:
        self.pool.map(lambda chunk, _: work(chunk), self.chunks)

    def span(self, chunk: int) -> tuple[int, int]:
        """A chunk's first point, and the first point of the next chunk."""
        firsts = self.objective.observations.chunks
        return int(firsts[chunk]), int(firsts[chunk + 1])

    def views_and_points(self) -> tuple[Index, Index]:
        """The view and the point of each sorted observation."""
        rows = self.objective.observations
        lengths = np.diff(rows.starts).reshape(self.chunks, self.views)
        view = np.repeat(np.tile(as_index(np.arange(self.views)), self.chunks), lengths.ravel())
        return view, rows.point + np.repeat(rows.chunks[:-1], lengths.sum(axis=1, dtype=np.intp))

    def evaluate(
        self,
        scene: SceneState,
        jacobian: Jacobian | None = None,
        slots: Index = _NO_SLOTS,
        information: Any = _NO_FLOATS,
    ) -> Evaluation:
        """The cost and its left-trivialised gradient. A given ``jacobian`` is filled too."""
        sections, wanted = self.sections, jacobian or Jacobian(_NO_FLOATS, self.residuals, 0)
        gradient, sums = np.zeros(sections.size), np.zeros((self.chunks, sections.points_at))
        costs = np.zeros(len(self.points), np.float32)

        def work(chunk: int, worker: int) -> float:
            outputs = sums[chunk], gradient, costs, wanted, slots, information
            return evaluate_chunk(
                self.objective, sections, scene, chunk, self._workspaces[worker], *outputs
            )

        cost = sum(self.pool.map(work, self.chunks))
        sums.sum(axis=0, out=gradient[: sections.points_at])
        return Evaluation(scene, cost, gradient, costs)

    def _lay_out(self, bundle: Bundle) -> tuple[SceneState, Array]:
        """The scene with its points not yet anchored, and its origin: the mean of the centres."""
        rotations = bundle.poses[:, :9].reshape(-1, 3, 3)
        centres = -np.einsum("vji,vj->vi", rotations, bundle.poses[:, 9:])
        coordinates, origin = np.zeros(self.sections.size), centres.mean(axis=0)
        coordinates[: 6 * self.views].reshape(-1, 6)[:, 3:] = centres - origin
        positions = coordinates[self.sections.points_at :][: 3 * len(self.points)].reshape(-1, 3)
        np.subtract(bundle.points.take(self.points, axis=0), origin, out=positions)
        return SceneState(rotations.flatten(), coordinates), origin

    def _sort(self, rows: Index, view: Index, point: Index) -> SortedObservations:
        """Divide the points into chunks of equal work. Sort the observations by chunk and view."""
        chunks = as_index([0, len(self.points)])
        if self.chunks > 1:
            targets = np.arange(1, self.chunks) * self.observation_count // self.chunks
            cuts = np.searchsorted(np.bincount(point).cumsum(), targets)
            chunks = as_index([0, *cuts, len(self.points)])
            chunk = np.repeat(as_index(np.arange(self.chunks)), np.diff(chunks))[point]
            view, point = chunk * np.uint32(self.views) + view, point - chunks[chunk]
        places, starts = counting_sort(view, self.chunks * self.views)
        return SortedObservations(scatter(rows, places), scatter(point, places), starts, chunks)


def _order_points(view: Index, point: Index, fixed: Mask, views: int) -> tuple[Index, int]:
    """The observed points sorted by their first view, and the number of free points among them.

    The fixed points come last. Neighbours in this order share their views, which makes good use of
    the cache and keeps the skyline of the Cholesky factor low.
    """
    keys = np.full(len(fixed), views + 1, np.uint32)
    np.minimum.at(keys, point, view)
    keys[fixed & (keys < views)] = views
    places, starts = counting_sort(keys, views + 2)
    return scatter(as_index(np.arange(len(keys))), places)[: starts[-2]], int(starts[views])


def _padded(entries: int) -> int:
    return -(-entries // 6) * 6


def counting_sort(keys: Index, count: int) -> tuple[Index, Index]:
    """A stable sort in linear time, for keys below ``count``.

    Returns each entry's position in the sorted order, and the first position of each key followed
    by the number of entries.
    """
    places, starts = np.empty(len(keys), np.uint32), np.zeros(count + 2, np.uint32)
    _count_places(keys, places, starts)
    return places, starts[:-1]


def scatter(values: Index, places: Index) -> Index:
    """The array whose entry ``places[i]`` is ``values[i]``."""
    moved = np.empty_like(values)
    _scatter(values, places, moved)
    return moved


@compiled
def _scatter(values: Index, places: Index, moved: Index) -> None:
    for i in range(len(values)):
        moved[places[i]] = values[i]


@compiled
def _count_places(keys: Index, places: Index, starts: Index) -> None:
    for i in range(len(keys)):
        starts[keys[i] + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for i in range(len(keys)):
        places[i] = starts[keys[i] + 1]
        starts[keys[i] + 1] += 1
