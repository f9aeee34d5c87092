"""Odometry's step from one frame to the next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Pose
from posevi.locating.reference.view import View
from posevi.odometry.keyframe import AT_REST
from posevi.odometry.map import Map, Place
from posevi.odometry.mapping import with_keyframe
from posevi.odometry.relocalising import Finder, Found
from posevi.odometry.self_calibration import steadied, with_misalignment, with_shutter, with_twist
from posevi.odometry.steps import FrameStatus, Prepared, Settings
from posevi.odometry.velocity import Clock, Moment, Velocity
from posevi.vision.pyramid import detail_of

# A keyframe serves while it shows so much of the view, and so many of its landmarks are found.
_LEAST_OVERLAP, _LEAST_FOUND = 0.7, 0.6
_LINKED = 20  # keyframes that share so many landmarks agree already
# A new piece of the map looks for the older ones in each frame, and then with each keyframe.
_FRAMES_ADRIFT, _KEYFRAMES_ADRIFT = 10, 50
_LEAST_DETAIL, _FRAMES_WAITED = 0.35, 30  # as a share of the keyframe's, and for a clearer view


@dataclass(frozen=True)
class State:
    """All that one step hands to the next. Poses are the rectified left camera's."""

    map: Map = field(default_factory=Map)
    clock: Clock = field(default_factory=Clock)
    ref: int = -1  # the keyframe in use, once there is one
    latest: Moment = Clock().now  # when the camera was last located, or a piece began
    latest_from_ref: Pose = field(default_factory=Pose.identity)
    velocity: Velocity | None = None
    noise_px: float = 0.0  # of the last frame's matches, as they were found
    returned: int = 0  # the last frame at which the camera came back to a mapped place

    @property
    def cam_from_ref(self) -> Pose:
        """Now: measured, or else as if the camera had kept its velocity."""
        if self.velocity is None or self.clock.now == self.latest:
            return self.latest_from_ref
        return self.velocity.over(self.latest, self.clock.now) @ self.latest_from_ref

    @property
    def world_from_cam(self) -> Pose:
        if not self.map.places:
            return Pose.identity()
        return self.map.pose(self.ref) @ self.cam_from_ref.inverse()

    def at(self, ref: int, cam_from_ref: Pose) -> State:
        return replace(self, ref=ref, latest=self.clock.now, latest_from_ref=cam_from_ref)

    def velocity_to(self, cam_from_ref: Pose) -> Velocity:
        return Velocity(cam_from_ref @ self.latest_from_ref.inverse(), self.latest, self.clock.now)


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
        self._settings, self._finder = settings, Finder(settings)

    def advance(self, state: State, new: Prepared) -> Outcome:
        state, view = replace(state, clock=state.clock.at(new.frame, new.time)), new.view
        if view is None:
            return Outcome(state, new.status, new.note)
        if not state.map.places:
            status = FrameStatus.START if new.measure else FrameStatus.LOST
            return Outcome(self._begin_piece(state, new), status, new.note)
        if _is_untried(state) and (older := self._in_older_pieces(state, view)):
            return _found_again(state, new, older)
        try:
            state, found = self._locate(state, view)
        except (InputError, NoPoseError) as error:
            return self._relocalise(state, new, view, str(error))
        worn = not _serves(state.map, found, view)
        if self._settings.calibrate and state.velocity:
            map = with_shutter(
                with_misalignment(state.map, found, new.frame, worn), found, state.velocity
            )
            state = replace(state, map=map)
        if _is_adrift(state, worn) and (older := self._in_older_pieces(state, view)):
            state = self._add_keyframe(_joined(state, found, older), new, [older, found])
            return Outcome(state, _relocalised(new), new.note, older)
        if worn:
            state = self._move_on(state, new, view, found)
        return Outcome(state, new.status, new.note, found)

    def _locate(self, state: State, view: View) -> tuple[State, Found]:
        """Against the keyframe in use."""
        map, expected = state.map, state.velocity and state.cam_from_ref
        found = self._finder.find(map, state.ref, view, state.noise_px, expected)
        noise_px, velocity = found.noise_px, state.velocity_to(found.fit.cam_from_ref)
        if state.latest.frame == state.ref:
            map = with_twist(map, state.ref, state.velocity, velocity)
        found = steadied(map, found, state.velocity_to, self._settings)
        velocity = state.velocity_to(found.fit.cam_from_ref)
        state = replace(state, map=map, velocity=velocity, noise_px=noise_px)
        return state.at(found.ref, found.fit.cam_from_ref), found

    def _move_on(self, state: State, new: Prepared, view: View, found: Found) -> State:
        """To an earlier keyframe that serves, or else to a new one."""
        map, pose, seen = state.map, state.world_from_cam, [found]
        linked = map.sharing([map.keyframes[found.ref]])
        frames = [frame for frame in map.keyframes if map.piece(frame) == map.piece(found.ref)]
        overlaps = dict(zip(frames, map.overlaps(frames, pose), strict=True))
        frames = [one for one in frames if overlaps[one] > overlaps[found.ref] or one not in linked]
        for older in self._finder.near(map, frames, view, state.noise_px, pose):
            older = self._steadied(state, older)
            if len(seen) == 1 and linked.get(older.ref, 0) < _LINKED:
                state = _returned(state, found, older)
            elif len(seen) == 1 and _serves(map, older, view):
                return state.at(older.ref, older.fit.cam_from_ref)
            seen.insert(-1, older)
        return self._add_keyframe(state, new, seen)

    def _relocalise(self, state: State, new: Prepared, view: View, cause: str) -> Outcome:
        """Look through the map for a view that does not match the keyframe in use."""
        map = state.map
        found = self._finder.anywhere(map, list(map.keyframes), view, state.world_from_cam)
        if found is None and _may_clear(state, view):
            return Outcome(state, FrameStatus.LOST, f"Frame {new.frame} is blurred or covered.")
        if found is None:
            note = cause if new.measure else _without_depth(state, new)
            return Outcome(self._begin_piece(state, new), FrameStatus.LOST, note)
        return _found_again(state, new, found)

    def _in_older_pieces(self, state: State, view: View) -> Found | None:
        map = state.map
        frames = [frame for frame in map.keyframes if map.piece(frame) < map.piece(state.ref)]
        older = self._finder.anywhere(map, frames, view, state.world_from_cam)
        return older and self._steadied(state, older)

    def _steadied(self, state: State, found: Found) -> Found:
        velocity = state.velocity
        return steadied(state.map, found, lambda _: velocity, self._settings) if velocity else found

    def _begin_piece(self, state: State, new: Prepared) -> State:
        place = Place(state.world_from_cam, new.frame)
        return (
            self._with_keyframe(replace(state, map=_tidied(state)), new, [], place)
            if new.measure
            else state
        )

    def _add_keyframe(self, state: State, new: Prepared, seen: list[Found]) -> State:
        place = Place(seen[0].world_from_cam(state.map), state.map.piece(seen[0].ref))
        return self._with_keyframe(state, new, seen, place) if new.measure else state

    def _with_keyframe(self, state: State, new: Prepared, seen: list[Found], place: Place) -> State:
        twist = state.velocity.twist if seen and state.velocity else AT_REST
        map = with_keyframe(state.map, new, place, twist, seen, self._settings)
        if new.view:
            self._finder.offer(new.view)
        return replace(state, map=map).at(new.frame, Pose.identity())


