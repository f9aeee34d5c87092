"""``posevi solve``: a pose from a user's own points and camera."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from posevi.cli import camera_options, console, options
from posevi.cli.pose_report import PoseReport
from posevi.errors import InputError, NoPoseError
from posevi.evaluation.diagnosis import Remedy, find_remedy
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.formats.file_tree import OnDisk
from posevi.formats.images import Image, read_image
from posevi.formats.points import Points, names_its_arrays, read_points
from posevi.locating.stages import Located, Observations, SolveOptions, locate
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
        "Default: 2, or none if only that gives a credible pose.",
    ),
]
ImagePath = Annotated[
    Path | None,
    options.path("--image", "FILE", "The camera's image, to draw on. Writes overlay.png."),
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
    solver: options.Solver = "elgvi",
    loss: options.Loss = "squared",
    seed: options.Seed = 0,
    image: ImagePath = None,
    overlay: options.Overlay = None,
    as_json: options.Json = False,
) -> None:
    """Find a camera's pose from your own points, and compare with OpenCV.

    No initial guess is needed, and RANSAC sets wrong matches aside. Pixels are (x, y), from the
    centre of the top-left pixel. The position is in the unit of the 3D points.

    Examples:
      posevi solve data/example/points.csv --camera data/example/camera.yaml
      posevi solve points.txt --intrinsics 800,800,640,360 --threshold 5 --image photo.jpg
      posevi solve marker.json --threshold none --json
    """
    settings = SolveOptions(solver, loss, _threshold_px(threshold), seed)
    picture, overlay = _picture(image, overlay)
    if not camera and intrinsics is None and names_its_arrays(points):
        camera = points
    described = camera_options.given_camera(camera, camera_name, intrinsics, distortion, fisheye)
    if described is None:
        raise InputError("The camera is missing. Give --camera FILE or --intrinsics FX,FY,CX,CY.")
    found = read_points(points, columns)
    notes = [found.columns.note] if found.columns and found.columns.note else []
    notes += described.notes
    if picture is not None:
        fitted, note = fit_camera(described, (picture.shape[1], picture.shape[0]), str(image))
        described = replace(described, camera=fitted)
        notes += [note] if note else []
    located, remedy = _locate(found, described, settings)
    if threshold is None and remedy and remedy.name == "no_threshold":
        notes.append(
            f"Too few points agree within {settings.threshold_px:g} px, so all are trusted."
        )
        located, remedy = _locate(found, described, replace(settings, threshold_px=None))

    report, hint = PoseReport(located), remedy and remedy.advice(found.columns)
    overruled = _overruled(located, remedy)
    overlay = overlay if located.has_pose else None
    if overlay and picture is not None:
        write_picture(overlay, report.overlay(picture, points.name))
    if as_json:
        about = {"source": "file", "points": points, "camera": _camera_fields(located.problem)}
        extras = {"notes": notes, "hint": hint, "overlay": overlay}
        console.print_json({**about, **report.document(), **overruled, **extras})
    else:
        _print_input(located.problem, points, notes)
        if not overruled:
            report.print_table()
        if overlay:
            console.say(f"\nWrote {overlay}")
    if hint:
        console.warn(hint)
    if overruled:
        raise NoPoseError(overruled["message"])
    report.require_ok()


def _threshold_px(text: str | None) -> float | None:
    if text is None:
        return SolveOptions.threshold_px
    if text.strip().lower() == "none":
        return None
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--threshold takes a positive number of pixels, or none, not {text!r}.")


def _picture(image: Path | None, overlay: Path | None) -> tuple[Image | None, Path | None]:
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
    return read_image(OnDisk(image), colour=True), overlay


def _locate(
    points: Points, described: CalibratedCamera, settings: SolveOptions
) -> tuple[Located, Remedy | None]:
    problem = Observations(points.points3d, points.points2d, described.camera, points.weights)
    located, is_table = locate(problem, settings), points.columns is not None
    return located, find_remedy(
        located, may_be_fisheye=not described.model_is_stated, may_be_reordered=is_table
    )


def _overruled(located: Located, remedy: Remedy | None) -> dict[str, str]:
    """The status and message that replace the solver's ``ok`` when the input is evidently wrong."""
    if not (remedy and remedy.overrules and located.result.ok):
        return {}
    share = f"{located.inliers.sum()} of {len(located.inliers)}"
    return {"status": "poor_fit", "message": f"Poor fit: as given, only {share} points agree."}


def _camera_fields(problem: Observations) -> dict[str, Any]:
    return {"K": problem.camera.K, "dist": problem.camera.dist, "model": problem.camera.model}


def _print_input(problem: Observations, points: Path, notes: list[str]) -> None:
    (fx, _, cx), (_, fy, cy), _ = problem.camera.K
    weighted = "" if problem.weights is None else " weighted"
    console.say(f"{len(problem.points3d):,}{weighted} points from {points}", style="bold")
    console.say(
        f"Camera: {problem.camera.model}, fx {fx:g}, fy {fy:g}, cx {cx:g}, cy {cy:g}, "
        f"{len(problem.camera.dist) or 'no'} distortion coefficients"
    )
    console.say("".join(f"{note}\n" for note in notes))
