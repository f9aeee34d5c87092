"""`Odometry`: frames go in one at a time, and each pose comes back at once."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from posevi.datasets import Sequence
from posevi.errors import InputError, NoPoseError, check_choice
from posevi.geometry import Camera, Pose
from posevi.locating.reference import recorded_depth
from posevi.mapping.map import Loop, Map
from posevi.odometry import export, snapshot
from posevi.odometry.final_refinement import conclude
from posevi.odometry.state import Outcome, TrackerState
from posevi.odometry.steps import FrameStatus, Prepared, Settings, Step
from posevi.odometry.tracker import Tracker, fault_of
from posevi.odometry.trajectory import NO_OBSERVATIONS, Record, restarts_of
from posevi.pnp import LOSSES, SOLVERS
from posevi.runtime.storage import expand_home
from posevi.tracking.fitting import OPENCV
from posevi.tracking.front_end import Depth, FrontEnd
from posevi.tracking.plausibility import warn_of_resizing
from posevi.tracking.view import View
from posevi.vision import FEATURES
from posevi.vision.misalignment import Misalignment
from posevi.vision.rectification import Calibration

# Older frames drop their observations to save memory, and then only move with their keyframes.
_FRAMES_REVISABLE = 4000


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
        self._is_rig, self._front_end = not isinstance(rig, Camera), FrontEnd(rig)
        self._tracker, self._records = Tracker(self._settings, TrackerState()), list[Record]()
        self._concluded: tuple[Map, list[Pose]] | None = None
        self._is_interrupted = False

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
        add_depth = partial(self._given_depth, right=right, depth=depth)
        prepared = self._prepare(frame, time, lambda: left, add_depth)
        is_checked = prepared.status is FrameStatus.CORRUPT or not self._map.keyframes
        if is_checked and isinstance(error := fault_of(prepared), InputError):
            raise error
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
        return self._records[-1].moment.frame if self._records else None

    @property
    def keyframes(self) -> list[int]:
        """The frame numbers of the map's keyframes."""
        return [keyframe.frame for keyframe in self._map.keyframes]

    @property
    def restarts(self) -> list[int]:
        """The frames where tracking was lost and restarted. Later poses depend on a guess there."""
        return restarts_of(self._records, self._map)

    @property
    def loops(self) -> list[Loop]:
        """The loops that were closed: ``frame``, ``returns_to``, ``drift_m`` and ``drift_deg``."""
        return list(self._map.loops)

    @property
    def misalignment(self) -> Misalignment | None:
        """The stereo rig's estimated misalignment, or None if it is not being calibrated.

        `trajectory` corrects for it if it differs significantly from zero.
        """
        is_stereo = any(keyframe.is_stereo for keyframe in self._map.keyframes)
        return self._map.misalignment if is_stereo and self._settings.calibrate else None

    @property
    def readout_s(self) -> float:
        """A rolling shutter's time from the top row to the bottom row; 0 if none is detected."""
        return self._map.shutter.readout

    def read(self, sequence: Sequence, frame: int, depth: str) -> Prepared:
        """Read and prepare a recorded frame for `advance`. This may run in other threads."""
        if frame not in sequence.frames:
            return _missing(frame, sequence.time(frame))
        left, time = partial(sequence.left, frame), sequence.time(frame)
        return self._prepare(frame, time, left, partial(recorded_depth, sequence, kind=depth))

    def advance(self, prepared: Prepared) -> Step:
        """`track`, for a frame that `read` has prepared."""
        state = self._tracker.state
        was_interrupted, self._is_interrupted, self._concluded = self._is_interrupted, True, None
        self._records.append(Record(state.clock.at(prepared.frame, prepared.time).now))
        outcome = self._tracker.advance(prepared)
        self._records[-1] = Record.of(
            state.clock.now, outcome.located, state.ref, state.cam_from_ref
        )
        if (old := len(self._records) - _FRAMES_REVISABLE) >= 0:
            self._records[old] = self._records[old]._replace(observations=NO_OBSERVATIONS)
        self._is_interrupted = was_interrupted
        return _step(prepared, outcome, state)

    def snapshot(self) -> bytes:
        """The state that `restore` needs, except for the images."""
        if self._is_interrupted:
            raise InputError("A frame was interrupted, so the state cannot be continued exactly.")
        return snapshot.to_bytes(self._tracker.state, self._records)

    def restore(self, stored: bytes, sequence: Sequence) -> None:
        """Continue from a `snapshot` of an odometry with the same rig and options."""
        older = snapshot.frames_to_track_again(stored)

        def read(frame: int, depth: str | None) -> Prepared:
            prepared = self.read(sequence, frame, depth or sequence.depths[0])
            return prepared if depth else replace(prepared, depth=None)

        state, self._records = (TrackerState(), []) if older else snapshot.from_bytes(stored, read)
        self._tracker, self._concluded = Tracker(self._settings, state), None
        self._is_interrupted = False
        if older:
            frames, is_stereo = older
            depth = "lidar" if "lidar" in sequence.depths and not is_stereo else sequence.depths[0]
            for frame in frames:
                self.advance(self.read(sequence, frame, depth))

    @property
    def _map(self) -> Map:
        return self._tracker.state.map

    def _prepare(
        self,
        frame: int,
        time: float | None,
        left: Callable[[], ArrayLike],
        depth_of: Callable[[View], Depth],
    ) -> Prepared:
        try:
            view = self._front_end.view(frame, left())
        except InputError as error:
            return Prepared(frame, time, status=FrameStatus.CORRUPT, error=error)
        except NoPoseError as error:
            return Prepared(frame, time, status=FrameStatus.BLANK, error=error)
        _ = view.pyramid  # This may be a thread that works ahead.
        try:
            return Prepared(frame, time, view, depth_of(view))
        except (InputError, NoPoseError) as error:
            return Prepared(frame, time, view, status=FrameStatus.NO_DEPTH, error=error)

    def _given_depth(self, view: View, right: Any, depth: Any) -> Depth:
        if right is None and depth is None:
            call = "track(left, right)" if self._is_rig else "track(image, depth=metres)"
            raise InputError(f"Frame {view.frame} came without its depth. Call {call}.")
        return Depth.given(view, right, depth)

    def _conclude(self) -> tuple[Map, list[Pose]]:
        if self._concluded is None:
            map, poses = conclude(self._records, self._map, self._settings)
            poses = [_as_calibrated(map, pose) for pose in poses]
            self._concluded = map, [poses[0].inverse() @ pose for pose in poses]
        return self._concluded

    def _placed_keyframes(self) -> tuple[Map, list[Pose]]:
        map, poses = self._conclude()
        by_frame = {one.moment.frame: pose for one, pose in zip(self._records, poses, strict=True)}
        return map, [
            by_frame[one.frame] @ one.picture.optics.left_from_cam.inverse()
            for one in map.keyframes
        ]


