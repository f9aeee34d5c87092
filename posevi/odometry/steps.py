"""What goes into the odometry for each frame, and what comes out."""

from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Array, Camera, Pose
from posevi.locating.reference.motion import Fitter
from posevi.locating.reference.view import Measure, View
from posevi.vision import DEPTHS, FEATURES

LONGEST_GAP = 100  # missing frames in a row that still get a pose each


@dataclass(frozen=True)
class Settings:
    """Everything that a run's trajectory depends on, besides its frames."""

    features: str = FEATURES[0]
    depth: str = DEPTHS[0]
    solver: str = "elgvi"  # one of posevi's, or `motion.OPENCV`
    loss: str = "cauchy"
    seed: int = 0
    calibrate: bool = True

    @property
    def options(self) -> dict[str, Any]:
        """Those that `Odometry` takes. The depth goes with each frame."""
        return {name: value for name, value in asdict(self).items() if name != "depth"}

    def fitter(self, camera: Camera, noise_px: float = 0.0) -> Fitter:
        return Fitter(camera, self.solver, self.loss, self.seed, noise_px)


class FrameStatus(StrEnum):
    START = "start"  # the first frame with depth
    TRACKED = "tracked"
    RELOCALISED = "relocalised"  # found again in the map
    NO_DEPTH = "no_depth"  # located, but of no use as a keyframe
    MISSING = "missing"
    CORRUPT = "corrupt"
    BLANK = "blank"
    LOST = "lost"  # a sound image that matches nothing in the map

    @property
    def is_fault(self) -> bool:
        return self not in (FrameStatus.START, FrameStatus.TRACKED, FrameStatus.RELOCALISED)

    @property
    def is_bridged(self) -> bool:
        """Whether the pose is a guess from its neighbours."""
        return self.is_fault and self is not FrameStatus.NO_DEPTH


@dataclass(frozen=True)
class Prepared:
    """As much of a frame as could be read. This needs no other frame, so threads can do it."""

    frame: int
    time: float | None
    view: View | None = None
    measure: Measure | None = None  # if it has depth
    is_stereo: bool = False
    depth_lag: float = 0.0  # the seconds by which a depth image was taken after the view
    status: FrameStatus = FrameStatus.TRACKED
    error: InputError | NoPoseError | None = None  # why the view or its depth is lacking

    @property
    def note(self) -> str:
        return str(self.error or "")


@dataclass(frozen=True)
class Step:
    """What became of a frame, as far as was known at once.

    Pixels are those of the left image as it was given. What a guessed pose lacks is None or empty.
    """

    frame: int
    time: float | None
    status: FrameStatus
    note: str  # the cause of a fault
    world_from_cam: Pose
    ref: int | None  # the keyframe that it was located against
    is_keyframe: bool
    offset_px: float  # the rig's disparity offset, as estimated up to here
    detected: Array = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    reprojected: Array = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    inliers: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_), repr=False)
    iterations: int | None = None
    position_sd_m: float | None = None
    rotation_sd_deg: float | None = None

    @property
    def ok(self) -> bool:
        """Whether the pose is measured, not guessed."""
        return not self.status.is_bridged

    @property
    def rms_px(self) -> float | None:
        errors = (self.reprojected - self.detected)[self.inliers]
        return float(np.sqrt(np.nansum(errors**2) / len(errors))) if len(errors) else None
