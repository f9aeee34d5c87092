"""Odometry's step from one frame to the next."""

from functools import partial

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Pose
from posevi.mapping.calibration import update_misalignment, update_shutter
from posevi.mapping.insertion import Located, agree, observe
from posevi.mapping.keyframe import AT_REST
from posevi.mapping.map import Map
from posevi.mapping.mapper import Mapper
from posevi.mapping.overlap import overlap
from posevi.mapping.recognition import Query
from posevi.odometry.state import Mode, Outcome, Previous, TrackerState
from posevi.odometry.steps import FrameStatus, Prepared, Settings
from posevi.tracking.fitting import Fitter
from posevi.tracking.front_end import Depth, check_not_blank
from posevi.tracking.search import WIDEST_PX, Search
from posevi.tracking.stereo_pairs import warn_of_offset_rows
from posevi.tracking.verdict import no_match
from posevi.tracking.view import Reference, View

# A keyframe stays in use while it shows this share of the view, and while this share of the
# landmarks is found that were ever found. Corners that are only sensor noise never count.
_MIN_OVERLAP, _MIN_FOUND = 0.75, 0.6
# The search covers this multiple of the prediction error.
_SEARCH_MARGIN = 3.0


class Tracker:
    """Locates each frame against a keyframe, and decides when the map needs another."""

    def __init__(self, settings: Settings, state: TrackerState) -> None:
        self.state, self._settings = state, settings
        self._mapper = Mapper(state.map, settings.features, settings.loss)

    def advance(self, new: Prepared) -> Outcome:
        state, view = self.state, new.view
        state.clock = state.clock.at(new.frame, new.time)
        if view is None:
            return Outcome(new.status, new.note)
        if state.mode is Mode.INITIALISING:
            return self._initialise(new, view)

        keyframes_before = len(state.map.keyframes)
        located, is_relocalised = self._locate(view)
        if located is None or located.found.doubt:
            return self._lose(new, view, located)
        self._follow(located)
        status, note = new.status, new.note
        needs_keyframe = self._needs_keyframe(located)
        if self._settings.calibrate:
            update_misalignment(state.map, located, needs_keyframe)
        if new.depth and needs_keyframe:
            try:
                self._change_keyframe(view, new.depth, located)
            except (InputError, NoPoseError) as error:
                status, note = FrameStatus.NO_DEPTH, str(error)
        for index in range(keyframes_before, len(state.map.keyframes)):
            is_relocalised |= self._mapper.close_loop(index, self._fitter(view))
        state.mode = Mode.TRACKING
        state.previous = Previous(new, state.clock.now, state.cam_from_ref, located)
        is_relocalised &= status is FrameStatus.TRACKED
        return Outcome(FrameStatus.RELOCALISED if is_relocalised else status, note, located)

    def _initialise(self, new: Prepared, view: View) -> Outcome:
        """Make the first frame that has an image and a depth the first keyframe."""
        state = self.state
        if new.depth is None:
            return Outcome(FrameStatus.LOST, new.note)
        try:
            observed = observe(state.map, view, new.depth, AT_REST, [])
        except (InputError, NoPoseError) as error:
            return _unlocated(view, str(error))
        warn_of_offset_rows(observed.measured, new.frame)
        state.place(self._mapper.add(observed, Pose.identity()), Pose.identity())
        state.mode = Mode.TRACKING
        return Outcome(FrameStatus.START)

    def _locate(self, view: View) -> tuple[Located | None, bool]:
        """The best pose that the map gives, and whether the camera had to be found again.

        If the keyframe in use fails, the previous frame can take its place. If that frame was lost
        too, this begins a new submap, so the rest of the map is searched first.
        """
        state, was_lost = self.state, self.state.mode is Mode.LOST
        located = self._in_keyframe(view)
        if located and not located.found.doubt:
            return located, was_lost
        if not was_lost and (located := self._in_previous(view) or located):
            return located, False
        if elsewhere := self._mapper.relocalise(self._query(view), state.world_from_cam, state.ref):
            return elsewhere, True
        return (self._in_previous(view) if was_lost else None) or located, False

    def _in_keyframe(self, view: View) -> Located | None:
        state = self.state
        twist_at = partial(
            state.motion.twist_at, now=state.clock.now, depth=state.map.depths[state.ref]
        )
        search = self._mapper.recogniser.search(
            state.ref, Query(view, self._fitter(view), twist_at)
        )
        guess = state.cam_from_ref if state.motion.velocity else None
        found = search.find(guess, _SEARCH_MARGIN * state.motion.error_px)
        return found and Located(state.ref, found)

    def _in_previous(self, view: View) -> Located | None:
        """Locate the view against the previous frame. If that succeeds, it becomes a keyframe."""
        state, map = self.state, self.state.map
        if state.previous is None or state.previous.moment.frame == map.keyframes[-1].frame:
            return None
        prepared, moment, previous_from_ref, located = state.previous
        if not (prepared.view and prepared.depth):
            return None
        try:
            seen = [located] if located and not located.found.doubt else []
            observed = observe(map, prepared.view, prepared.depth, state.motion.twist, seen)
        except (InputError, NoPoseError):
            return None
        reference = Reference(prepared.view, observed.landmarks, observed.ids >= 0)
        search = Search(reference, view, self._fitter(view), self._settings.features)
        found = search.find(state.cam_from_ref @ previous_from_ref.inverse())
        if found is None or found.doubt:
            return None
        index = self._mapper.add(observed, map.pose(state.ref) @ previous_from_ref.inverse())
        state.place(index, Pose.identity(), moment)
        return Located(index, found)

    def _lose(self, new: Prepared, view: View, located: Located | None) -> Outcome:
        """Bridge the frame. An uncertain pose only guides the next search, and the calibration."""
        state = self.state
        if located:
            fit = state.motion.restrained(located.found.fit, state.clock.now)
            located = Located(located.ref, located.found._replace(fit=fit))
            self._follow(located)
            note = f"The pose of frame {new.frame} is uncertain: {located.found.doubt}"
            outcome = Outcome(FrameStatus.UNCERTAIN, note, located)
        else:
            note = no_match(state.map.keyframes[state.ref].picture.view(), view)
            if fault := new.error:
                note += f" Tracking cannot restart from this frame either. {fault}"
            outcome = _unlocated(view, note)
        state.motion = state.motion._replace(error_px=WIDEST_PX)
        if outcome.status is not FrameStatus.BLANK:
            state.mode = Mode.LOST
            state.previous = Previous(new, state.clock.now, state.cam_from_ref, located)
        return outcome

    def _follow(self, located: Located) -> None:
        """Update the motion model, and the estimate of a rolling shutter."""
        state, fit, before = self.state, located.found.fit, self.state.motion
        if located.ref == state.ref:
            state.motion, keyframe = (
                before.updated(fit, state.clock.now),
                state.map.keyframes[state.ref],
            )
            # Only now is the velocity at the previous frame known.
            twist = (
                (before.twist + state.motion.twist) / 2 if before.velocity else state.motion.twist
            )
            if before.latest.frame == keyframe.frame:
                keyframe.twist = twist
            if self._settings.calibrate and state.previous and state.previous.located:
                period = state.clock.now.seconds - before.latest.seconds
                update_shutter(state.map, state.previous.located, twist, period)
        else:
            state.place(located.ref, fit.cam_from_ref)
        state.noise_px, state.most_inliers = fit.noise_px, max(state.most_inliers, fit.count)

    def _needs_keyframe(self, located: Located) -> bool:
        return (
            located.found.fit.count < _MIN_FOUND * self.state.most_inliers
            or overlap(self.state.map, located.ref, located.cam_from_ref) < _MIN_OVERLAP
        )

    def _change_keyframe(self, view: View, depth: Depth, located: Located) -> None:
        """Switch to an existing keyframe that overlaps this view, or create one."""
        state, map, seen = self.state, self.state.map, [located]
        if older := self._mapper.better_keyframe(self._query(view), located):
            if (
                older.ref in map.with_image
                and older.found.fit.count > located.found.fit.count
                and overlap(map, older.ref, older.cam_from_ref) > _MIN_OVERLAP
                and agree(map, older, located)
            ):
                return state.place(older.ref, older.cam_from_ref)
            seen.append(older)
        observed = observe(map, view, depth, state.motion.twist, seen)
        return state.place(self._mapper.add(observed, located.world_from_cam(map)), Pose.identity())

    def _fitter(self, view: View) -> Fitter:
        return self._settings.fitter(view.camera, self.state.noise_px)

    def _query(self, view: View) -> Query:
        return Query(view, self._fitter(view), lambda _: self.state.motion.twist)


def fault_of(prepared: Prepared) -> InputError | NoPoseError | None:
    """Why a frame could not be the first keyframe."""
    if not (prepared.view and prepared.depth):
        return prepared.error
    try:
        observe(Map(), prepared.view, prepared.depth, AT_REST, [])
    except (InputError, NoPoseError) as error:
        return error
    return None


def _unlocated(view: View, note: str) -> Outcome:
    try:
        check_not_blank(view)
    except NoPoseError as error:
        return Outcome(FrameStatus.BLANK, str(error))
    return Outcome(FrameStatus.LOST, note)
