"""Odometry's step from one frame to the next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from posevi.datasets import Sequence
from posevi.errors import InputError, NoPoseError
from posevi.geometry import Camera, Pose
from posevi.geometry.screw import power
from posevi.locating.reference.front_end import FrontEnd
from posevi.locating.reference.matching import Matcher
from posevi.locating.reference.motion import Fitter, Motion
from posevi.locating.reference.view import Reference, View
from posevi.vision import DEPTHS, FEATURES
from posevi.vision.misalignment import Misalignment

LONGEST_GAP = 100  # missing frames in a row that still get a pose each
MOST_FRAMES_COASTED = LONGEST_GAP + 1  # a velocity is not kept for longer

_CALIBRATE_EVERY = 3  # frames, since neighbours would tell the same

# A camera that has moved less keeps its reference, so that errors do not add up while it stands.
_STILL_M, _STILL_DEG = 0.05, 0.3
_STILL_INLIER_SHARE = 0.5  # of the reference's landmarks; with fewer, the scene has changed


@dataclass(frozen=True)
class Settings:
    """Everything that a run's trajectory depends on, besides its frames."""

    features: str = FEATURES[0]
    depth: str = DEPTHS[0]
    solver: str = "elgvi"  # one of posevi's, or `fitting.OPENCV`
    loss: str = "cauchy"
    seed: int = 0
    calibrate: bool = True

    @property
    def calibrates(self) -> bool:
        return self.calibrate and self.depth == "stereo"

    def fitter(self, camera: Camera) -> Fitter:
        return Fitter(camera, self.solver, self.loss, self.seed)


class FrameStatus(StrEnum):
    START = "start"  # the first frame with depth
    TRACKED = "tracked"
    NO_DEPTH = "no_depth"  # located, but of no use as a reference
    MISSING = "missing"
    CORRUPT = "corrupt"
    BLANK = "blank"
    LOST = "lost"  # a sound image that does not match the reference

    @property
    def is_fault(self) -> bool:
        return self not in (FrameStatus.START, FrameStatus.TRACKED)

    @property
    def is_bridged(self) -> bool:
        """Whether the pose is a guess from its neighbours."""
        return self.is_fault and self is not FrameStatus.NO_DEPTH


@dataclass(frozen=True)
class Prepared:
    """As much of a frame as could be read. This needs no other frame, so threads can do it."""

    frame: int
    view: View | None
    reference: Reference | None
    status: FrameStatus = FrameStatus.TRACKED
    note: str = ""


@dataclass(frozen=True)
class State:
    """All that one step hands to the next. Poses are the left camera's."""

    ref: int | None = None
    world_from_ref: Pose = field(default_factory=Pose.identity)
    latest: int = 0  # the last frame that was located, or made the reference
    latest_from_ref: Pose = field(default_factory=Pose.identity)
    velocity: Pose | None = None  # from one frame's camera to the next one's
    misalignment: Misalignment = field(default_factory=Misalignment)
    before_loss: State | None = None  # kept while the reference is a lost frame

    def expect(self, frame: int) -> Pose:
        """``cam_from_ref``, if the camera keeps its velocity."""
        frames = min(frame - self.latest, MOST_FRAMES_COASTED)
        if self.velocity is None or not frames:
            return self.latest_from_ref
        return power(self.velocity, frames) @ self.latest_from_ref

    def world_from_cam(self, frame: int) -> Pose:
        return self.world_from_ref @ self.expect(frame).inverse()

    def located(self, frame: int, cam_from_ref: Pose) -> State:
        velocity = power(cam_from_ref @ self.latest_from_ref.inverse(), 1 / (frame - self.latest))
        return State(
            self.ref, self.world_from_ref, frame, cam_from_ref, velocity, self.misalignment
        )

    def referred_to(self, frame: int) -> State:
        origin = self.world_from_cam(frame)
        return State(frame, origin, frame, Pose.identity(), self.velocity, self.misalignment)


@dataclass(frozen=True)
class Step:
    """What became of a frame, by the calibration known at the time."""

    frame: int
    status: FrameStatus
    note: str
    ref: int | None
    cam_from_ref: Pose  # measured if there is a fit, else expected
    fit: Motion | None
    state: State  # after this step
    seconds: float = 0.0


def load_view(sequence: Sequence, frame: int, features: str) -> View:
    return FrontEnd(sequence.rig, features).view(frame, sequence.left(frame))


def add_depth(sequence: Sequence, view: View, depth: str) -> Reference:
    front_end = FrontEnd(sequence.rig, "lk")
    front_end._optics[view.image.shape] = view.optics
    return front_end.with_recorded(view, sequence, depth)


