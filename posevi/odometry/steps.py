"""The odometry's settings, and its input and output for each frame."""

from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError, NoPoseError
from posevi.geometry import Array, Camera, Pose
from posevi.tracking.fitting import Fitter
from posevi.tracking.front_end import Depth
from posevi.tracking.view import View
from posevi.vision import DEPTHS, FEATURES

LONGEST_GAP = 100  # the longest gap of missing frames in which each frame still gets a pose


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
        """The settings that `Odometry` takes. The source of depth is given with each frame."""
        return {name: value for name, value in asdict(self).items() if name != "depth"}

    def fitter(self, camera: Camera, noise_px: float = 0.0) -> Fitter:
        return Fitter(camera, self.solver, self.loss, self.seed, noise_px)


class FrameStatus(StrEnum):
    START = "start"  # the first frame with depth
    TRACKED = "tracked"
    RELOCALISED = "relocalised"  # found again in the map
    NO_DEPTH = "no_depth"  # located, but it cannot become a keyframe
    MISSING = "missing"
    CORRUPT = "corrupt"
    BLANK = "blank"
    UNCERTAIN = "uncertain"  # a pose was measured, but it fails the tests
    LOST = "lost"  # a valid image that matches nothing in the map

    @property
    def is_fault(self) -> bool:
        return self not in (FrameStatus.START, FrameStatus.TRACKED, FrameStatus.RELOCALISED)

    @property
    def is_bridged(self) -> bool:
        """Whether the pose is interpolated or extrapolated from other frames, not measured."""
        return self.is_fault and self is not FrameStatus.NO_DEPTH


@dataclass(frozen=True)
class Prepared:
    """The parts of a frame that could be read. Frames are independent, so threads prepare them."""

    frame: int
    time: float | None
    view: View | None = None
    depth: Depth | None = None
    status: FrameStatus = FrameStatus.TRACKED
    error: InputError | NoPoseError | None = None  # why the view or its depth is lacking

    @property
    def note(self) -> str:
        return str(self.error or "")


@dataclass(frozen=True)
class Step:
    """The result of tracking one frame, before any later refinement.

    Pixels are those of the left image as it was given. For a pose that is not measured, the fields
    that describe the fit are None or empty.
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
        return inlier_rms_px(self.detected, self.reprojected, self.inliers)


def inlier_rms_px(detected: Array, reprojected: Array, inliers: NDArray[np.bool_]) -> float | None:
    """The RMS reprojection error of the inliers, or None if there are none."""
    errors = (reprojected - detected)[inliers]
    return float(np.sqrt(np.nansum(errors**2) / len(errors))) if len(errors) else None
