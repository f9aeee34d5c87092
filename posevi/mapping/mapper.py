"""Growing the map, and using it again when the camera returns."""

from itertools import chain

import numpy as np

from posevi.geometry import Pose
from posevi.mapping.adjustment import adjust_latest
from posevi.mapping.insertion import Located, Observed, insert
from posevi.mapping.loops import has_turned_back, is_credible, merge_landmarks, remove_drift
from posevi.mapping.map import Map
from posevi.mapping.overlap import most_overlapping, overlap
from posevi.mapping.recognition import Query, Recogniser
from posevi.tracking.fitting import Fitter

_ADJUSTED_EVERY = 4  # keyframes
_KEYFRAMES_ADRIFT = 50
_INDEXED_AT_ONCE, _INDEXED_WHEN_LOST = 1, 50  # places


class Mapper:
    def __init__(self, map: Map, features: str, loss: str) -> None:
        self._map, self._loss = map, loss
        self.recogniser = Recogniser(map, features)

    def add(self, observed: Observed, world_from_cam: Pose) -> int:
        """Add a keyframe, refine the map around it, and return its index."""
        index = insert(self._map, observed, world_from_cam)
        self.recogniser.remember(index, observed.view)
        if observed.located and index % _ADJUSTED_EVERY == 0:
            adjust_latest(self._map, self._loss)
        return index

    def relocalise(self, query: Query, guess: Pose, tried: int) -> Located | None:
        """Find a view anywhere in the map. The guess of ``world_from_cam`` says where to begin."""
        among = np.arange(len(self._map.keyframes)) != tried
        self.recogniser.catch_up(_INDEXED_WHEN_LOST)
        near = self.recogniser.near(query, among, guess)
        return next(chain(near, self.recogniser.anywhere(query, among)), None)

    def better_keyframe(self, query: Query, current: Located) -> Located | None:
        """The view in a covisible keyframe that overlaps it more than the current one does."""
        map, pose = self._map, current.world_from_cam(self._map)
        least, better = overlap(map, current.ref, current.cam_from_ref), map.covisible(current.ref)
        better[current.ref] = False
        indices = [index for share, index in most_overlapping(map, better, pose) if share > least]
        better[:], better[indices] = False, True
        return next(self.recogniser.near(query, better, pose), None)

    def close_loop(self, index: int, fitter: Fitter) -> bool:
        """Look for a new keyframe in the rest of the map. Return whether submaps were joined."""
        map, recogniser, query = self._map, self.recogniser, self.recogniser.query(index, fitter)
        distant = ~map.covisible(index)
        distant[index:] = False
        candidates = recogniser.near(query, distant, map.pose(index))
        # Only a guess has placed a later submap, so its first keyframes all look for the others.
        is_adrift = 0 < map.submaps[index] > index - _KEYFRAMES_ADRIFT
        if is_adrift or has_turned_back(map, index):
            recogniser.catch_up(_INDEXED_WHEN_LOST if is_adrift else _INDEXED_AT_ONCE)
            if is_adrift or index == map.places[-1]:
                candidates = chain(candidates, recogniser.anywhere(query, distant))
        for older in candidates:
            if is_credible(map, recogniser, fitter, index, older):
                is_joined = bool(map.submaps[index] != map.submaps[older.ref])
                remove_drift(map, index, older)
                merge_landmarks(map, index, query.view, older)
                adjust_latest(map, self._loss)
                return is_joined
        return False
