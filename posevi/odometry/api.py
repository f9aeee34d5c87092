"""`Odometry`: frames go in one at a time, and each pose comes back at once."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from posevi.datasets import Sequence
from posevi.errors import InputError, NoPoseError, check_choice
from posevi.geometry import Camera, Pose
from posevi.mapping.keyframe import Keyframe
from posevi.mapping.map import Map
from posevi.odometry import export, snapshot
from posevi.odometry.history import NO_OBSERVATIONS, Record, conclude, observations_of, restarts_of
from posevi.odometry.state import TrackerState
from posevi.odometry.steps import FrameStatus, Prepared, Settings, Step
from posevi.odometry.tracker import Outcome, Tracker
from posevi.pnp import LOSSES, SOLVERS
from posevi.runtime.storage import expand_home
from posevi.tracking.fitting import OPENCV
from posevi.tracking.front_end import FrontEnd
from posevi.tracking.plausibility import warn_of_resizing
from posevi.tracking.view import Measure, View
from posevi.vision import FEATURES
from posevi.vision.misalignment import Misalignment
from posevi.vision.rectification import Calibration

# Older frames drop their observations to save memory, and then only move with their keyframes.
_FRAMES_REVISABLE = 4000


class _Progress(NamedTuple):
    """It is replaced in one assignment after each frame, so an interruption cannot corrupt it."""

    state: TrackerState
    frames: int


class Odometry:
    """Follows a stereo or an RGB-D camera, and keeps a map of what it sees.

    Poses are the left camera's as it was calibrated, in the frame of its first pose.

    Args:
        rig: A `Rig`, as from `read_rig`; or the `Camera` of images that come with their depth.
        features: ``"lk"`` tracks corners; ``"orb"`` and ``"sift"`` match descriptors first.
        solver: ``"elgvi"``, ``"lgvi"``, ``"lm"``, or ``"opencv"`` for ``cv2.solvePnPRansac``.
        loss: ``"cauchy"``, ``"huber"`` or ``"squared"``.
        seed: RANSAC's random seed. The same frames and seed give the same poses.
        calibrate: Estimate and correct a stereo rig's misalignment, and a rolling shutter.
    """

    def __init__(
        self,
        rig: Calibration,
        *,
        features: str = Settings.features,
        solver: str = Settings.solver,
        loss: str = Settings.loss,
        seed: int = Settings.seed,
        calibrate: bool = Settings.calibrate,
    ) -> None:
        if not isinstance(rig, Calibration):
            raise InputError(
                f"Odometry takes a Rig, or a Camera for RGB-D, not {type(rig).__name__}. "
                "posevi.read_rig and posevi.read_camera make them from a calibration file."
            )
        check_choice("features", features, FEATURES)
        check_choice("solver", solver, (*SOLVERS, OPENCV))
        check_choice("loss", loss, LOSSES)
        self._settings = Settings(features, "stereo", solver, loss, seed, calibrate)
        self._is_rig, self._front_end = not isinstance(rig, Camera), FrontEnd(rig, features)
        self._tracker, self._progress = Tracker(self._settings), _Progress(TrackerState(), 0)
        self._records: list[Record] = []
        self._concluded: tuple[Map, list[Pose]] | None = None

    def track(
        self,
        left: ArrayLike | None,
        right: ArrayLike | None = None,
        *,
        depth: ArrayLike | None = None,
        time: float | None = None,
    ) -> Step:
        """Locate the next frame. An unusable frame gets a predicted pose, and a note that says why.

        Args:
            left: Grey or BGR, as the camera took it. None stands for a dropped frame.
            right: The rig's other image.
            depth: Or, for one camera, (height, width) metres along its axis, aligned with
                ``left``. Integers are millimetres. 0 and NaN mean none.
            time: In seconds. It improves the motion prediction if the frame rate varies.

        Raises:
            InputError: If an input is not an image, or the first frame shows a wrong set-up.
        """
        if time is not None and not math.isfinite(time):
            raise InputError(f"time must be a finite number of seconds, not {time}.")
        if right is not None and depth is not None:
            raise InputError("Give a right image or a depth image, not both.")
        frame = 0 if self.last_frame is None else self.last_frame + 1
        if left is None:
            return self.advance(_missing(frame, time))
        add_depth = partial(self._with_given_depth, right=right, depth=depth)
        prepared = self._prepare(frame, time, lambda: left, add_depth, right is not None)
        unusable = prepared.status is FrameStatus.CORRUPT or not self.keyframes
        if isinstance(prepared.error, InputError) and unusable:
            raise prepared.error
        if prepared.view and frame == 0:
            warn_of_resizing(prepared.view)
        return self.advance(prepared)

    def trajectory(self) -> list[Pose]:
        """Each frame's ``world_from_cam``, with all later refinement. Tracking may go on."""
        return list(self._conclude()[1])

    def save_points(self, path: Path | str) -> None:
        """Write the map's landmarks as a PLY point cloud, in the trajectory's frame."""
        export.write_points(expand_home(path), *self._placed_keyframes())

    def save_model(self, folder: Path | str) -> None:
        """Write the map as a COLMAP model, with the keyframes' images in ``folder/images``."""
        export.write_model(expand_home(folder), *self._placed_keyframes())

    @property
    def last_frame(self) -> int | None:
        return self._records[count - 1].moment.frame if (count := self._progress.frames) else None

    @property
    def keyframes(self) -> list[int]:
        """The frame numbers of the map's keyframes."""
        return list(self._progress.state.map.keyframes)

    @property
    def restarts(self) -> list[int]:
        """The frames where tracking was lost and restarted. Later poses depend on a guess there."""
        return restarts_of(self._history, self._progress.state.map)

    @property
    def misalignment(self) -> Misalignment | None:
        """The stereo rig's estimated misalignment, or None if it is not being calibrated.

        `trajectory` corrects for it if it differs significantly from zero.
        """
        map = self._progress.state.map
        is_stereo = any(one.picture.is_stereo for one in map.keyframes.values())
        return map.misalignment if is_stereo and self._settings.calibrate else None

    @property
    def readout_s(self) -> float:
        """A rolling shutter's time from the top row to the bottom row; 0 if none is detected."""
        return self._progress.state.map.shutter.readout

    def read(self, sequence: Sequence, frame: int, depth: str) -> Prepared:
        """Read and prepare a recorded frame for `advance`. This may run in other threads."""
        if frame not in sequence.frames:
            return _missing(frame, sequence.time(frame))
        add_depth = partial(self._front_end.with_recorded, sequence=sequence, depth=depth)
        left = partial(sequence.left, frame)
        prepared = self._prepare(frame, sequence.time(frame), left, add_depth, depth == "stereo")
        if depth == "image" and prepared.time and (taken := sequence.depth_time(frame)):
            return replace(prepared, depth_lag=taken - prepared.time)
        return prepared

    def advance(self, prepared: Prepared) -> Step:
        """`track`, for a frame that `read` has prepared."""
        outcome = self._tracker.advance(self._progress.state, prepared)
        count, state, now = self._progress.frames, outcome.state, outcome.state.clock.now
        record = Record(now)
        if found := outcome.found:
            keyframe = state.map.keyframes.get(found.ref) if state.ref != now.frame else None
            observations = observations_of(found, keyframe) if keyframe else NO_OBSERVATIONS
            record = Record(now, found.ref, found.fit.cam_from_ref, observations, found.noise_px)
        self._records[count:] = [record]
        if (old := count - _FRAMES_REVISABLE) >= 0:
            self._records[old] = self._records[old]._replace(observations=NO_OBSERVATIONS)
        self._concluded, self._progress = None, _Progress(state, count + 1)
        return _step(prepared, outcome)

    def snapshot(self) -> bytes:
        """The state that `restore` needs, except for the images."""
        return snapshot.to_bytes(self._progress.state, self._history)

    def restore(self, stored: bytes, sequence: Sequence) -> None:
        """Continue from a `snapshot` of an odometry with the same rig and options."""
        state, self._records = snapshot.from_bytes(
            stored, lambda frame: self._front_end.view(frame, sequence.left(frame))
        )
        self._concluded, self._progress = None, _Progress(state, len(self._records))

    @property
    def _history(self) -> list[Record]:
        return self._records[: self._progress.frames]

    def _prepare(
        self,
        frame: int,
        time: float | None,
        left: Callable[[], ArrayLike],
        add_depth: Callable[[View], Measure],
        is_stereo: bool,
    ) -> Prepared:
        try:
            view = self._front_end.view(frame, left())
        except InputError as error:
            return Prepared(frame, time, status=FrameStatus.CORRUPT, error=error)
        except NoPoseError as error:
            return Prepared(frame, time, status=FrameStatus.BLANK, error=error)
        try:
            return Prepared(frame, time, view, add_depth(view), is_stereo)
        except (InputError, NoPoseError) as error:
            return Prepared(frame, time, view, status=FrameStatus.NO_DEPTH, error=error)

    def _with_given_depth(self, view: View, right: Any, depth: Any) -> Measure:
        if right is not None:
            return self._front_end.with_right(view, right)
        if depth is not None:
            return self._front_end.with_depth(view, depth)
        call = "track(left, right)" if self._is_rig else "track(image, depth=metres)"
        raise InputError(f"Frame {view.frame} came without its depth. Call {call}.")

    def _conclude(self) -> tuple[Map, list[Pose]]:
        if self._concluded is None:
            map, poses = conclude(self._history, self._progress.state.map, self._settings)
            poses = [_as_calibrated(map, pose) for pose in poses]
            self._concluded = map, [poses[0].inverse() @ pose for pose in poses]
        return self._concluded

    def _placed_keyframes(self) -> tuple[list[Keyframe], list[Pose]]:
        map, poses = self._conclude()
        by_frame = {one.moment.frame: pose for one, pose in zip(self._history, poses, strict=True)}
        keyframes = list(map.keyframes.values())
        return keyframes, [
            by_frame[one.frame] @ one.picture.optics.left_from_cam.inverse() for one in keyframes
        ]


