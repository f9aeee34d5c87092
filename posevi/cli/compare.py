"""``posevi compare``: odometry on sequences × front ends × solvers, and a report."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from posevi.cli import camera_options, console, options, recording_options
from posevi.datasets.frame_numbers import parse_range, within
from posevi.datasets.opening import choose, configured_path, find_recordings
from posevi.datasets.recording import RGBD, Hints, Recording
from posevi.errors import InputError
from posevi.evaluation.comparison import run_trials
from posevi.evaluation.trials import Outcome, Trial
from posevi.odometry.steps import Settings
from posevi.render.comparison_table import COLUMNS, format_csv, row_of
from posevi.render.report import format_report
from posevi.runtime.storage import check_writable, write_atomically
from posevi.tracking.fitting import OPENCV
from posevi.vision import DEPTHS, FEATURES

_SOLVERS = (*options.SOLVERS, OPENCV)
_ONLY_IN_FILES = ("distance_m", "position_rmse_m", "median_inliers", "median_rms_px")


def _several(flag: str, names: Sequence[str], help: str) -> Any:
    return typer.Option(flag, metavar=f"{'|'.join(names)},...", help=help)


Sequences = Annotated[
    list[str] | None, _several("--seq", ["NAME"], "The sequences. Default: all with images.")
]
Solvers = Annotated[
    list[str] | None,
    _several("--solver", _SOLVERS, "The solvers; opencv is solvePnPRansac. Default: all."),
]
Features = Annotated[
    list[str] | None,
    _several("--features", FEATURES, f"The features. Default: {Settings.features}."),
]
Depths = Annotated[
    list[str] | None,
    _several("--depth", DEPTHS, "The sources of 3D points. Default: stereo, else image."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", metavar="N", min=1, help="Local runs at a time. Default: half the cores."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
]


def compare(
    data: recording_options.Data = None,
    seq: Sequences = None,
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
    features: Features = None,
    depth: Depths = None,
    solver: Solvers = None,
    loss: options.Loss = Settings.loss,
    seed: options.Seed = Settings.seed,
    calibrate: recording_options.Calibrate = Settings.calibrate,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Run odometry in many ways, and write a report that compares them.

    Every combination of --seq, --features, --depth and --solver is one run. comparison.csv and
    report.html go to --out, by default results/comparison. Runs that finished there earlier are
    not repeated. A failed run is a marked row, and makes the exit status 1.

    Examples:
      posevi compare --frames 0:25 --solver elgvi,opencv
      posevi compare --data kitti --seq 00,01,04 --features lk,orb --out comparison
      posevi compare --data /shared/kitti --scheduler tcp://127.0.0.1:8786
    """
    if jobs and scheduler is not None:
        raise InputError(
            "--jobs is for local runs. With --scheduler, the cluster's workers run them."
        )
    all_features = _chosen("--features", features, FEATURES) or [Settings.features]
    depths, span = _chosen("--depth", depth, DEPTHS), parse_range(frames)
    solvers = _chosen("--solver", solver, _SOLVERS) or _SOLVERS
    camera = camera_options.camera_files(camera, distortion)
    hints = recording_options.given_hints(
        None, camera, camera_name, fisheye, baseline, depth_scale, topics
    )
    hints = recording_options.with_images(hints, images, right_images, depth_images, side_by_side)
    root, recordings = configured_path(data), _recordings(data, seq, colour, hints)
    hints = replace(hints, camera=tuple(file.absolute() for file in hints.camera))
    trials = [
        Trial(root and root.absolute(), one.name, colour, span, settings, hints)
        for one in recordings
        for method in product(all_features, depths or [_usual_depth(one)], solvers)
        for settings in [Settings(*method, loss, seed, calibrate)]
    ]
    out = out or Path("results", "comparison")
    table, report, kept = out / "comparison.csv", out / "report.html", out / "runs"
    for path in (table, report, kept / "run.json"):
        check_writable(path)
    if root is None:
        console.note(console.DEMO_NOTE, style="cyan")

    outcomes = _run(trials, kept, jobs, scheduler)
    write_atomically(table, format_csv(outcomes))
    write_atomically(report, format_report(outcomes))
    if as_json:
        runs = [row_of(outcome) | {"reused": outcome.reused} for outcome in outcomes]
        source = recordings[0].source
        console.print_json({"source": source, "runs": runs, "csv": table, "report": report})
    else:
        _print(outcomes)
        console.say(f"\nWrote {table} and {report}")
    _warn_of_interpolated_truth(outcomes)
    if failed := sum(not outcome.measured for outcome in outcomes):
        console.note(f"{failed} of {len(outcomes)} runs failed.", style="red")
        raise typer.Exit(1)


def _items(given: list[str] | None) -> list[str]:
    """The values of a flag that may be repeated, and may list several with commas."""
    return [item for text in given or () for item in text.split(",") if item.strip()]


def _chosen(flag: str, given: list[str] | None, names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(options.one_of(item, names, flag) for item in _items(given)))


def _recordings(
    data: Path | None, given: list[str] | None, colour: bool | None, hints: Hints
) -> list[Recording]:
    found = find_recordings(data, hints)
    named = [choose(found, name) for name in _items(given)]
    chosen = named or [recording for recording in found if recording.has_images(colour)]
    if not chosen:
        raise InputError(
            "No sequence of the data set has the images needed. `posevi info` shows what it lacks."
        )
    return list(dict.fromkeys(chosen))


def _usual_depth(recording: Recording) -> str:
    with suppress(InputError):  # the recording's runs will fail later, and report the error
        if RGBD in recording.kinds:
            return "image"
    return Settings.depth


def _run(
    trials: list[Trial], folder: Path, jobs: int | None, scheduler: str | None
) -> list[Outcome]:
    outcomes = {}
    with console.progress("Running", len(trials)) as advance:
        for outcome in run_trials(trials, folder, jobs=jobs, scheduler=scheduler):
            outcomes[outcome.trial] = outcome
            advance()
    return [outcomes[trial] for trial in trials]


def _warn_of_interpolated_truth(outcomes: list[Outcome]) -> None:
    """Warn if a run is too short for a drift figure and has interpolated ground truth.

    Such a run has only position errors, which the interpolated frames dominate.
    """
    short = {
        outcome.trial.sequence: outcome.trial
        for outcome in outcomes
        if outcome.measured and outcome.measured.scores["translation_percent"] is None
    }
    for name, trial in short.items():
        sequence = trial.open()
        if any(map(sequence.truth_is_interpolated, within(sequence.frames, trial.span))):
            console.warn(
                f"the ground truth of {name} is interpolated on these frames, not measured, so "
                "the errors say little. `posevi info` lists such frames."
            )


def _print(outcomes: list[Outcome]) -> None:
    columns = [column for column in COLUMNS if column.key not in _ONLY_IN_FILES]
    named = sum(column.decimals is None for column in columns)
    table = console.table(*(column.heading for column in columns), text_columns=named)
    for outcome in outcomes:
        cells = [column.text_of(row_of(outcome)) for column in columns]
        if outcome.failure:
            cells[named] = "failed"
        table.add_row(*cells, style="red" if outcome.failure else None)
    console.say(table)
    reasons = [(one.trial.sequence, one.failure) for one in outcomes if one.failure]
    for sequence, reason in dict.fromkeys(reasons):
        console.say(f"\nFailed on {sequence}: {reason}", style="red")
    if reused := sum(outcome.reused for outcome in outcomes):
        console.say(f"\nTaken from earlier results: {reused} of {len(outcomes)} runs.")