def prepare(sequence: Sequence, frame: int, settings: Settings) -> Prepared:
    if frame not in sequence.frames:
        return Prepared(frame, None, None, FrameStatus.MISSING, f"Frame {frame} has no left image.")
    try:
        view = load_view(sequence, frame, settings.features)
    except InputError as error:
        return Prepared(frame, None, None, FrameStatus.CORRUPT, str(error))
    except NoPoseError as error:
        return Prepared(frame, None, None, FrameStatus.BLANK, str(error))
    try:
        return Prepared(frame, view, add_depth(sequence, view, settings.depth))
    except (InputError, NoPoseError) as error:
        return Prepared(frame, view, None, FrameStatus.NO_DEPTH, str(error))


class Tracker:
    """Locates each frame against the latest one that has depth, starting from ``state``.

    A lost frame becomes the reference, as the scene may have changed. But the fault may be that
    frame's own, so the reference before it is tried first until a frame is located.
    """

    def __init__(self, sequence: Sequence, settings: Settings, state: State) -> None:
        self._rig, self._state = sequence.rig, state
        self._fitter = settings.fitter(sequence.rig.camera)
        self._calibrates = settings.calibrates
        self._reference, self._reference_before_loss = (
            prepare(sequence, one.ref, settings).reference if one and one.ref is not None else None
            for one in (state, state.before_loss)
        )

    def advance(self, new: Prepared) -> Step:
        status, note, fit = new.status, new.note, None
        if new.view and self._reference:
            try:
                fit = self._recover(new.view) or self._locate(self._reference, new.view)
            except (InputError, NoPoseError) as error:
                status = FrameStatus.LOST
                note = str(error) if new.reference else self._without_depth(new)
        elif new.view:
            first = new.reference and self._state.ref is None
            status = FrameStatus.START if first else FrameStatus.LOST
        ref = self._state.ref
        cam_from_ref = fit.cam_from_ref if fit else self._state.expect(new.frame)
        if new.reference and not (fit and self._stands_still(fit)):
            self._refer_to(new.reference, lost=status is FrameStatus.LOST)
        return Step(new.frame, status, note, ref, cam_from_ref, fit, self._state)

    def _refer_to(self, reference: Reference, *, lost: bool) -> None:
        old = self._state
        if not old.before_loss:
            self._reference_before_loss = self._reference if lost else None
        before_loss = (old.before_loss or old) if lost else None
        self._state = replace(old.referred_to(reference.view.frame), before_loss=before_loss)
        self._reference = reference

    def _recover(self, view: View) -> Motion | None:
        """Go back to the reference before a lost frame, if the view matches that."""
        state, reference = self._state, self._reference_before_loss
        if not (state.before_loss and reference):
            return None
        self._state = state.before_loss
        try:
            fit = self._locate(reference, view)
        except (InputError, NoPoseError):
            self._state = state
            return None
        self._reference = reference
        return fit

    def _locate(self, reference: Reference, view: View) -> Motion:
        state, misalignment = self._state, self._state.misalignment
        expected = state.velocity and state.expect(view.frame)
        landmarks = misalignment.correct(reference.landmarks, self._rig)
        matcher = Matcher.of(replace(reference, landmarks=landmarks), view, self._fitter, expected)
        fit = matcher.find()
        if self._calibrates and (
            misalignment.steps < _CALIBRATE_EVERY or view.frame % _CALIBRATE_EVERY == 0
        ):
            learnt = misalignment.updated(fit.matches, fit.cam_from_ref, self._rig)
            landmarks = learnt.correct(fit.matches.landmarks, self._rig, misalignment)
            again = matcher.judge.fit(replace(fit.matches, landmarks=landmarks), fit.cam_from_ref)
            fit, misalignment = (again, learnt) if again else (fit, misalignment)
        self._state = replace(
            state.located(view.frame, fit.cam_from_ref), misalignment=misalignment
        )
        return fit

    def _without_depth(self, lost: Prepared) -> str:
        return (
            f"Frame {lost.frame} does not match frame {self._state.ref}, the last with depth, "
            f"and has no depth to start afresh from. {lost.note}"
        )

    def _stands_still(self, fit: Motion) -> bool:
        return bool(
            self._reference
            and np.linalg.norm(fit.cam_from_ref.translation) < _STILL_M
            and fit.cam_from_ref.angle_deg < _STILL_DEG
            and fit.inliers.sum() > _STILL_INLIER_SHARE * len(self._reference.landmarks)
        )
