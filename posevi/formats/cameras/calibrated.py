"""A camera together with the other facts in its calibration file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posevi.errors import InputError
from posevi.formats.text import errors_at
from posevi.geometry import Array, Camera, Pose

Size = tuple[int, int]  # width and height, in pixels

_MAX_VALUE = 1e12
_USUAL_FOCAL = 1.2  # a typical focal length, divided by the longer side of the image


@dataclass(frozen=True)
class CalibratedCamera:
    camera: Camera
    size: Size | None = None  # of the images that `camera` describes
    name: str = ""  # among the cameras of its file
    model_is_stated: bool = False
    notes: tuple[str, ...] = ()  # what was assumed in reading it
    body_from_cam: Pose | None = None
    rectified_from_cam: Pose | None = None  # into the frame of the pair's rectified left camera
    depth_per_metre: float | None = None  # the value of one metre in a depth image


def rough_camera(size: Size, focal_px: float | None = None) -> Camera:
    """An initial guess for an uncalibrated camera: centred, and without distortion."""
    (width, height), focal = size, focal_px or _USUAL_FOCAL * max(size)
    return Camera.from_opencv(to_matrix([focal, focal, (width - 1) / 2, (height - 1) / 2], ""))


def checked_camera(K: Array, dist: Sequence[float], model: str, place: str) -> Camera:
    if model == "fisheye" and not any(dist[4:]):
        dist = dist[:4]  # ROS and RealSense pad the list to five
    with errors_at(place):
        if (
            np.abs([*K.ravel(), *dist]).max() > _MAX_VALUE
            or 0 < K.diagonal().min() < 1 / _MAX_VALUE
        ):
            raise InputError("A number is far outside the range of any camera. Check it.")
        if not K.any():
            raise InputError("The camera matrix is all zeros. Calibrate the camera first.")
        return Camera.from_opencv(K, dist, model)


def to_matrix(numbers: Sequence[float], place: str) -> Array:
    """K from fx, fy, cx, cy, from its 9 entries, or from the top left of a 3×4 or 4×4 matrix."""
    if len(numbers) == 4:
        fx, fy, cx, cy = numbers
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)
    if len(numbers) not in (9, 12, 16):
        raise InputError(
            f"{place}: the camera matrix has {len(numbers)} numbers. "
            "Give fx, fy, cx, cy, or its 9 entries row by row."
        )
    return np.array(numbers[:12], float).reshape(3, -1)[:, :3]