def _missing(frame: int, time: float | None) -> Prepared:
    error = NoPoseError(f"Frame {frame} has no left image.")
    return Prepared(frame, time, status=FrameStatus.MISSING, error=error)


def _as_calibrated(map: Map, motion: Pose) -> Pose:
    """Convert a motion of the rectified left camera to a motion of the calibrated camera."""
    if not map.keyframes:
        return motion
    left_from_cam = map.keyframes[0].picture.optics.left_from_cam
    return left_from_cam.inverse() @ motion @ left_from_cam


def _step(now: Prepared, outcome: Outcome, state: TrackerState) -> Step:
    map, located = state.map, outcome.located
    pose, offset_px = _as_calibrated(map, state.world_from_cam), map.misalignment.disparity_px[0]
    ref = located and map.keyframes[located.ref].frame
    is_keyframe = bool(map.keyframes) and map.keyframes[-1].frame == now.frame
    about = outcome.status, outcome.note, pose, ref, is_keyframe, float(offset_px)
    if located is None or now.view is None:
        return Step(now.frame, now.time, *about)
    (fit, matches, *_), optics = located.found, now.view.optics
    errors = fit.matches.landmarks.project(optics.camera, fit.cam_from_ref) - fit.matches.pixels
    return Step(
        now.frame,
        now.time,
        *about,
        detected=optics.to_original(matches.pixels),
        reprojected=optics.to_original(matches.pixels + errors),
        inliers=fit.inliers,
        iterations=fit.iterations,
        position_sd_m=fit.position_sd,
        rotation_sd_deg=fit.rotation_sd_deg,
    )
