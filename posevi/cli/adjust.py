"""``posevi adjust``: bundle adjustment of a COLMAP model or a BAL file."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from posevi import bundle
from posevi.bundle import BundleResult
from posevi.cli import console, options
from posevi.cli.words import counted
from posevi.errors import InputError, NoPoseError
from posevi.formats.bal import BalProblem, read_bal, write_bal
from posevi.formats.colmap_models import (
    PARTS,
    ColmapModel,
    model_files,
    radial_terms,
    read_model,
    shared_cameras,
    with_cameras,
)
from posevi.formats.colmap_writing import write_adjusted_model
from posevi.geometry import Camera
from posevi.pnp.status import Status
from posevi.render.adjustment import adjustment_figure
from posevi.render.figures import check_plot_path, write_figure
from posevi.runtime.storage import check_writable, expand_home

_UNTRUSTWORTHY = (Status.TOO_FEW_POINTS, Status.NO_CONVERGENCE, Status.POOR_FIT)
_BAL_SUFFIXES = (".txt", ".bal", ".bz2", ".gz")


class _Job(NamedTuple):
    """What was read, and where and how its adjusted form is to be written."""

    model: BalProblem | ColmapModel
    cameras: list[Camera]
    radial_terms: list[str]  # the radial coefficients that the format can store
    source: Path
    target: Path
    write: Callable[[BundleResult], None]


def adjust(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A COLMAP model's folder, or a BAL file.")
    ],
    out: options.Out = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Allow the result to replace MODEL, or another model."),
    ] = False,
    refine_focal: Annotated[
        bool, typer.Option("--refine-focal", help="Refine each camera's focal length too.")
    ] = False,
    refine_distortion: Annotated[
        bool, typer.Option("--refine-distortion", help="Refine each camera's k1 and k2 too.")
    ] = False,
    loss: options.Loss = "squared",
    loss_scale: Annotated[
        float, options.positive("--loss-scale", "PX", "The error above which a robust loss acts.")
    ] = 1.0,
    max_iterations: Annotated[
        int, typer.Option("--max-iterations", metavar="N", min=0, help="The limit on the steps.")
    ] = 1000,
    workers: Annotated[
        int | None,
        typer.Option("--workers", metavar="N", min=1, help="Threads; by default, all cores."),
    ] = None,
    plot: Annotated[
        Path | None, options.path("--plot", "FILE", "Where to plot the descent and the cameras.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Refine all poses and points of a reconstruction at once, and write it in the same format.

    The result stays in the input's frame and scale.

    Examples:
      posevi adjust project/sparse/0 --out project/adjusted --plot adjusted.png
      posevi adjust problem-49-7776-pre.txt.bz2 --out adjusted --refine-focal --loss huber
    """
    if out is None and not overwrite:
        raise InputError("Say where to write: --out FOLDER, or --overwrite to replace the input.")
    if plot:
        check_plot_path(plot)
    model = expand_home(model)
    job = _colmap_job(model, out, overwrite) if model.is_dir() else _bal_job(model, out)
    replaces = job.target.exists() and job.target.samefile(job.source)
    if replaces and not overwrite:
        raise InputError(
            f"That would replace {job.source}. Choose another --out, or add --overwrite."
        )
    if refine_distortion and not job.radial_terms:
        raise InputError(
            "A camera of this model has no distortion coefficient k1 to refine. "
            "Leave out --refine-distortion, or reconstruct with SIMPLE_RADIAL, RADIAL or OPENCV."
        )
    terms = ["focal"] * refine_focal + job.radial_terms * refine_distortion

    bundle.warm_up()  # Compile first, so that the reported time excludes compiling.
    given, started = job.model, time.perf_counter()
    with console.progress("Adjusting", None) as advance:
        result = bundle.adjust(
            given.cam_from_world,
            given.points3d,
            job.cameras,
            view=given.view,
            point=given.point,
            points2d=given.points2d,
            refine=terms,
            loss=loss,
            loss_scale_px=loss_scale,
            max_iterations=max_iterations,
            workers=workers,
            progress=lambda step, loss_px: advance(),
        )
    seconds = time.perf_counter() - started

    trusted = result.status not in _UNTRUSTWORTHY and result.used.any()
    written = job.target if trusted or (result.iterations and not replaces) else None
    if written:
        job.write(result)
    if plot:
        write_figure(plot, adjustment_figure(given.cam_from_world, result, str(model)))
    summary = _summary(result, loss, terms, seconds) | {"out": written, "plot": plot}
    if as_json:
        console.print_json({"model": job.source, **summary})
    else:
        _print(summary)
    if not trusted:
        raise NoPoseError(result.message + ("" if written else " Nothing was written."))
    if not result.ok:
        console.warn(result.message)


