"""A camera together with the other facts in its calibration file, and fitting it to an image.

A rectified camera's principal point lies near the centre of its image. If it does not, the image
was either resized, which makes every pose wrong, or cropped, which is harmless.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posevi.errors import InputError
from posevi.formats.text import errors_at
from posevi.geometry import Array, Camera, Pose, Rig

Size = tuple[int, int]  # width and height, in pixels

_MAX_VALUE = 1e12
_USUAL_FOCAL = 1.2  # a typical focal length, divided by the longer side of the image

# The principal point's position, as a fraction of the width or height. KITTI's are 0.46 to 0.50.
_USUAL_X, _USUAL_Y = (0.45, 0.55), (0.4, 0.6)
_SHRUNK, _ENLARGED = 0.9, 0.375  # beyond these fractions, the image was certainly resized
_MAX_WIDTH = 2.2  # in focal lengths. KITTI's is 1.73, and a crop only reduces it
_MAX_OFF_CENTRE = 0.2  # as a fraction of the image. Real lenses are centred far better
_MIN_RESIZE = 0.02  # a smaller change of size is a trimmed border, not a resize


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
            "Give fx, fy, cx, cy, or its 9 entries row by row. Coefficients go to --distortion."
        )
    return np.array(numbers[:12], float).reshape(3, -1)[:, :3]


def fit_camera(calibrated: CalibratedCamera, size: Size, image: str) -> tuple[Camera, str | None]:
    """The camera for an image of this size, and possibly a note. ``image`` names it in messages.

    An image with the calibration's aspect ratio is assumed to be resized. Any other is refused,
    because its size does not tell how it was cropped or rotated.
    """
    camera, (width, height) = calibrated.camera, size
    if calibrated.size is None:
        if abs(camera.K[:2, 2] / size - 0.5).max() < _MAX_OFF_CENTRE:
            return camera, None
        return camera, (
            "{} is {}×{} pixels, but the camera's principal point suits about {:.0f}×{:.0f}. If it "
            "was resized, the pose is wrong: add image_width and image_height to the calibration."
        ).format(image, width, height, *2 * camera.K[:2, 2])
    if calibrated.size == (width, height):
        return camera, None
    fact = "{} is {}×{} pixels, but the camera was calibrated at {}×{}".format(
        image, width, height, *calibrated.size
    )
    scale, rounding = np.divide(size, calibrated.size), np.divide(1, calibrated.size).sum()
    if abs(scale[0] - scale[1]) > rounding or abs(scale[0] - 1) < _MIN_RESIZE:
        cause = "turned" if calibrated.size == (height, width) else "cropped or stretched"
        raise InputError(
            f"{fact}. It was {cause}, or is another camera's. "
            "Use the original image, or a calibration for this size."
        )
    K = camera.K.copy()
    K[:2] *= scale[:, None]
    K[:2, 2] += (scale - 1) / 2  # the fixed point is the image corner, at (-0.5, -0.5)
    note = f"{fact}: the calibration was scaled by {scale[0]:.4g}."
    return Camera.from_opencv(K, camera.dist, camera.model), note


def fit_rig(rig: Rig, size: Size, image: str) -> tuple[Rig, str | None]:
    """`fit_camera` for both cameras."""
    (left, note), (right, _) = (
        fit_camera(CalibratedCamera(camera, rig.size), size, image)
        for camera in (rig.left, rig.right)
    )
    return Rig(left, right, rig.right_from_left, size), note


def size_warning(camera: Camera, shape: tuple[int, ...], name: str) -> str | None:
    """A warning if the image ``name`` may have been resized. Raises if it certainly was."""
    (height, width), (focal, _, cx), cy = shape, camera.K[0], camera.K[1, 2]
    across, down = cx / width, cy / height
    if _USUAL_X[0] < across < _USUAL_X[1] and _USUAL_Y[0] < down < _USUAL_Y[1]:
        return None
    fact = (
        f"The image {name} is {width}×{height} pixels, but its calibration's principal point "
        f"suits about {2 * cx:.0f}×{2 * cy:.0f}."
    )
    remedy = "scale the first two rows of each projection matrix as the images were scaled."
    enlarged = max(across, down) < _ENLARGED and width > _MAX_WIDTH * focal
    if enlarged or min(across, down) > _SHRUNK:
        raise InputError(f"{fact} Use the original images, or {remedy}")
    return f"{fact} A crop does no harm. If the images were resized, the poses are wrong: {remedy}"
