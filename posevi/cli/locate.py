"""``posevi locate``: where the camera was, from its pictures."""

import os
from pathlib import Path
from typing import Annotated

import typer

from posevi.cli import camera_options, console, location_files, location_report, options
from posevi.errors import InputError, NoPoseError
from posevi.locating.api import open_scene, rig_feeds
from posevi.locating.batch import Batch, Feed
from posevi.locating.location import UNREADABLE, WRONG_SIZE, Location
from posevi.locating.sources import count_images, is_video, list_sources
from posevi.runtime.storage import check_writable

Pictures = Annotated[
    list[Path], typer.Argument(metavar="IMAGE...", help="Images, folders of images, or videos.")
]
TargetSpec = Annotated[
    str | None,
    typer.Option(
        "--target",
        metavar="SPEC",
        help="chessboard:9x6:0.025 (inner corners, a square's side), "
        "circles:7x5:0.04 or acircles:4x11:0.02 (circles, spacing), "
        "charuco:5x7:0.04:0.02:6x6_250 (squares, their side, a marker's, family), "
        "gridboard:5x3:0.056:0.014:5x5_100 (markers, their side, the gap, family), "
        "aprilgrid:6x6:0.088:0.3 (tags, their side, the gap's share of it), "
        "aruco:6x6_250:0.05 or apriltag:36h11:0.1651 (family, the black square's side), "
        "or a file: a layout of markers, a WPILib field, apriltag_ros's tags or Kalibr's target. "
        "A board of markers may end in :FIRST_ID.",
    ),
]
RigFile = Annotated[
    Path | None,
    options.path(
        "--rig",
        "FILE",
        "Cameras that move together, in place of --camera: a Kalibr chain, a stereo calibration or "
        "a rig file. Give one input for each camera.",
    ),
]
ModelFolder = Annotated[
    Path | None, options.path("--model", "DIR", "A COLMAP model, in place of --target.")
]
ImagesFolder = Annotated[
    Path | None,
    options.path("--images", "DIR", "The model's photographs. Default: images/ near the model."),
]
Overlay = Annotated[
    Path | None,
    options.path(
        "--overlay",
        "PATH",
        "Where to draw the result: a PNG or JPEG, an .mp4, or a folder for a picture each. "
        "Default: overlay.png for one image, and nowhere for more.",
    ),
]
Out = Annotated[
    Path | None,
    options.path(
        "--out",
        "FOLDER",
        "Where to write poses.csv and poses_tum.txt. Default: results/locate for many pictures.",
    ),
]


def locate(
    pictures: Pictures,
    camera: camera_options.CameraPath = None,
    camera_name: camera_options.CameraName = None,
    intrinsics: camera_options.Intrinsics = None,
    distortion: camera_options.Distortion = None,
    fisheye: camera_options.Fisheye = False,
    rig: RigFile = None,
    target: TargetSpec = None,
    model: ModelFolder = None,
    images: ImagesFolder = None,
    overlay: Overlay = None,
    out: Out = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Find where photographs were taken, against a printed target or a COLMAP model.

    Without a camera the focal length is estimated. Positions are in the unit of the target or the
    model. A picture that cannot be read, or shows no target, is a marked row; the exit status is 0
    if any picture has a trustworthy pose.

    Examples:
      posevi locate data/example/board.jpg --camera data/example/camera.yaml \\
          --target charuco:7x5:0.04:0.03:5x5_100
      posevi locate clip.mp4 --camera camera.yaml --target apriltag:36h11:0.1651 --overlay seen.mp4
      posevi locate left/ right/ --rig camchain.yaml --target aprilgrid.yaml
      posevi locate photo.jpg --model sparse/0 --images images
    """
    # Otherwise FFmpeg prints a message for every damaged frame.
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    flags = camera, camera_name, intrinsics, distortion
    if rig and any(flag is not None for flag in flags):
        raise InputError("--rig gives every camera's calibration. Omit the other camera options.")
    if rig:
        feeds = rig_feeds(pictures, rig, fisheye)
    else:
        feeds = [Feed(list_sources(pictures), camera_options.given_camera(*flags, fisheye))]
    sources = [source for feed in feeds for source in feed.sources]
    is_single = len(sources) == 1 and not (pictures[0].is_dir() or is_video(sources[0]))
    if is_single:
        overlay = overlay or Path("overlay.png")
    else:
        out = out or Path("results", "locate")
    if overlay:
        location_files.check_overlay(overlay, sources, is_single)
    if out:
        check_writable(out / "poses.csv")

    batch = Batch(open_scene(target, model, images, progress=console.progress), feeds, seed)
    with console.progress("Locating", count_images(sources)) as advance:
        rows = batch.locate(advance)
    was_usable = any(row.status not in (UNREADABLE, WRONG_SIZE) for row in rows)
    written = location_files.write_tables(out, batch, rows) if out and was_usable else []
    if overlay and was_usable and location_files.write_overlays(overlay, batch, rows):
        written.append(overlay)

    if as_json:
        about = {"target": target, "model": model} | ({"rig": rig} if rig else {})
        listed = location_report.document(rows, has_rig=bool(rig))
        console.print_json({**about, "images": listed, "files": written})
    elif was_usable or len(rows) > 1:
        location_report.print_one(rows[0]) if is_single else location_report.print_many(rows)
        if written:
            console.say(f"\nWrote {location_report.files_in_words(written)}")
    if not was_usable:
        raise InputError(rows[0].message)
    _require_a_pose(rows)


def _require_a_pose(rows: list[Location]) -> None:
    if not any(row.ok for row in rows):
        raise NoPoseError(next(r for r in rows if r.status not in (UNREADABLE, WRONG_SIZE)).message)
