"""Finding a view in the map's keyframes: near where it is expected, or by its appearance."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Pose
from posevi.mapping.insertion import Located
from posevi.mapping.map import Map
from posevi.mapping.overlap import most_overlapping, overlap
from posevi.tracking.fitting import Fitter
from posevi.tracking.search import WIDEST_PX, Search
from posevi.tracking.view import Reference, View
from posevi.vision.descriptors import SMALL_SIFT
from posevi.vision.landmarks import LandmarkMatches
from posevi.vision.retrieval import GrowingIndex
from posevi.vision.sift import Descriptors

_VIEWS_KEPT = 6
_TRIED = 2  # keyframes, in each kind of search
_MIN_OVERLAP = 0.35
_NEW_PLACE_OVERLAP = 0.4  # A keyframe shows a new place if the last place overlaps it by less.


class Query(NamedTuple):
    """A view that is to be located."""

    view: View
    fitter: Fitter
    twist_at: Callable[[Pose], Array]  # its velocity, given its pose against the keyframe in use


class Recogniser:
    """Searches a map's keyframes. All that it holds can be made again from the map.

    Describing a keyframe is slow, so it is put off until the index is needed. `catch_up` spreads
    that work over many frames.
    """

    def __init__(self, map: Map, features: str) -> None:
        self._map, self._features = map, features
        self._views: dict[int, View] = {}  # Pyramids are too large to keep for all keyframes.
        self._index = GrowingIndex()
        for index in map.places[: map.indexed]:
            self._index.add(self._descriptors(index))

    def remember(self, index: int, view: View) -> None:
        """Keep a new keyframe's view at hand, and note it for the index if it shows a new place."""
        map, last = self._map, self._map.places[-1] if self._map.places else None
        self._keep(index, view)
        if (
            last is None
            or map.submaps[last] != map.submaps[index]
            or overlap(map, last, map.pose(index).inverse() @ map.pose(last)) < _NEW_PLACE_OVERLAP
        ):
            map.places.append(index)

    def catch_up(self, most: int) -> None:
        """Index up to this many of the places that are waiting, the oldest first."""
        for index in self._map.places[self._map.indexed :][:most]:
            self._index.add(self._descriptors(index))
            self._map.indexed += 1

    def view(self, index: int) -> View:
        keyframe, view = self._map.keyframes[index], self._views.get(index)
        view = view if view and view.image is keyframe.picture.image else keyframe.picture.view()
        self._keep(index, view)
        return view

    def query(self, index: int, fitter: Fitter) -> Query:
        """A keyframe as a view to be located."""
        return Query(self.view(index), fitter, lambda _: self._map.keyframes[index].twist)

    def search(self, index: int, query: Query) -> Search:
        """The search for a view in one keyframe."""
        map, keyframe = self._map, self._map.keyframes[index]

        def correct(matches: LandmarkMatches, pose: Pose) -> LandmarkMatches:
            twists, optics = (keyframe.twist, query.twist_at(pose)), keyframe.picture.optics
            return map.shutter.correct_matches(matches, pose, twists, optics)

        is_confirmed = map.landmarks["origin"][keyframe.ids] != index
        reference = Reference(self.view(index), map.seen_in(index), is_confirmed)
        return Search(
            reference,
            query.view,
            query.fitter,
            self._features,
            correct if map.shutter.readout else None,
        )

    def near(
        self, query: Query, among: NDArray[np.bool_], world_from_cam: Pose
    ) -> Iterator[Located]:
        """The view in those keyframes of the mask that overlap most with this pose."""
        for share, index in most_overlapping(self._map, among, world_from_cam)[:_TRIED]:
            if share > _MIN_OVERLAP:
                guess = world_from_cam.inverse() @ self._map.pose(index)
                found = self.search(index, query).around(guess, WIDEST_PX)
                if found and not found.doubt:
                    yield Located(index, found)

    def anywhere(self, query: Query, among: NDArray[np.bool_]) -> Iterator[Located]:
        """The view in those keyframes of the mask and the index that look most like it."""
        places = np.array(self._map.places[: self._map.indexed], np.intp)
        if not among[places].any():
            return
        ranked = places[self._index.rank(query.view.keypoints(SMALL_SIFT).descriptors)]
        for index in ranked[among[ranked]][:_TRIED].tolist():
            found = self.search(index, query).by_descriptors(SMALL_SIFT)
            if found and not found.doubt:
                yield Located(index, found)

    def _descriptors(self, index: int) -> Descriptors:
        return self._map.keyframes[index].picture.view().keypoints(SMALL_SIFT).descriptors

    def _keep(self, index: int, view: View) -> None:
        self._views.pop(index, None)
        self._views[index] = view
        if len(self._views) > _VIEWS_KEPT:
            del self._views[next(iter(self._views))]
