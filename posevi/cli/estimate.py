"""``posevi estimate``: one frame's pose, beside OpenCV's."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from posevi.cli import camera_options, console, options, recording_options
from posevi.cli.pose_report import RANSAC_START, PoseReport
from posevi.cli.words import rig_in_words
from posevi.datasets import Sequence, open_sequence
from posevi.errors import InputError, NoPoseError
from posevi.evaluation.pose_error import true_motion
from posevi.geometry import Pose
from posevi.locating.reference import correspond
from posevi.locating.stages import Observations, SolveOptions, convergence, locate, perturbed
from posevi.pnp import Plain
from posevi.render.convergence import convergence_figure
from posevi.render.figures import check_plot_path, write_figure
from posevi.render.pictures import check_picture_path, write_picture
from posevi.vision import FEATURES

_DEFAULT_LOSS = "squared"  # on RANSAC's inliers the robust losses are no closer to the truth
_KITTI_THRESHOLD_PX = 2.0  # other cameras may be much noisier, so their threshold is automatic
_DEFAULT_PERTURBATION = (10.0, 2.0)

Frame = Annotated[
    int | None,
    typer.Option("--frame", metavar="N", help="The frame to locate. Default: the second one."),
]
Ref = Annotated[
    int | None,
    typer.Option(
        "--ref",
        metavar="N",
        help="The frame with the 3D points. Default: the previous, or the next for the first.",
    ),
]
Init = Annotated[
    str | None,
    options.choice(
        "--init",
        ("reference", "ransac", "perturbed"),
        "Where the solver starts: at the reference frame's pose (default), at the RANSAC pose, "
        "or off that by --perturb.",
    ),
]
Perturb = Annotated[
    tuple[float, float] | None,
    typer.Option(
        "--perturb",
        metavar="DEGREES METRES",
        help="How far off --init perturbed starts. Default: {:g} {:g}.".format(
            *_DEFAULT_PERTURBATION
        ),
    ),
]
PlainFlag = Annotated[
    bool,
    typer.Option("--plain", help="Run the integrator as the paper prints it, with fixed settings."),
]
Order = Annotated[
    float | None, options.positive("--p", "P", f"With --plain: the order. Default: {Plain.p:g}.")
]
Gain = Annotated[
    float | None, options.positive("--C", "C", f"With --plain: the gain. Default: {Plain.C:g}.")
]
Step = Annotated[
    float | None, options.positive("--h", "H", f"With --plain: the step. Default: {Plain.h:g}.")
]
MaxIterations = Annotated[
    int | None,
    typer.Option("--max-iterations", metavar="N", min=1, max=10**6, help="Stop the solver here."),
]
Plot = Annotated[
    Path | None, options.path("--plot", "FILE", "Draw the solvers' convergence (PNG, PDF or SVG).")
]


def estimate(
    data: recording_options.Data = None,
    seq: options.Seq = None,
    frame: Frame = None,
    ref: Ref = None,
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
    features: recording_options.Features = FEATURES[0],
    depth: recording_options.Depth = None,
    calibrate: recording_options.Calibrate = True,
    solver: options.Solver = "elgvi",
    loss: options.Loss = _DEFAULT_LOSS,
    seed: options.Seed = 0,
    init: Init = None,
    perturb: Perturb = None,
    plain: PlainFlag = False,
    order: Order = None,
    gain: Gain = None,
    step: Step = None,
    max_iterations: MaxIterations = None,
    overlay: options.Overlay = Path("overlay.png"),
    plot: Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find one frame's pose, and compare with OpenCV's solvers.

    Features of the reference frame get 3D points and are matched in the frame. RANSAC selects
    the inliers, and the solver minimises their reprojection error.

    Examples:
      posevi estimate --seq 00 --frame 10
      posevi estimate --data ~/kitti --seq 04 --frame 20 --ref 17 --features sift --json
      posevi estimate --data my_recording --camera rig.yaml --frame 50
      posevi estimate --frame 10 --init perturbed --perturb 20 3 --plot convergence.png
      posevi estimate --frame 10 --plain --p 3 --C 1 --h 0.0015
    """
    method = _method(solver, plain, p=order, C=gain, h=step)
    start_name, start_from = _start(init, perturb)
    _check_outputs(overlay, plot)
    camera = camera_options.camera_files(camera, distortion)
    hints = recording_options.given_hints(
        depth, camera, camera_name, fisheye, baseline, depth_scale, topics
    )
    hints = recording_options.with_images(hints, images, right_images, depth_images, side_by_side)
    sequence = open_sequence(data, seq, colour=colour, hints=hints)
    settings = SolveOptions(
        method,
        loss,
        threshold_px=_KITTI_THRESHOLD_PX if sequence.source in ("kitti", "demo") else "auto",
        seed=seed,
        max_iterations=max_iterations,
    )
    depth = depth or sequence.depths[0]
    frame = sequence.frames[:2][-1] if frame is None else frame
    if sequence.source == "demo" and not as_json:
        console.say(console.DEMO_NOTE + "\n", style="cyan")
    about: dict[str, Any] = {
        "source": sequence.source,
        "note": console.DEMO_NOTE.replace("\n", " ") if sequence.source == "demo" else None,
        "sequence": sequence.name,
        "frame": frame,
        "features": features,
        "depth": depth,
    }
    try:
        matches = correspond(
            sequence, frame, ref, features=features, depth=depth, calibrate=calibrate
        )
    except NoPoseError as error:
        if as_json:
            console.print_json({**about, **_without_matches(error, solver)})
        raise

    problem = Observations(matches.points3d, matches.points2d, sequence.camera)
    located = locate(problem, settings, start_from)
    truth = true_motion(sequence, frame, matches.ref)
    report = PoseReport(located, start_name, world="ref", in_metres=True, truth=truth)
    heading = f"{sequence.title}, frame {frame} from frame {matches.ref}"
    pictures = _draw(report, sequence, frame, heading, overlay, plot)
    interpolated = any(map(sequence.truth_is_interpolated, (frame, matches.ref)))
    misalignment = matches.misalignment.summary() if matches.misalignment else None
    if as_json:
        about |= {"ref": matches.ref, "misalignment": misalignment}
        about |= {"truth_is_interpolated": interpolated, **pictures}
        console.print_json({**about, **report.document()})
    elif located.has_pose:
        rig = rig_in_words(misalignment) if depth == "stereo" else None
        _print(report, heading, rig, pictures)
    if truth and interpolated and located.has_pose:
        console.warn(
            "the ground truth of these frames is interpolated, not measured, "
            "so the errors against it can be centimetres off."
        )
    report.require_ok()


