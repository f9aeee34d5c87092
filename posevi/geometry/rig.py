"""Stereo rigs, before and after rectification."""

from dataclasses import dataclass

import numpy as np

from posevi.errors import InputError
from posevi.geometry.arrays import as_floats
from posevi.geometry.camera import Camera
from posevi.geometry.pose import Pose

_MIN_BASELINE_M, _MAX_BASELINE_M = 0.001, 10.0  # from an endoscope to an aircraft's wing tips


@dataclass(frozen=True)
class Rig:
    """Two cameras as calibrated, the pose between them, and their images' (width, height).

    ``right_from_left`` is ``Pose(R, T)`` for the R and T of OpenCV's ``stereoCalibrate``.
    """

    left: Camera
    right: Camera
    right_from_left: Pose
    size: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        for name, kind, maker in (
            ("left", Camera, "Camera.from_opencv(K, dist)"),
            ("right", Camera, "Camera.from_opencv(K, dist)"),
            ("right_from_left", Pose, "Pose(R, T)"),
        ):
            if not isinstance(given := getattr(self, name), kind):
                raise InputError(
                    f"{name} must be a {kind.__name__}, not {type(given).__name__}. "
                    f"Make one with {maker}."
                )
        if not self.baseline_m > 0:
            raise InputError(
                "The two cameras are at the same place, so the rig cannot see depth. "
                "Give the translation between them, in metres."
            )
        if self.size is not None:
            size = as_floats(self.size, "size")
            if size.shape != (2,) or not all(side >= 1 and side.is_integer() for side in size):
                raise InputError(f"size must be (width, height) in whole pixels, not {self.size}.")
            object.__setattr__(self, "size", (int(size[0]), int(size[1])))

    @property
    def baseline_m(self) -> float:
        return float(np.linalg.norm(self.right_from_left.translation))


@dataclass(frozen=True)
class RectifiedRig:
    """Two cameras that share their intrinsics and orientation.

    KITTI's colour cameras are offset from camera 0, and from each other, along all three axes.
    """

    camera: Camera
    left_from_cam0: Pose
    right_from_left: Pose

    @property
    def baseline_m(self) -> float:
        return -float(self.right_from_left.translation[0])


BASELINE_REMEDY = (
    "Give the translation between the cameras in metres: divide it by 1000 if it is in "
    "millimetres, or by 100 if in centimetres; if it counts a chessboard's squares, multiply it by "
    "their side. The commands also take the true length as --baseline."
)


def check_baseline(baseline_m: float) -> None:
    """Raise if a stereo baseline cannot be in metres. The images do not reveal a wrong unit."""
    if _MIN_BASELINE_M <= baseline_m <= _MAX_BASELINE_M:
        return
    fault = "too short for a stereo camera."
    if baseline_m > _MAX_BASELINE_M:
        fault = f"too long. If that is millimetres, it is {baseline_m / 1000:.6g} m."
    raise InputError(
        f"The stereo baseline is {baseline_m:.6g} m, which is {fault} {BASELINE_REMEDY}"
    )