def _serves(map: Map, found: Found, view: View) -> bool:
    """A keyframe with few features, as from blur, serves only until a richer frame comes."""
    keyframe = map.keyframes[found.ref]
    most = len(keyframe) * max(1, len(view.pixels) / keyframe.picture.features)
    return bool(
        found.fit.inliers.sum() > _LEAST_FOUND * most
        and map.overlaps([found.ref], found.world_from_cam(map))[0] > _LEAST_OVERLAP
    )


def _is_adrift(state: State, worn: bool) -> bool:
    """Whether to look for older pieces of the map."""
    places, piece = state.map.places.values(), state.map.piece(state.ref)
    if next(iter(places)).piece == piece:
        return False
    if state.latest.frame - piece <= _FRAMES_ADRIFT:
        return True
    return worn and sum(place.piece == piece for place in places) <= _KEYFRAMES_ADRIFT


def _may_clear(state: State, view: View) -> bool:
    """Whether a lost view has so little detail that waiting is better than mapping it."""
    sharp = detail_of(state.map.keyframes[state.ref].picture.image)
    waited = view.frame - state.latest.frame
    return waited <= _FRAMES_WAITED and detail_of(view.image) < _LEAST_DETAIL * sharp


def _joined(state: State, found: Found, older: Found) -> State:
    map = state.map
    correction = older.world_from_cam(map) @ found.world_from_cam(map).inverse()
    joined = map.joined(map.piece(found.ref), map.piece(older.ref), correction)
    return replace(state, map=joined, returned=state.latest.frame)


def _returned(state: State, found: Found, older: Found) -> State:
    """The drift since the camera left a mapped place is spread along the way back."""
    map = state.map
    if found.ref == next(reversed(map.places)):  # else the camera was in a mapped place already
        correction = older.world_from_cam(map) @ found.world_from_cam(map).inverse()
        map = map.bent(max(older.ref, state.returned), map.piece(older.ref), correction)
    return replace(state, map=map, returned=state.latest.frame)


def _is_untried(state: State) -> bool:
    """Whether the keyframe in use began a later piece, in which nothing has been located yet."""
    return len(state.map.places) > 1 and state.map.piece(state.ref) == state.latest.frame


def _tidied(state: State) -> Map:
    return state.map.without(state.ref) if _is_untried(state) else state.map


def _found_again(state: State, new: Prepared, found: Found) -> Outcome:
    map = state.map if found.ref == state.ref else _tidied(state)
    state = replace(state, map=map, returned=new.frame, noise_px=found.noise_px)
    return Outcome(state.at(found.ref, found.fit.cam_from_ref), _relocalised(new), new.note, found)


def _relocalised(new: Prepared) -> FrameStatus:
    return FrameStatus.RELOCALISED if new.measure else new.status


def _without_depth(state: State, lost: Prepared) -> str:
    return (
        f"Frame {lost.frame} does not match frame {state.ref}, the last with depth, "
        f"and has no depth to start afresh from. {lost.note}"
    )