def _missing(frame: int, time: float | None) -> Prepared:
    error = NoPoseError(f"Frame {frame} has no left image.")
    return Prepared(frame, time, status=FrameStatus.MISSING, error=error)


def _as_calibrated(map: Map, motion: Pose) -> Pose:
    """Convert a motion of the rectified left camera to a motion of the calibrated camera."""
    if not map.keyframes:
        return motion
    left_from_cam = next(iter(map.keyframes.values())).picture.optics.left_from_cam
    return left_from_cam.inverse() @ motion @ left_from_cam


def _step(now: Prepared, outcome: Outcome) -> Step:
    state, found = outcome.state, outcome.found
    pose = _as_calibrated(state.map, state.world_from_cam)
    offset_px = float(state.map.misalignment.disparity_px[0])
    about = outcome.status, outcome.note, pose, found and found.ref, state.ref == now.frame
    step = Step(now.frame, now.time, *about, offset_px)
    if found is None:
        return step
    fit, optics = found.fit, state.map.keyframes[state.ref].picture.optics
    errors = fit.matches.landmarks.project(optics.camera, fit.cam_from_ref) - fit.matches.pixels
    result = fit.result
    return replace(
        step,
        detected=optics.to_original(found.matches.pixels),
        reprojected=optics.to_original(found.matches.pixels + errors),
        inliers=fit.inliers,
        iterations=result.iterations if result else None,
        position_sd_m=result.position_sd if result else None,
        rotation_sd_deg=result.rotation_sd_deg if result else None,
    )
