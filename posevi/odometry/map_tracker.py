"""Odometry's step from one frame to the next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Pose
from posevi.locating.reference.motion import Fitter
from posevi.locating.reference.view import View
from posevi.odometry.keyframe import new_keyframe
from posevi.odometry.map import Map, Place
from posevi.odometry.refinement import refine_latest
from posevi.odometry.relocalising import Finder, Found
from posevi.odometry.steps import FrameStatus, Prepared, Settings
from posevi.odometry.velocity import Moment, Velocity
from posevi.vision.misalignment import Misalignment

# A keyframe serves while it shows so much of the view, and so many of its landmarks are found.
_LEAST_OVERLAP, _LEAST_FOUND = 0.7, 0.5
_KEYFRAMES_ADRIFT = 50  # for so long, a new piece of the map looks for the older ones
_OUTSET = Moment(0, None)
_LINKED = 20  # keyframes that share so many landmarks agree already


@dataclass(frozen=True)
class State:
    """All that one step hands to the next. Poses are the rectified left camera's."""

    map: Map = field(default_factory=Map)
    ref: int | None = None  # the keyframe in use
    latest: Moment = _OUTSET  # when the camera was last located, or a piece began
    latest_from_ref: Pose = field(default_factory=Pose.identity)
    velocity: Velocity | None = None
    settled: int = 0  # the last frame at which the camera came back to a mapped place
    misalignment: Misalignment = field(default_factory=Misalignment)
    noise_px: float = 0.0

    def expect(self, now: Moment) -> Pose:
        """``cam_from_ref``, if the camera keeps its velocity."""
        if self.velocity is None or now == self.latest:
            return self.latest_from_ref
        return self.velocity.over(self.latest, now) @ self.latest_from_ref

    def world_from_cam(self, now: Moment) -> Pose:
        if self.ref is None:
            return Pose.identity()
        return self.map.pose(self.ref) @ self.expect(now).inverse()


class Outcome(NamedTuple):
    state: State
    status: FrameStatus
    note: str
    found: Found | None = None


