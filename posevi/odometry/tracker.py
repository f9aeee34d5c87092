"""Odometry's step from one frame to the next."""

from dataclasses import replace
from typing import NamedTuple

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Pose
from posevi.mapping.adjustment import refine_latest
from posevi.mapping.calibration import (
    with_misalignment,
    with_shutter,
    with_twist,
    without_rolling_shutter,
)
from posevi.mapping.insertion import with_keyframe
from posevi.mapping.keyframe import AT_REST
from posevi.mapping.map import Map, Place
from posevi.mapping.recognition import Finder, Found
from posevi.odometry.state import TrackerState
from posevi.odometry.steps import FrameStatus, Prepared, Settings
from posevi.tracking.view import View
from posevi.vision.pyramid import detail_of

# A keyframe serves while it shows so much of the view, and so many of its landmarks are found.
_MIN_OVERLAP, _MIN_FOUND = 0.7, 0.6
_REFINED_EVERY = 2  # keyframes, and whenever one is seen in several
_LINKED = 20  # keyframes that share so many landmarks agree already
# A new submap looks for the older ones in each frame, and then with each keyframe.
_FRAMES_ADRIFT, _KEYFRAMES_ADRIFT = 10, 50
_MIN_DETAIL, _FRAMES_WAITED = 0.35, 30  # as a share of the keyframe's, and for a clearer view


class Outcome(NamedTuple):
    state: TrackerState
    status: FrameStatus
    note: str
    found: Found | None = None


