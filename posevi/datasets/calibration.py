"""A recording's calibration, from the user's files or its own, checked against its images."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from posevi.datasets.recording import RGBD, AnyRig, Calibrated, Hints, Recording
from posevi.errors import InputError
from posevi.formats.cameras import (
    CalibratedCamera,
    fit_camera,
    fit_rig,
    read_all_calibrated,
    read_calibrated,
    read_rig,
)
from posevi.formats.cameras.calibrated import size_warning
from posevi.formats.file_tree import Layer, Tree
from posevi.geometry import Camera, Pose, Rig
from posevi.geometry.rig import check_baseline

_CALIBRATION_FILE = re.compile(r".*\.(ya?ml|json|xml|npz|toml|ini)|(calib|camera|intrinsic).*\.txt")
_log = logging.getLogger("posevi")


def calibration_of(recording: Recording, kind: str, hints: Hints) -> Calibrated:
    if hints.camera:
        found = from_files(hints.camera, kind, hints)
    else:
        found = recording.calibration(kind, hints)
    if isinstance(found, CalibratedCamera):
        for note in found.notes:
            _log.info(note)
        return found
    if hints.baseline_m:
        between = found.right_from_left
        scaled = between.translation * hints.baseline_m / found.baseline_m
        found = replace(found, right_from_left=Pose(between.rotation, scaled))
    check_baseline(found.baseline_m)
    return found


def from_folder(folder: Tree, kind: str, hints: Hints, if_missing: str) -> Calibrated:
    """The calibration in the images' folder. ``if_missing`` is the error message for none."""
    if not (folders := calibrated_folders(folder)):
        raise InputError(if_missing)
    try:
        found = from_files(folders[:1], kind, hints)
    except InputError as error:
        raise InputError(
            f"{if_missing} The files beside the images cannot be used: {error}"
        ) from error
    _log.info(f"Using the calibration in {folders[0]}. --camera names another.")
    return found


def calibrated_folders(folder: Tree) -> list[Layer]:
    """The layers of a folder that have a file which may be a calibration."""
    return [one for one in folder.layers if any(map(_CALIBRATION_FILE.fullmatch, one.names()))]


def from_files(files: Sequence[Path | Layer], kind: str, hints: Hints) -> Calibrated:
    """The calibration in the user's files. One camera and a baseline give a rectified pair."""
    if len(files) > (1 if kind == RGBD else 2):
        wanted = "that of its colour camera" if kind == RGBD else "the rig's, or one a camera"
        raise InputError(f"This recording cannot use {len(files)} calibrations. Give {wanted}.")
    if kind == RGBD:
        return read_calibrated(files[0], hints.camera_name, hints.fisheye)
    if len(files) == 1 and (hints.camera_name or len(read_all_calibrated(files[0])) == 1):
        return _rectified_pair(read_calibrated(files[0], hints.camera_name), files[0], hints)
    rig = read_rig(*files)
    if hints.fisheye:
        return replace(rig, left=_as_fisheye(rig.left), right=_as_fisheye(rig.right))
    return rig


def _rectified_pair(calibrated: CalibratedCamera, name: Path | Layer, hints: Hints) -> Rig:
    camera = calibrated.camera
    if not hints.baseline_m:
        try:
            return read_rig(name)  # the file may state the baseline itself
        except InputError as error:
            raise InputError(f"{error} For rectified images, --baseline is enough.") from error
    if camera.has_distortion:
        raise InputError(
            f"{name} describes one camera with distortion, so its images are not rectified and "
            "--baseline is not enough. Give a calibration of both cameras."
        )
    return Rig(camera, camera, rectified_pose(hints.baseline_m), calibrated.size)


def rectified_pose(baseline_m: float) -> Pose:
    """``right_from_left`` of a rectified pair."""
    return Pose(np.eye(3), (-baseline_m, 0, 0))


def fitted(found: Rig | CalibratedCamera, shape: tuple[int, ...], image: str) -> AnyRig:
    """The calibration for images of this shape, which may have been resized."""
    height, width = shape[:2]
    rig: Rig | Camera
    if isinstance(found, Rig):
        rig, note = fit_rig(found, (width, height), image)
    else:
        rig, note = fit_camera(found, (width, height), image)
    if note and not found.size:
        try:
            size_warning(left_camera(rig), (height, width), image)
        except InputError as error:  # certainly resized, but that message is only for KITTI
            raise InputError(note) from error
    if note:
        _log.warning(note)
    return rig


def left_camera(rig: AnyRig) -> Camera:
    if isinstance(rig, Camera):
        return rig
    return rig.left if isinstance(rig, Rig) else rig.camera


def _as_fisheye(camera: Camera) -> Camera:
    if camera.model not in ("pinhole", "fisheye"):
        raise InputError(f"The calibration states the lens model {camera.model}. Omit --fisheye.")
    coefficients = camera.dist if camera.dist[4:].any() else camera.dist[:4]
    return Camera.from_opencv(camera.K, coefficients, "fisheye")
