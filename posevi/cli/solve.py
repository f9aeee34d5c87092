"""``posevi solve``: a pose from a user's own points and camera."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from posevi.cli import camera_options, console, options, solve_camera
from posevi.cli.pose_report import PoseReport
from posevi.errors import InputError
from posevi.evaluation.diagnosis import Remedy, find_remedy
from posevi.formats.photos import Photo, read_photo
from posevi.formats.points import read_points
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
    given = solve_camera.from_flags_or_points_file(
        points, camera, camera_name, intrinsics, distortion, fisheye
    )
    found = read_points(points, columns)
    photo = photo and solve_camera.oriented_photo(photo, given)
    size = solve_camera.stated_size(image_size, photo)
    calibrated = solve_camera.camera_for_image(given, photo, size)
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
    notes = [found.columns.note] if found.columns and found.columns.note else []
    notes += calibrated.notes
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


def _objection(located: Located, remedy: Remedy | None) -> str | None:
    """A reason to reject a plausible pose: another interpretation of the input fits far better."""
    result = located.result
    if not (remedy and remedy.changes_input and located.has_pose):
        return None
    if remedy.overrules or result.status is Status.POORLY_CONSTRAINED:
        return (
            f"Poor fit: as given, {located.inliers.sum()} of {len(located.inliers)} points fit to "
            f"{result.rms_px:.3g} px, and another reading of the input fits clearly better."
        )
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