class Tracker:
    """Locates each frame against a keyframe. Holds no state: that is passed in and handed back.

    A frame that matches nothing begins a new submap at a guessed pose, as the scene may have
    changed. Once a frame is found in two submaps, they are joined and the guess is gone.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._finder = settings, Finder(settings)

    def advance(self, state: TrackerState, new: Prepared) -> Outcome:
        state, view = replace(state, clock=state.clock.at(new.frame, new.time)), new.view
        if view is None:
            return Outcome(state, new.status, new.note)
        if not state.map.places:
            status = FrameStatus.START if new.measure else FrameStatus.LOST
            return Outcome(self._add_keyframe(state, new, []), status, new.note)
        if state.is_untried and (older := self._in_older_submaps(state, view)):
            return _found_again(state, new, older)
        try:
            state, found = self._locate(state, view)
        except (InputError, NoPoseError) as error:
            return self._relocalise(state, new, view, str(error))
        worn = not _serves(state.map, found, view)
        if self._settings.calibrate and state.velocity:
            map = with_misalignment(state.map, found)
            state = replace(state, map=with_shutter(map, found, state.velocity))
        if _is_adrift(state, worn) and (older := self._in_older_submaps(state, view)):
            state = self._add_keyframe(state.joined_to(older), new, [older, found])
            return Outcome(state, _relocalised(new), new.note, older)
        if worn:
            state = self._move_on(state, new, view, found)
        return Outcome(state, new.status, new.note, found)

    def _locate(self, state: TrackerState, view: View) -> tuple[TrackerState, Found]:
        """Against the keyframe in use."""
        map, expected = state.map, state.velocity and state.cam_from_ref
        found = self._finder.find(map, state.ref, view, state.noise_px, expected)
        noise_px, velocity = found.noise_px, state.velocity_to(found.fit.cam_from_ref)
        if state.latest.frame == state.ref:
            map = with_twist(map, state.ref, state.velocity, velocity)
        found = without_rolling_shutter(map, found, state.velocity_to, self._settings)
        velocity = state.velocity_to(found.fit.cam_from_ref)
        state = replace(state, map=map, velocity=velocity, noise_px=noise_px)
        return state.at(found.ref, found.fit.cam_from_ref), found

    def _move_on(
        self, state: TrackerState, new: Prepared, view: View, found: Found
    ) -> TrackerState:
        """Switch to an existing keyframe that overlaps this view, or create one."""
        map, pose, seen = state.map, state.world_from_cam, [found]
        linked = map.sharing([map.keyframes[found.ref]])
        frames = [frame for frame in map.keyframes if map.submap(frame) == state.submap]
        overlaps = dict(zip(frames, map.overlaps(frames, pose), strict=True))
        frames = [one for one in frames if overlaps[one] > overlaps[found.ref] or one not in linked]
        is_sure = found.fit.inliers.mean() > 0.5  # else what looks like drift may be its own error
        for older in self._finder.near(map, frames, view, state.noise_px, pose):
            older = self._without_rolling_shutter(state, older)
            if len(seen) == 1 and linked.get(older.ref, 0) < _LINKED and is_sure:
                state = state.returned_to(older)
            elif len(seen) == 1 and _serves(map, older, view):
                return state.at(older.ref, older.fit.cam_from_ref)
            seen.insert(-1, older)
        return self._add_keyframe(state, new, seen)

    def _relocalise(self, state: TrackerState, new: Prepared, view: View, cause: str) -> Outcome:
        """Look through the map for a view that does not match the keyframe in use."""
        map = state.map
        found = self._finder.anywhere(map, list(map.keyframes), view, state.world_from_cam)
        if found is None and _may_clear(state, view):
            return Outcome(state, FrameStatus.LOST, f"Frame {new.frame} is blurred or covered.")
        if found is None:
            note = cause if new.measure else _without_depth(state, new)
            return Outcome(self._add_keyframe(state, new, []), FrameStatus.LOST, note)
        return _found_again(state, new, found)

    def _in_older_submaps(self, state: TrackerState, view: View) -> Found | None:
        map = state.map
        frames = [frame for frame in map.keyframes if map.submap(frame) < state.submap]
        older = self._finder.anywhere(map, frames, view, state.world_from_cam)
        return older and self._without_rolling_shutter(state, older)

    def _without_rolling_shutter(self, state: TrackerState, found: Found) -> Found:
        velocity = state.velocity
        return (
            without_rolling_shutter(state.map, found, lambda _: velocity, self._settings)
            if velocity
            else found
        )

    def _add_keyframe(self, state: TrackerState, new: Prepared, seen: list[Found]) -> TrackerState:
        """Placed by the first keyframe that it was ``seen`` in; without any it begins a submap."""
        if not (new.view and new.measure):
            return state
        if seen:
            place = Place(seen[0].world_from_cam(state.map), state.submap)
        else:
            place, state = Place(state.world_from_cam, new.frame), state.tidied()
        twist = state.velocity.twist if seen and state.velocity else AT_REST
        map = with_keyframe(state.map, new, place, twist, seen)
        if len(seen) > 1 or (seen and len(map.places) % _REFINED_EVERY == 0):
            map = refine_latest(map, self._settings.loss)
        self._finder.offer(new.view)
        return replace(state, map=map).at(new.frame, Pose.identity())


def _serves(map: Map, found: Found, view: View) -> bool:
    """A keyframe with few features, as from blur, serves only until a richer frame comes."""
    keyframe = map.keyframes[found.ref]
    most = len(keyframe) * max(1, len(view.pixels) / keyframe.picture.features)
    return bool(
        found.fit.inliers.sum() > _MIN_FOUND * most
        and map.overlaps([found.ref], found.world_from_cam(map))[0] > _MIN_OVERLAP
    )


def _is_adrift(state: TrackerState, worn: bool) -> bool:
    """Whether to look for older submaps."""
    places, submap = state.map.places.values(), state.submap
    if next(iter(places)).submap == submap:
        return False
    if state.latest.frame - submap <= _FRAMES_ADRIFT:
        return True
    return worn and sum(place.submap == submap for place in places) <= _KEYFRAMES_ADRIFT


def _may_clear(state: TrackerState, view: View) -> bool:
    """Whether a lost view has so little detail that waiting is better than mapping it."""
    sharp = detail_of(state.map.keyframes[state.ref].picture.image)
    waited = view.frame - state.latest.frame
    return waited <= _FRAMES_WAITED and detail_of(view.image) < _MIN_DETAIL * sharp


def _found_again(state: TrackerState, new: Prepared, found: Found) -> Outcome:
    state = state if found.ref == state.ref else state.tidied()
    state = replace(state, returned=new.frame, noise_px=found.noise_px)
    return Outcome(state.at(found.ref, found.fit.cam_from_ref), _relocalised(new), new.note, found)


def _relocalised(new: Prepared) -> FrameStatus:
    return FrameStatus.RELOCALISED if new.measure else new.status


def _without_depth(state: TrackerState, lost: Prepared) -> str:
    return (
        f"Frame {lost.frame} does not match frame {state.ref}, the last with depth, "
        f"and has no depth to restart from. {lost.note}"
    )