class Tracker:
    """Locates each frame against a keyframe. Holds no state: that is passed in and handed back.

    A frame that matches nothing begins a new piece of the map at a guessed pose, as the scene may
    have changed. Once a frame is found in two pieces, they are joined and the guess is gone.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._finder = settings, Finder(settings.features)

    def advance(self, state: State, new: Prepared) -> Outcome:
        if new.view is None:
            return Outcome(state, new.status, new.note)
        if state.ref is None:
            status = FrameStatus.START if new.reference else FrameStatus.LOST
            return Outcome(self._begin_piece(state, new), status, new.note)
        view, now = new.view, Moment(new.frame, new.time)
        fitter = self._settings.fitter(view.camera, state.noise_px)
        expected = state.velocity and state.expect(now)
        try:
            fit = self._finder.matcher(state.map, state.ref, view, fitter, expected).find()
        except (InputError, NoPoseError) as error:
            return self._recover(state, new, view, fitter, str(error))
        found, status = Found(state.ref, fit), new.status
        state = _located(state, now, found, fitter)
        worn = not _serves(state.map, found, new)
        if _is_adrift(state, new, worn) and (older := self._in_other_pieces(state, view, fitter)):
            state, status = _joined(state, found, older), _relocalised(new)
            return Outcome(self._add_keyframe(state, new, [older, found]), status, new.note, older)
        if worn:
            state = self._move_on(state, new, view, fitter, found)
        return Outcome(state, status, new.note, found)

    def _move_on(
        self, state: State, new: Prepared, view: View, fitter: Fitter, found: Found
    ) -> State:
        """To an earlier keyframe that serves, or else to a new one."""
        map, pose = state.map, found.world_from_cam(state.map)
        piece, own = map.piece(found.ref), map.overlaps([found.ref], pose)[0]
        others = [one for one in map.keyframes if one != found.ref and map.piece(one) == piece]
        linked = map.sharing([map.keyframes[found.ref]])
        if others:
            shares = zip(others, map.overlaps(others, pose), strict=True)
            others = [one for one, share in shares if share > own or one not in linked]
        seen = [found]
        for older in self._finder.near(map, others, view, fitter, pose):
            if linked.get(older.ref, 0) < _LINKED:
                state = _returned(state, seen[0], older)
            elif len(seen) == 1 and _serves(map, older, new):
                return replace(state, ref=older.ref, latest_from_ref=older.fit.cam_from_ref)
            seen.insert(0, older)
        return self._add_keyframe(state, new, seen)

    def _recover(
        self, state: State, new: Prepared, view: View, fitter: Fitter, cause: str
    ) -> Outcome:
        """Look through the map for a view that does not match the keyframe in use."""
        now, map = Moment(new.frame, new.time), state.map
        frames = [one for one, kept in map.keyframes.items() if kept.picture.optics is view.optics]
        found = self._finder.anywhere(map, frames, view, fitter, state.world_from_cam(now))
        if found is None:
            note = cause if new.reference else _without_depth(state, new)
            return Outcome(self._begin_piece(state, new), FrameStatus.LOST, note)
        state = replace(
            state,
            map=map if found.ref == state.ref else _tidied(state),
            ref=found.ref,
            latest=now,
            latest_from_ref=found.fit.cam_from_ref,
            settled=new.frame,
        )
        return Outcome(state, _relocalised(new), new.note, found)

    def _in_other_pieces(self, state: State, view: View, fitter: Fitter) -> Found | None:
        map, piece = state.map, state.map.piece(state.ref or 0)
        frames = [
            frame
            for frame, keyframe in map.keyframes.items()
            if map.piece(frame) < piece and keyframe.picture.optics is view.optics
        ]
        return self._finder.anywhere(map, frames, view, fitter, state.world_from_cam(state.latest))

    def _begin_piece(self, state: State, new: Prepared) -> State:
        if new.reference is None:
            return state
        now, map = Moment(new.frame, new.time), _tidied(state)
        keyframe = new_keyframe(new.reference, new.is_stereo, [], state.misalignment, map.next_id)
        map = map.adding(keyframe, Place(state.world_from_cam(now), new.frame))
        self._finder.offered = new.view
        return replace(state, map=map, ref=new.frame, latest=now, latest_from_ref=Pose.identity())

    def _add_keyframe(self, state: State, new: Prepared, seen: list[Found]) -> State:
        if new.reference is None:
            return state
        map, misalignment = state.map, state.misalignment
        if self._settings.calibrate and new.is_stereo:
            misalignment = _calibrated(misalignment, map, seen[-1])
        fits = [found.fit for found in seen]
        keyframe = new_keyframe(new.reference, new.is_stereo, fits, misalignment, map.next_id)
        place = Place(seen[0].world_from_cam(map), map.piece(seen[0].ref))
        map = refine_latest(
            map.adding(keyframe, place), misalignment, state.noise_px, self._settings
        )
        self._finder.offered = new.view
        return replace(
            state,
            map=map,
            ref=new.frame,
            latest_from_ref=Pose.identity(),
            misalignment=misalignment,
        )


def _located(state: State, now: Moment, found: Found, fitter: Fitter) -> State:
    cam_from_ref = found.fit.cam_from_ref
    velocity = Velocity(cam_from_ref @ state.latest_from_ref.inverse(), state.latest, now)
    noise_px = fitter.unexplained_px(found.fit)
    return replace(
        state, latest=now, latest_from_ref=cam_from_ref, velocity=velocity, noise_px=noise_px
    )


def _serves(map: Map, found: Found, new: Prepared) -> bool:
    most = max(len(map.keyframes[found.ref]), len(new.reference.landmarks) if new.reference else 0)
    return bool(
        found.fit.inliers.sum() > _LEAST_FOUND * most
        and map.overlaps([found.ref], found.world_from_cam(map))[0] > _LEAST_OVERLAP
    )


def _is_adrift(state: State, new: Prepared, worn: bool) -> bool:
    """Whether to look for older pieces: in each frame at first, then with each keyframe."""
    piece = state.map.piece(state.ref or 0)
    if next(iter(state.map.places.values())).piece == piece:
        return False
    age = sum(place.piece == piece for place in state.map.places.values())
    return new.frame - piece <= 10 or (worn and age <= _KEYFRAMES_ADRIFT)


def _joined(state: State, found: Found, older: Found) -> State:
    map = state.map
    correction = older.world_from_cam(map) @ found.world_from_cam(map).inverse()
    joined = map.joined(map.piece(found.ref), map.piece(older.ref), correction)
    return replace(state, map=joined, settled=state.latest.frame)


def _returned(state: State, found: Found, older: Found) -> State:
    """The drift since the camera left a mapped place is spread along the way back."""
    map = state.map
    correction = older.world_from_cam(map) @ found.world_from_cam(map).inverse()
    bent = map.bent(max(older.ref, state.settled), map.piece(older.ref), correction)
    return replace(state, map=bent, settled=state.latest.frame)


def _tidied(state: State) -> Map:
    """Without the keyframe in use, if it began a piece that nothing was ever located in."""
    unused = state.ref is not None and state.map.piece(state.ref) == state.latest.frame
    first = state.ref == next(iter(state.map.places), None)
    return state.map.without(state.latest.frame) if unused and not first else state.map


def _calibrated(misalignment: Misalignment, map: Map, found: Found) -> Misalignment:
    """With what the keyframe's own stereo depths and this motion reveal."""
    keyframe, matches = map.keyframes[found.ref], found.fit.matches
    rig, order = keyframe.picture.optics.rig, np.argsort(keyframe.ids)
    rows = order[np.searchsorted(keyframe.ids, matches.landmarks.feature, sorter=order)]
    matches = replace(matches, landmarks=keyframe.as_measured(misalignment)[rows])
    matches = matches[np.isfinite(matches.landmarks.variance)]
    return misalignment.updated(matches, found.fit.cam_from_ref, rig) if rig else misalignment


def _relocalised(new: Prepared) -> FrameStatus:
    return FrameStatus.RELOCALISED if new.reference else new.status


def _without_depth(state: State, lost: Prepared) -> str:
    return (
        f"Frame {lost.frame} does not match frame {state.ref}, the last with depth, "
        f"and has no depth to start afresh from. {lost.note}"
    )
