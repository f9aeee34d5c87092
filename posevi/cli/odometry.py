"""``posevi odometry``: the trajectory of a whole recording."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from posevi.cli import camera_options, console, options, recording_options
from posevi.cli.run_report import print_summary
from posevi.datasets import open_sequence
from posevi.datasets.frame_numbers import parse_range
from posevi.errors import InputError, NoPoseError
from posevi.evaluation.run_summary import rig_warning, scale_warning, summarise, true_poses
from posevi.formats.colmap_models import import_pycolmap
from posevi.formats.run_records import RECORD
from posevi.odometry.prefetching import plan
from posevi.odometry.run import conclude
from posevi.odometry.run_folder import MODEL, PLOT, POINTS, VIDEO, RunFolder
from posevi.odometry.steps import Settings
from posevi.render.pictures import write_picture, write_video
from posevi.render.run_pictures import frame_rate_of, overlays_of, route_of
from posevi.tracking.fitting import OPENCV

Item = TypeVar("Item")

_SOLVER_HELP = "A variational integrator, Levenberg-Marquardt, or OpenCV's solvePnPRansac."
_FLAGS = {VIDEO: "--video", POINTS: "--save-points", MODEL: "--save-model"}

Video = Annotated[bool, typer.Option("--video", help=f"Also draw every frame into {VIDEO}.")]
SavePoints = Annotated[
    bool, typer.Option("--save-points", help=f"Also write the map as a point cloud, {POINTS}.")
]
SaveModel = Annotated[
    bool,
    typer.Option(
        "--save-model", help=f"Also write the map as a COLMAP model for posevi locate, {MODEL}/."
    ),
]


def odometry(
    data: recording_options.Data = None,
    seq: options.Seq = None,
    frames: options.Frames = None,
    out: options.Out = None,
    camera: recording_options.Cameras = None,
    camera_name: camera_options.CameraName = None,
    distortion: camera_options.Distortion = None,
    fisheye: camera_options.Fisheye = False,
    baseline: recording_options.Baseline = None,
    depth_scale: recording_options.DepthScale = None,
    topics: recording_options.Topics = None,
    images: recording_options.Images = None,
    right_images: recording_options.RightImages = None,
    depth_images: recording_options.DepthImages = None,
    side_by_side: recording_options.SideBySide = False,
    colour: recording_options.Colour = None,
    features: recording_options.Features = Settings.features,
    depth: recording_options.Depth = None,
    solver: Annotated[
        str, options.choice("--solver", (*options.SOLVERS, OPENCV), _SOLVER_HELP)
    ] = Settings.solver,
    loss: options.Loss = Settings.loss,
    seed: options.Seed = Settings.seed,
    calibrate: recording_options.Calibrate = Settings.calibrate,
    video: Video = False,
    save_points: SavePoints = False,
    save_model: SaveModel = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an interrupted run.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier run's results.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Follow a stereo or an RGB-D camera through a recording, and write its trajectory.

    The poses, a table of the frames, the settings and a plot go to --out, by default results/SEQ.
    A missing, corrupt or blank frame is bridged and listed. If most are, the exit status is 1.

    Examples:
      posevi odometry --data kitti --seq 00 --out run
      posevi odometry --data MH_01_easy --frames 0:200 --video --save-points
      posevi odometry --data my_recording --camera rig.yaml --save-model
      posevi odometry --data walk.bag --topics /camera/color/image_raw,/camera/depth/image_raw
    """
    if resume and overwrite:
        raise InputError(
            "--resume keeps an earlier run and --overwrite replaces it. Give only one."
        )
    extras = [name for name, on in zip(_FLAGS, (video, save_points, save_model), strict=True) if on]
    if save_model:
        import_pycolmap()
    span = parse_range(frames)
    camera = camera_options.camera_files(camera, distortion)
    hints = recording_options.given_hints(
        depth, camera, camera_name, fisheye, baseline, depth_scale, topics
    )
    hints = recording_options.with_images(hints, images, right_images, depth_images, side_by_side)
    sequence = open_sequence(data, seq, colour=colour, hints=hints)
    if sequence.source == "demo":
        console.note(console.DEMO_NOTE + "\n", style="cyan")
    settings = Settings(features, depth or sequence.depths[0], solver, loss, seed, calibrate)
    out = out or Path("results", "demo" if sequence.source == "demo" else Path(sequence.name).name)
    folder = RunFolder(out, sequence, settings, plan(sequence, settings, span))
    if folder.holds_results() and not (resume or overwrite):
        raise InputError(
            f"{out} holds an earlier run. Choose another --out, finish it with --resume, or "
            "replace it with --overwrite."
        )
    record = folder.earlier_record() if resume else None
    if record and record.get("complete"):
        if lacking := [_FLAGS[name] for name in extras if not (out / name).exists()]:
            raise InputError(
                f"The run in {out} is complete, and no longer has its matches and its map. "
                f"Repeat it with --overwrite {' '.join(lacking)}."
            )
        console.note(f"The run in {out} is complete already.")
    else:
        record = _run(folder, extras, resume=record is not None)
        if not as_json:
            print_summary(record, sequence, out, extras)
    if as_json:
        console.print_json(json.loads((out / RECORD).read_bytes()))
    if record.get("truth_is_interpolated") and not record.get("drift"):
        console.warn(
            "the ground truth of the first or last frame is interpolated, not measured, "
            "so the error at the end says little. --frames can leave such frames out."
        )
    if failure := record.get("failure"):
        raise NoPoseError(failure)


def _run(folder: RunFolder, extras: list[str], *, resume: bool) -> dict[str, Any]:
    sequence, settings, count = folder.sequence, folder.settings, len(folder.frames)
    with folder.journal(resume=resume) as journal:
        odometry = folder.odometry(journal)
        try:
            for _ in _with_progress("Tracking", folder.track(odometry, journal), count):
                pass
            run = conclude(odometry, sequence, journal)
            truth = true_poses(run, sequence)
            route = route_of(run, truth.poses, sequence, f"{settings.features}, {settings.solver}")
            write_picture(folder.path / PLOT, route)
            if POINTS in extras:
                odometry.save_points(folder.path / POINTS)
            if MODEL in extras:
                odometry.save_model(folder.path / MODEL)
            if VIDEO in extras:
                overlays = overlays_of(journal, run, sequence)
                overlays = _with_progress("Drawing the video", overlays, count)
                write_video(folder.path / VIDEO, overlays, frame_rate_of(run, sequence))
            of_rig = rig_warning(run, sequence.camera.focal_px)
            for warning in filter(None, (of_rig, scale_warning(run, truth, settings.depth))):
                console.warn(warning)
            return folder.finish(run, summarise(run, truth))
        except (KeyboardInterrupt, InputError, OSError):
            folder.pause(odometry, journal)
            console.note(f"The finished frames are in {folder.path}. Add --resume to go on.")
            raise


def _with_progress(description: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    with console.progress(description, total) as advance:
        for item in items:
            advance()
            yield item
