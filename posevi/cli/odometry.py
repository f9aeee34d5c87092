"""``posevi odometry``: the trajectory of a whole drive."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from posevi.cli import console, options
from posevi.cli.words import plural, rig_in_words
from posevi.datasets import Sequence, open_sequence
from posevi.datasets.frame_numbers import describe, parse_range
from posevi.errors import InputError, NoPoseError
from posevi.evaluation.run_summary import summarise, true_poses
from posevi.formats.run_records import RECORD
from posevi.locating.reference.motion import OPENCV
from posevi.odometry.prefetching import plan
from posevi.odometry.run import conclude, final_steps
from posevi.odometry.run_folder import PLOT, VIDEO, RunFolder
from posevi.odometry.tracker import FrameStatus, Settings
from posevi.render.pictures import write_picture
from posevi.render.run_pictures import overlays_of, route_of, title_of
from posevi.render.video import write_video

Item = TypeVar("Item")

_SOLVER_HELP = "A variational integrator, Levenberg-Marquardt, or OpenCV's solvePnPRansac."


def odometry(
    data: options.Data = None,
    seq: options.Seq = None,
    frames: options.Frames = None,
    out: options.Out = None,
    colour: options.Colour = None,
    features: options.Features = Settings.features,
    depth: options.Depth = Settings.depth,
    solver: Annotated[
        str, options.choice("--solver", (*options.SOLVERS, OPENCV), _SOLVER_HELP)
    ] = Settings.solver,
    loss: options.Loss = Settings.loss,
    seed: options.Seed = Settings.seed,
    calibrate: options.Calibrate = Settings.calibrate,
    video: Annotated[bool, typer.Option("--video", help="Also write an overlay video.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an interrupted run.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier run's results.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Follow the camera through a sequence, and write its trajectory.

    The poses, a table of the frames, the settings and a plot go to --out, by default results/SEQ.
    A missing, corrupt or blank frame is bridged and listed. If most are, the exit status is 1.

    Examples:
      posevi odometry --data kitti --seq 00 --out run
      posevi odometry --data kitti --seq 01 --frames 0:200 --no-calibrate --video
    """
    if resume and overwrite:
        raise InputError(
            "--resume keeps an earlier run and --overwrite replaces it. Give only one."
        )
    span = parse_range(frames)
    sequence = open_sequence(data, seq, colour=colour)
    if sequence.source == "demo":
        console.note(console.DEMO_NOTE + "\n", style="cyan")
    settings = Settings(features, depth, solver, loss, seed, calibrate)
    out = out or Path("results", "demo" if sequence.source == "demo" else sequence.name)
    folder = RunFolder(out, sequence, settings, plan(sequence, settings, span))
    if folder.holds_results() and not (resume or overwrite):
        raise InputError(
            f"{out} holds an earlier run. Choose another --out, finish it with --resume, or "
            "replace it with --overwrite."
        )
    record = folder.earlier_record() if resume else None
    if record and record.get("complete"):
        if video and not (out / VIDEO).exists():
            raise InputError(
                f"The run in {out} is complete, and no longer has the matches that a video shows. "
                "Repeat it with --overwrite --video."
            )
        console.note(f"The run in {out} is complete already.")
    else:
        record = _run(folder, resume=record is not None, video=video)
        if not as_json:
            _print_summary(record, sequence, out)
    if as_json:
        console.print_json(json.loads((out / RECORD).read_bytes()))
    if record.get("truth_is_interpolated") and not record.get("drift"):
        console.warn(
            "the ground truth of the first or last frame is interpolated, not measured, "
            "so the error at the end says little. --frames can leave such frames out."
        )
    if failure := record.get("failure"):
        raise NoPoseError(failure)


def _run(folder: RunFolder, *, resume: bool, video: bool) -> dict[str, Any]:
    sequence, settings, count = folder.sequence, folder.settings, len(folder.frames)
    with folder.journal(resume=resume) as journal:
        try:
            for _ in _with_progress("Tracking", folder.track(journal), count):
                pass
            run = conclude(sequence, settings, journal)
            truth = true_poses(run, sequence)
            summary = summarise(run, truth, settings.calibrates)
            route = route_of(run, truth.poses, sequence, f"{settings.features}, {settings.solver}")
            write_picture(folder.path / PLOT, route)
            if video:
                overlays = overlays_of(final_steps(sequence, settings, journal), run, sequence)
                write_video(
                    folder.path / VIDEO, _with_progress("Drawing the video", overlays, count)
                )
            return folder.finish(run, summary)
        except (KeyboardInterrupt, InputError, OSError):
            console.note(f"The finished frames are in {folder.path}. Add --resume to go on.")
            raise


def _with_progress(description: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    with console.progress(description, total) as advance:
        for item in items:
            advance()
            yield item


def _print_summary(record: dict[str, Any], sequence: Sequence, out: Path) -> None:
    frames, settings = record["frames"], record["settings"]
    console.say(f"{title_of(sequence)}, frames {describe(frames)}", style="bold")
    rows = {
        "Method": "{features} features, {depth} depth, {solver}".format(**settings),
        "Distance": f"{record['distance_m']:.1f} m",
        "Tracking": f"{record['seconds']:.1f} s, {len(frames) / record['seconds']:.0f} frames/s",
        "Median frame": "{median_inliers:.0f} inliers, RMS {median_rms_px:.2f} px".format(**record),
        "Stereo rig": rig_in_words(record["misalignment"]),
        "Drift": _drift_in_words(record["drift"], record["end_error_m"]),
        "Results": str(out),
    }
    for name, text in rows.items():
        console.say(f"{name:<14}{text}")
    _print_faults(record["faults"])
    if restarts := record["restarts"]:
        console.say(
            f"\nTracking started afresh at {plural('frame', len(restarts))} {describe(restarts)}. "
            "The motion up to there is a guess, and all later poses rest on it.",
            style="yellow",
        )


def _drift_in_words(drift: dict[str, Any] | None, end_error_m: float | None) -> str:
    if end_error_m is None:
        return "unknown: there is no ground truth"
    if drift is None:
        return (
            f"too short a drive to tell; it ends {100 * end_error_m:.1f} cm from the ground truth"
        )
    return "{translation_percent:.2f}%, {rotation_deg_per_100m:.2f}°/100 m over {over}".format(
        **drift
    )


def _print_faults(faults: list[dict[str, Any]]) -> None:
    for status in FrameStatus:
        if found := [fault for fault in faults if fault["status"] == status]:
            frames = describe([fault["frame"] for fault in found])
            what = f"Bridged as {status}" if status.is_bridged else "Located, but without depth"
            console.say(f"\n{what}: {plural('frame', len(found))} {frames}", style="yellow")
            console.say(f"  {found[0]['note']}")