def _bal_job(path: Path, out: Path | None) -> _Job:
    if path.stem in PARTS and path.with_stem("cameras").exists():
        raise InputError(f"{path} is one file of a COLMAP model. Give its folder, {path.parent}.")
    problem, file = read_bal(path), out or path
    if out and (out.is_dir() or out.suffix not in _BAL_SUFFIXES):
        file = out / path.name
    check_writable(file)

    def write(result: BundleResult) -> None:
        moved = replace(problem, cam_from_world=result.cam_from_world, points3d=result.points3d)
        write_bal(file, replace(moved, cameras=result.cameras))

    return _Job(problem, list(problem.cameras), ["k1", "k2"], path, file, write)


def _colmap_job(path: Path, out: Path | None, overwrite: bool) -> _Job:
    model = read_model(path)
    cameras, folder = shared_cameras(model), out or model.folder
    check_writable(folder / "cameras.bin")
    if not overwrite and _holds_another(folder, model):
        raise InputError(
            f"{folder} holds a model of other photographs, which would be lost. "
            "Choose another --out, or add --overwrite."
        )
    if model.has_rigs:
        console.warn("each photograph gets a pose of its own, so the model's rigs are split up.")

    def write(result: BundleResult) -> None:
        refined = model if result.cameras[0] is cameras[0] else with_cameras(model, result.cameras)
        write_adjusted_model(folder, refined, result.cam_from_world, result.points3d)

    return _Job(model, cameras, radial_terms(model), model.folder, folder, write)


def _holds_another(folder: Path, model: ColmapModel) -> bool:
    """Whether ``folder`` holds a readable model of other photographs, which must not be lost."""
    with suppress(InputError):
        if model_files(folder)[0].parent == folder != model.folder:
            return set(read_model(folder).names) != set(model.names)
    return False


def _summary(result: BundleResult, loss: str, terms: list[str], seconds: float) -> dict[str, Any]:
    return {
        "status": str(result.status),
        "message": result.message,
        "views": len(result.cam_from_world),
        "points": len(result.points3d),
        "observations": len(result.used),
        "used": int(result.used.sum()),
        "initial_rms_px": result.initial_rms_px,
        "rms_px": result.rms_px,
        "loss": loss,
        "history_px": result.history,
        "refined": terms,
        "solver": result.solver,
        "iterations": result.iterations,
        "seconds": seconds,
    }


def _print(summary: dict[str, Any]) -> None:
    sizes = (f"{summary[noun]:,} {noun}" for noun in ("views", "points", "observations"))
    console.say(", ".join(sizes), style="bold")
    table = console.table("", "", text_columns=2)
    if summary["used"]:
        table.add_row("Error before", f"{summary['initial_rms_px']:.4f} px RMS")
        table.add_row("Error after", f"{summary['rms_px']:.4f} px RMS")
    if summary["used"] and summary["loss"] != "squared":
        first, last = summary["history_px"][[0, -1]]
        table.add_row(f"{summary['loss'].title()} loss", f"{first:.4f} px, then {last:.4f} px")
    table.add_row("Refined", ", ".join(["poses", "points", *summary["refined"]]))
    table.add_row("ELGVI", f"{counted(summary['iterations'], 'step')}, {summary['seconds']:.2f} s")
    for name, key in (("Written to", "out"), ("Plot", "plot")):
        if summary[key]:
            table.add_row(name, str(summary[key]))
    console.say(table)
