"""``posevi solve``: a pose from a user's own points and camera."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from posevi.cli import camera_options, console, options
from posevi.cli.pose_report import PoseReport
from posevi.errors import InputError
from posevi.evaluation.diagnosis import Remedy, find_remedy
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.formats.cameras.calibrated import Size, rough_camera
from posevi.formats.cameras.reading import NoCameraError
from posevi.formats.photos import Photo, read_photo
from posevi.formats.points import names_its_arrays, read_points
from posevi.locating.stages import Located, Observations, SolveOptions, locate
from posevi.pnp import LOSSES, Status
from posevi.render.pictures import check_picture_path, write_picture

PointsFile = Annotated[
    Path,
    typer.Argument(
        metavar="POINTS",
        help="3D points and their pixels: CSV, TSV or text with X Y Z u v and perhaps a weight; "
        "or NPZ or JSON with points3d and points2d. At most 5 million.",
    ),
]
ColumnNames = Annotated[
    str | None,
    typer.Option(
        "--columns", metavar="NAMES", help="What a table's columns hold, as in id,u,v,X,Y,Z,weight."
    ),
]
Threshold = Annotated[
    str | None,
    typer.Option(
        "--threshold",
        metavar="PX|none",
        help="The largest error of an inlier, in pixels; none trusts every point. "
        "Default: chosen from the noise.",
    ),
]
Noise = Annotated[
    float | None,
    options.positive(
        "--noise", "PX", "The standard deviation of a pixel's x or y. Default: found from the data."
    ),
]
Loss = Annotated[
    str,
    options.choice(
        "--loss",
        ("auto", *LOSSES),
        "How reprojection errors are weighed. auto suits it to the noise, "
        "and is squared with a --threshold.",
    ),
]
ImagePath = Annotated[
    Path | None,
    options.path("--image", "FILE", "The camera's image, to draw on. Writes overlay.png."),
]
ImageSize = Annotated[
    str | None,
    typer.Option("--image-size", metavar="WxH", help="The image's size, in place of --image."),
]


def solve(
    points: PointsFile,
    camera: camera_options.CameraPath = None,
    camera_name: camera_options.CameraName = None,
    intrinsics: camera_options.Intrinsics = None,
    distortion: camera_options.Distortion = None,
    fisheye: camera_options.Fisheye = False,
    columns: ColumnNames = None,
    threshold: Threshold = None,
    noise: Noise = None,
    solver: options.Solver = "elgvi",
    loss: Loss = "auto",
    seed: options.Seed = 0,
    image: ImagePath = None,
    image_size: ImageSize = None,
    overlay: options.Overlay = None,
    as_json: options.Json = False,
) -> None:
    """Find a camera's pose from your own points, and compare with OpenCV.

    No initial guess is needed: the noise level is found from the points, and wrong matches are set
    aside. Pixels are (x, y), from the centre of the top-left pixel. The position is in the unit of
    the 3D points. An NPZ or JSON file of points may hold the camera too. With no camera at all,
    give the image or its size, and the focal length is estimated.

    Examples:
      posevi solve data/example/points.csv --camera data/example/camera.yaml
      posevi solve points.txt --camera camchain.yaml --camera-name cam1 --image photo.jpg
      posevi solve points.txt --image-size 1920x1080
      posevi solve marker.json --noise 0.2 --json
    """
    photo, overlay = _photo(image, overlay)
    given = _given_camera(points, camera, camera_name, intrinsics, distortion, fisheye)
    found = read_points(points, columns)
    photo = photo and _as_clicked(photo, given)
    calibrated = _images_camera(given, photo, _size(image_size, photo))
    problem = Observations(found.points3d, found.points2d, calibrated.camera, found.weights)
    settings = SolveOptions(
        solver, loss, _threshold_px(threshold), seed, noise_px=noise, estimate_focal=given is None
    )
    located = locate(problem, settings)
    remedy = find_remedy(
        located,
        may_be_fisheye=not calibrated.model_is_stated,
        may_be_reordered=found.columns is not None,
    )

    report = PoseReport(located, objection=_objection(located, remedy))
    notes = list(filter(None, [found.columns and found.columns.note, *calibrated.notes]))
    hint = remedy and remedy.advice(found.columns)
    has_any_pose = report.status not in (Status.TOO_FEW_POINTS, Status.DEGENERATE)
    overlay = overlay if has_any_pose else None
    if overlay and photo:
        write_picture(overlay, report.overlay(photo.image, points.name))
    if as_json:
        lens = located.problem.camera
        about = {
            "source": "file",
            "points": points,
            "camera": {"K": lens.K, "dist": lens.dist, "model": lens.model},
            "focal_sd_px": located.result.focal_sd_px,
        }
        extras = {"notes": notes, "hint": hint, "overlay": overlay}
        console.print_json({**about, **report.document(), **extras})
    else:
        _print_input(located.problem, points, notes)
        if located.has_pose and not report.objection:
            report.print_table()
        elif has_any_pose:
            report.print_pose()
        if overlay:
            console.say(f"\nWrote {overlay}")
    if hint:
        console.warn(hint)
    report.require_ok()


def _threshold_px(text: str | None) -> float | Literal["auto"] | None:
    if text is None or text.strip().lower() == "auto":
        return "auto"
    if text.strip().lower() == "none":
        return None
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--threshold takes a positive number of pixels, or none, not {text!r}.")


def _photo(image: Path | None, overlay: Path | None) -> tuple[Photo | None, Path | None]:
    """The image to draw on, and where the overlay goes."""
    if image is None:
        if overlay:
            raise InputError("--overlay needs the camera's image to draw on. Give it with --image.")
        return None, None
    if not image.is_file():
        raise InputError(f"There is no image file {image}. Check --image.")
    overlay = overlay or Path("overlay.png")
    if overlay.resolve() == image.resolve():
        raise InputError(f"The overlay would replace {image}. Name another file with --overlay.")
    check_picture_path(overlay)
    return read_photo(image, colour=True), overlay


def _as_clicked(photo: Photo, given: CalibratedCamera | None) -> Photo:
    """People and cv2.imread see a photograph upright, unless its calibration says otherwise."""
    if given is None:
        return photo.upright()
    return photo.as_calibrated(*(given.size or given.camera.K[:2, 2]))


def _size(text: str | None, photo: Photo | None) -> Size | None:
    if text is None:
        return photo.size if photo else None
    if photo:
        raise InputError("--image and --image-size both give the size. Omit one.")
    if sides := re.fullmatch(r"([1-9]\d{0,5}) *[x×,] *([1-9]\d{0,5})", text.strip().lower()):
        return int(sides[1]), int(sides[2])
    raise InputError(f"--image-size takes a width and a height, such as 1920x1080, not {text!r}.")


def _given_camera(
    points: Path,
    file: Path | None,
    name: str | None,
    intrinsics: str | None,
    distortion: str | None,
    fisheye: bool,
) -> CalibratedCamera | None:
    """By the flags, or else the one that an NPZ or JSON file holds beside its points."""
    if file is None and intrinsics is None and names_its_arrays(points):
        with suppress(NoCameraError):
            return camera_options.given_camera(points, name, intrinsics, distortion, fisheye)
    return camera_options.given_camera(file, name, intrinsics, distortion, fisheye)


def _images_camera(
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


def _objection(located: Located, remedy: Remedy | None) -> str | None:
    """Why the solver's ``ok`` does not hold, if the input is evidently wrong."""
    if remedy and remedy.overrules and located.result.ok:
        share = f"{located.inliers.sum()} of {len(located.inliers)}"
        return f"Poor fit: as given, {share} points agree, and another reading fits far better."
    return None


def _print_input(problem: Observations, points: Path, notes: list[str]) -> None:
    (fx, _, cx), (_, fy, cy), _ = problem.camera.K
    weighted = "" if problem.weights is None else " weighted"
    console.say(f"{len(problem.points3d):,}{weighted} points from {points}", style="bold")
    console.say(
        f"Camera: {problem.camera.model}, fx {fx:g}, fy {fy:g}, cx {cx:g}, cy {cy:g}, "
        f"{len(problem.camera.dist) or 'no'} distortion coefficients"
    )
    console.say("".join(f"{note}\n" for note in notes))
