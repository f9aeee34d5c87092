"""The flags that mean the same in every command, as types for the commands' parameters."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from posevi.pnp import LOSSES, SOLVERS
from posevi.runtime.storage import expand_home


def choice(flag: str, names: Sequence[str], help: str) -> Any:
    """An option that takes one of ``names``, in any letter case."""

    def checked(text: str | None) -> str | None:
        return None if text is None else one_of(text, names, flag)

    return typer.Option(flag, metavar="|".join(names), callback=checked, help=help)


def one_of(text: str, names: Sequence[str], flag: str) -> str:
    for name in names:
        if name.lower() == text.strip().lower():
            return name
    raise typer.BadParameter(f"{text!r} is not one of {', '.join(names)}.", param_hint=f"'{flag}'")


def positive(flag: str, metavar: str, help: str) -> Any:
    """An option that takes a finite number above zero."""

    def checked(number: float | None) -> float | None:
        if number is not None and not 0 < number < math.inf:
            raise typer.BadParameter(f"{number:g} is not a positive number.")
        return number

    return typer.Option(flag, metavar=metavar, callback=checked, help=help)


def path(flag: str, metavar: str, help: str) -> Any:
    """An option that takes a path. Shells leave the ``~`` of ``--flag=~/x`` for us to expand."""

    def parsed(given: str | Path) -> Path:
        if given == "":  # such as an unset variable, which Path would read as the current folder
            raise typer.BadParameter("the path is empty.")
        return expand_home(given)

    return typer.Option(flag, metavar=metavar, parser=parsed, help=help)


Seq = Annotated[
    str | None,
    typer.Option("--seq", metavar="NAME", help="The sequence, such as 00, or a raw drive."),
]
Frames = Annotated[
    str | None,
    typer.Option(
        "--frames",
        metavar="START:END",
        help="Frame numbers, such as 0:20. END is excluded; either end may be left out.",
    ),
]
Solver = Annotated[
    str, choice("--solver", SOLVERS, "A variational integrator, or Levenberg-Marquardt.")
]
Loss = Annotated[str, choice("--loss", LOSSES, "How reprojection errors are weighed.")]
Seed = Annotated[
    int, typer.Option("--seed", metavar="N", min=0, max=2**31 - 1, help="RANSAC's random seed.")
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else, on stdout.")
]
Overlay = Annotated[
    Path | None, path("--overlay", "FILE", "Where to write the before/after picture (PNG or JPEG).")
]
Out = Annotated[Path | None, path("--out", "FOLDER", "Where to write the results.")]
