"""The camera that ``posevi solve`` starts from: given, fitted to the image, or guessed."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from posevi.cli import camera_options
from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.formats.cameras.calibrated import Size, rough_camera
from posevi.formats.cameras.reading import NoCameraError
from posevi.formats.photos import Photo
from posevi.formats.points import names_its_arrays


def oriented_photo(photo: Photo, given: CalibratedCamera | None) -> Photo:
    """Apply the EXIF rotation, as viewers and cv2.imread do, unless the calibration disagrees."""
    if given is None:
        return photo.upright()
    return photo.as_calibrated(*(given.size or given.camera.K[:2, 2]))


def stated_size(text: str | None, photo: Photo | None) -> Size | None:
    if text is None:
        return photo.size if photo else None
    if photo:
        raise InputError("--image and --image-size both give the size. Omit one.")
    if sides := re.fullmatch(r"([1-9]\d{0,5}) *[x×,] *([1-9]\d{0,5})", text.strip().lower()):
        return int(sides[1]), int(sides[2])
    raise InputError(f"--image-size takes a width and a height, such as 1920x1080, not {text!r}.")


def from_flags_or_points_file(
    points: Path,
    file: Path | None,
    name: str | None,
    intrinsics: str | None,
    distortion: str | None,
    fisheye: bool,
) -> CalibratedCamera | None:
    """The camera from the flags, or else the one stored with the points in NPZ or JSON."""
    if file is None and intrinsics is None and names_its_arrays(points):
        with suppress(NoCameraError):
            return camera_options.given_camera(points, name, intrinsics, distortion, fisheye)
    return camera_options.given_camera(file, name, intrinsics, distortion, fisheye)


def camera_for_image(
    given: CalibratedCamera | None, photo: Photo | None, size: Size | None
) -> CalibratedCamera:
    """The given camera, fitted to the image's size; without one, a first guess."""
    if given and size:
        camera, note = fit_camera(given, size, "The image")
        return replace(given, camera=camera, notes=(*given.notes, *filter(None, [note])))
    if given:
        return given
    if size is None:
        raise InputError(
            "The camera is missing. Give --camera FILE or --intrinsics FX,FY,CX,CY; "
            "or give --image or --image-size, to have the focal length estimated."
        )
    exif = photo.focal_px if photo else None
    note = "With no calibration the focal length is estimated, for a centred, undistorted lens."
    note += f" EXIF says {exif:.0f} px." if exif else ""
    return CalibratedCamera(rough_camera(size, exif), size, notes=(note,))
