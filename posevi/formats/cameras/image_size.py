"""Whether an image's size suits its calibration, and the calibration of a resized image.

A rectified camera's principal point lies near the centre of its image. Resizing the image alone
moves the centre away, and spoils every pose. A crop moves it too, and spoils nothing.
"""

import numpy as np

from posevi.errors import InputError
from posevi.formats.cameras.calibrated import CalibratedCamera, Size
from posevi.geometry import Camera, Rig

# The principal point's place, as a share of the width or height. KITTI's are 0.46 to 0.50.
_USUAL_ACROSS, _USUAL_DOWN = (0.45, 0.55), (0.4, 0.6)
_SHRUNK, _ENLARGED = 0.9, 0.375
_WIDEST_VIEW = 2.2  # in focal lengths. KITTI's is 1.73, and a crop only narrows it
_OFF_CENTRE = 0.2  # of the image. Lenses are mounted far better than that
_LEAST_RESIZE = 0.02  # sizes closer than this differ by a trimmed border


def fit_camera(calibrated: CalibratedCamera, size: Size, image: str) -> tuple[Camera, str | None]:
    """The camera of the ``image`` of this size, and a note if there is something to say.

    An image of the calibration's shape is taken for a resize. Any other is refused, as a crop or
    a turn could have been made in many ways.
    """
    camera, (width, height) = calibrated.camera, size
    if calibrated.size is None:
        if abs(camera.K[:2, 2] / size - 0.5).max() < _OFF_CENTRE:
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
    if abs(scale[0] - scale[1]) > rounding or abs(scale[0] - 1) < _LEAST_RESIZE:
        cause = "turned" if calibrated.size == (height, width) else "cropped or stretched"
        raise InputError(
            f"{fact}. It was {cause}, or is another camera's. "
            "Use the original image, or a calibration for this size."
        )
    K = camera.K.copy()
    K[:2] *= scale[:, None]
    K[:2, 2] += (scale - 1) / 2  # it is the image's corner that stays, at (-0.5, -0.5)
    note = f"{fact}: the calibration was scaled by {scale[0]:.4g}."
    return Camera.from_opencv(K, camera.dist, camera.model), note


def fit_rig(rig: Rig, size: Size, image: str) -> tuple[Rig, str | None]:
    """`fit_camera` for both cameras."""
    (left, note), (right, _) = (
        fit_camera(CalibratedCamera(camera, rig.size), size, image)
        for camera in (rig.left, rig.right)
    )
    return Rig(left, right, rig.right_from_left, size), note


def doubt_about_size(camera: Camera, shape: tuple[int, ...], name: str) -> str | None:
    """A warning if the image ``name`` may have been resized. Raises if it plainly was."""
    (height, width), (focal, _, cx), cy = shape, camera.K[0], camera.K[1, 2]
    across, down = cx / width, cy / height
    if _USUAL_ACROSS[0] < across < _USUAL_ACROSS[1] and _USUAL_DOWN[0] < down < _USUAL_DOWN[1]:
        return None
    fact = (
        f"The image {name} is {width}×{height} pixels, but its calibration's principal point "
        f"suits about {2 * cx:.0f}×{2 * cy:.0f}."
    )
    remedy = "scale the first two rows of each projection matrix as the images were scaled."
    enlarged = max(across, down) < _ENLARGED and width > _WIDEST_VIEW * focal
    if enlarged or min(across, down) > _SHRUNK:
        raise InputError(f"{fact} Use the original images, or {remedy}")
    return f"{fact} A crop does no harm. If the images were resized, the poses are wrong: {remedy}"
