"""The command-line flags that describe one camera, and reading the camera from them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from posevi.cli import options
from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, read_calibrated
from posevi.formats.cameras.files import WithDistortion
from posevi.formats.cameras.reading import camera_from_flags

CameraPath = Annotated[
    Path | None,
    options.path(
        "--camera",
        "FILE",
        "The calibration, as OpenCV, ROS, Kalibr, COLMAP or another tool wrote it, "
        "or a 3x3 matrix as text or .npy.",
    ),
]
CameraName = Annotated[
    str | None,
    typer.Option(
        "--camera-name", metavar="NAME", help="Which of the file's cameras, such as cam1 or right."
    ),
]
Intrinsics = Annotated[
    str | None,
    typer.Option("--intrinsics", metavar="FX,FY,CX,CY", help="The camera, in place of --camera."),
]
Distortion = Annotated[
    str | None,
    typer.Option(
        "--distortion",
        metavar="K1,K2,...",
        help="The coefficients in OpenCV's order, or a .npy or text file of them, for a camera "
        "of which only the matrix is given.",
    ),
]
Fisheye = Annotated[
    bool, typer.Option("--fisheye", help="The coefficients are those of OpenCV's fisheye model.")
]


def camera_files(files: list[Path] | None, distortion: str | None) -> list[Any]:
    """The files of --camera, as sources that the readers of calibrations take."""
    if distortion is None:
        return files or []
    if not files or len(files) > 1:
        raise InputError("--distortion goes with one camera's matrix. Give that too.")
    return [WithDistortion(files[0], distortion)]


def given_camera(
    file: Path | None,
    name: str | None = None,
    intrinsics: str | None = None,
    distortion: str | None = None,
    fisheye: bool = False,
) -> CalibratedCamera | None:
    """The camera that the flags describe, or None if there are none."""
    if file and intrinsics is not None:
        raise InputError("--camera and --intrinsics both give the camera. Omit one.")
    if intrinsics is None and (sources := camera_files([file] if file else [], distortion)):
        return read_calibrated(sources[0], name, fisheye)
    if name is not None:
        raise InputError("--camera-name picks one of a file's cameras. Give it with --camera FILE.")
    if intrinsics is not None:
        return camera_from_flags(intrinsics, distortion, fisheye)
    if fisheye:
        raise InputError("--fisheye needs the camera's parameters. Give --camera or --intrinsics.")
    return None
