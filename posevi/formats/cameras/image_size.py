"""Whether an image's size suits its calibration.

A rectified camera's principal point lies near the centre of its image. Resizing the image alone
moves the centre away, and spoils every pose. A crop moves it too, and spoils nothing.
"""

from posevi.errors import InputError
from posevi.geometry import Camera

# The principal point's place, as a share of the width or height. KITTI's are 0.46 to 0.50.
_USUAL_ACROSS, _USUAL_DOWN = (0.45, 0.55), (0.4, 0.6)
_SHRUNK, _ENLARGED = 0.9, 0.375
_WIDEST_VIEW = 2.2  # in focal lengths. KITTI's is 1.73, and a crop only narrows it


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
