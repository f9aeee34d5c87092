"""``posevi evaluate``: a trajectory against its ground truth."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from posevi.cli import camera_options, console, options
from posevi.datasets import Hints
from posevi.datasets.frame_numbers import parse_range
from posevi.errors import InputError
from posevi.evaluation.drift import KITTI_LENGTHS_M, kitti_drift
from posevi.evaluation.inputs import is_a_recording, read_poses, recorded_truth, with_own_times
from posevi.evaluation.pairing import TIME_TOLERANCE_S, pair_up
from posevi.evaluation.scores import score
from posevi.evaluation.trajectory_error import ALIGNMENTS
from posevi.formats.cameras import read_calibrated
from posevi.formats.run_records import with_times
from posevi.formats.trajectories import Trajectory
from posevi.render.figures import check_plot_path, write_figure
from posevi.render.trajectory import evaluation_figure

_STATISTICS = ("rmse", "mean", "median", "max")


def evaluate(
    estimate: Annotated[
        Path, typer.Argument(metavar="ESTIMATE", help="A KITTI or TUM file, or a run's folder.")
    ],
    truth: Annotated[
        Path,
        typer.Argument(
            metavar="TRUTH", help="A KITTI, TUM or EuRoC file, or a recording's folder."
        ),
    ],
    frames: options.Frames = None,
    times: Annotated[
        Path | None,
        options.path("--times", "FILE", "KITTI's times.txt, to pair a KITTI and a TUM file."),
    ] = None,
    time_tolerance: Annotated[
        float,
        options.positive("--time-tolerance", "SECONDS", "How far paired times may differ."),
    ] = TIME_TOLERANCE_S,
    plot: Annotated[
        Path | None,
        options.path("--plot", "FILE", "Where to plot the trajectory and its errors."),
    ] = None,
    camera: Annotated[
        Path | None,
        options.path(
            "--camera",
            "FILE",
            "For a truth that is of the body, as EuRoC's: the calibration that places the "
            "estimate's camera on it.",
        ),
    ] = None,
    camera_name: camera_options.CameraName = None,
    as_json: options.Json = False,
) -> None:
    """Score a trajectory: KITTI's metric, and absolute and relative pose error.

    Poses are paired by frame number or by time where both sides have them, else row by row.
    For an estimate of part of a sequence, --frames says which part.

    Examples:
      posevi evaluate run/poses_kitti.txt data/poses/00.txt --plot errors.png
      posevi evaluate other_slam.txt data/poses/00.txt --frames 100:300 --json
      posevi evaluate run MH_01_easy
      posevi evaluate run/poses_tum.txt truth.csv --camera mav0/cam0/sensor.yaml
    """
    span = None if frames is None else parse_range(frames)
    if plot:
        check_plot_path(plot)
    found = read_poses(estimate)
    if is_a_recording(truth):
        hints = Hints(camera=(camera,) if camera else (), camera_name=camera_name)
        true = recorded_truth(truth, found.sequence, hints)
    else:
        true = _of_the_camera(read_poses(truth), camera, camera_name)
    _warn_of_another_sequence(found.sequence, true.sequence or truth.stem, is_a_recording(truth))
    if times:
        found, true = _timed(found, true, times)
    elif true.times is not None and true.frames is None:
        found = with_own_times(found, estimate)
    elif found.times is not None and found.frames is None:
        true = with_own_times(true, truth)
    pairs = pair_up(found, true, span, time_tolerance)
    scores = score(pairs)
    scores["notes"] += [*found.notes, *true.notes]
    if true.of_a_body and not found.of_a_body:
        scores["notes"].append(
            "The truth is the body's (the IMU's). If the estimate is a camera's, give that "
            "camera's calibration with --camera."
        )
    if plot:
        drift = kitti_drift(pairs.estimate, pairs.truth, pairs.frames)
        title = f"{estimate} against {truth}"
        write_figure(plot, evaluation_figure(pairs.estimate, pairs.truth, drift, title))
    if as_json:
        console.print_json({"estimate": found.name, "truth": true.name, **scores, "plot": plot})
        return
    _print_scores(scores)
    console.say(f"\nPlots: {plot}" if plot else "\nAdd --plot FILE for plots.", style="dim")


def _of_the_camera(truth: Trajectory, calibration: Path | None, name: str | None) -> Trajectory:
    if calibration is None:
        if name is not None:
            raise InputError("--camera-name picks one of a file's cameras. Add --camera FILE.")
        return truth
    body_from_cam = read_calibrated(calibration, name).body_from_cam
    if body_from_cam is None:
        raise InputError(
            f"{calibration} does not place the camera on a body. "
            "Give a file with EuRoC's T_BS or Kalibr's T_cam_imu."
        )
    return replace(truth, poses=truth.poses @ body_from_cam.matrix, of_a_body=False)


def _warn_of_another_sequence(estimated: str | None, true: str, is_recorded: bool) -> None:
    """Warn if the two sequence names differ.

    A file's name is compared only if it has KITTI's form, because users name other files freely.
    """
    are_kittis = all(re.fullmatch(r"\d\d", name or "") for name in (estimated, true))
    if estimated not in (None, true) and (is_recorded or are_kittis):
        console.warn(
            f"the estimate is of sequence {estimated}, but the truth seems to be of {true}."
        )


def _timed(estimate: Trajectory, truth: Trajectory, times: Path) -> tuple[Trajectory, Trajectory]:
    if (estimate.times is None) == (truth.times is None):
        raise InputError("--times is for one KITTI and one TUM file. These are alike: omit it.")
    if truth.times is None:
        return estimate, with_times(truth, times)
    return with_times(estimate, times), truth


def _print_scores(scores: dict[str, Any]) -> None:
    console.say(
        f"{scores['poses']} poses over {scores['distance_m']:.1f} m, "
        f"paired by {scores['paired_by']}.",
        style="bold",
    )
    for note in scores["notes"]:
        console.say(note)
    if not scores["stretches"]:
        console.say(
            "The KITTI benchmark's metric does not apply: "
            f"it needs a drive of more than {KITTI_LENGTHS_M[0]} m."
        )
    _print_drift(scores)
    _print_pose_errors(scores)


def _print_drift(scores: dict[str, Any]) -> None:
    rows = {}
    if lengths := [f"{row['length_m']:.0f}" for row in scores["by_length"]]:
        rows[f"KITTI metric, {'-'.join(dict.fromkeys((lengths[0], lengths[-1])))} m"] = scores
    if short := scores["short_stretch"]:
        rows[f"Short stretches, {short['frames']} frames"] = short
    if not rows:
        console.say("There is no short-stretch drift either: the camera hardly moves.")
        return
    table = console.table("Drift", "translation %", "rotation deg/100 m", "stretches")
    for name, row in rows.items():
        figures = (f"{row[key]:.4f}" for key in ("translation_percent", "rotation_deg_per_100m"))
        table.add_row(name, *figures, str(row["stretches"]))
    console.say()
    console.say(table)


def _print_pose_errors(scores: dict[str, Any]) -> None:
    rows = {f"APE, {name} (m)": scores["ape_m"][key] for key, name in ALIGNMENTS.items()}
    rows |= {"RPE, a step (m)": scores["rpe_m"], "RPE, a step (deg)": scores["rpe_deg"]}
    table = console.table("Pose error", *_STATISTICS)
    for name, row in rows.items():
        table.add_row(name, *(f"{row[key]:.4f}" for key in _STATISTICS))
    console.say()
    console.say(table)