def _method(solver: str, plain: bool, **parameters: float | None) -> str | Plain:
    given = {name: value for name, value in parameters.items() if value is not None}
    if plain and solver == "lm":
        raise InputError("--plain is for the integrators. Use --solver elgvi or lgvi with it.")
    if given and not plain:
        raise InputError(
            f"--{next(iter(given))} needs --plain. Without it the solver sets its own parameters."
        )
    return Plain(solver, **given) if plain else solver


def _start(
    init: str | None, perturb: tuple[float, float] | None
) -> tuple[str, Callable[[Pose], Pose] | None]:
    """The start's description, and how to get it from the RANSAC pose."""
    if perturb and init not in (None, "perturbed"):
        raise InputError(f"--perturb goes with --init perturbed, not --init {init}.")
    if perturb or init == "perturbed":
        degrees, metres = perturb or _DEFAULT_PERTURBATION
        if not (0 <= degrees <= 180 and 0 <= metres < math.inf):
            raise InputError("--perturb takes an angle of 0 to 180 degrees and a distance.")
        name = f"{degrees:g} deg and {metres:g} m off the RANSAC pose"
        return name, lambda found: perturbed(found, degrees, metres)
    if init == "ransac":
        return RANSAC_START, None
    return "the reference frame's pose", lambda found: Pose.identity()


def _check_outputs(overlay: Path | None, plot: Path | None) -> None:
    try:
        if overlay:
            check_picture_path(overlay)
    except InputError as error:  # name the flag, because the path may be the default
        raise InputError(f"{error} --overlay names the file.") from error
    if plot:
        check_plot_path(plot)
    if overlay and plot and overlay.resolve() == plot.resolve():
        raise InputError(f"--overlay and --plot both name {plot}. Give them different files.")


def _without_matches(error: NoPoseError, solver: str) -> dict[str, Any]:
    return {
        "status": "too_few_points",
        "message": str(error),
        "solver": solver,
        "cam_from_ref": None,
        "inliers": 0,
        "rms_px": {"before": None, "after": None},
        "baselines": [],
    }


def _draw(
    report: PoseReport,
    sequence: Sequence,
    frame: int,
    heading: str,
    overlay: Path | None,
    plot: Path | None,
) -> dict[str, Path | None]:
    """Write the pictures if there is a pose to show, and return their paths."""
    overlay = overlay if report.located.has_pose else None
    plot = plot if report.located.has_pose else None
    if overlay:
        write_picture(overlay, report.overlay(sequence.picture(frame), heading))
    if plot:
        write_figure(plot, convergence_figure(convergence(report.located), heading))
    return {"overlay": overlay, "plot": plot}


def _print(
    report: PoseReport, heading: str, rig: str | None, pictures: dict[str, Path | None]
) -> None:
    console.say(heading, style="bold")
    console.say(f"Stereo rig: {rig}.\n" if rig else "")
    report.print_table()
    console.say("\nWrote " + " and ".join(str(path) for path in pictures.values() if path))
