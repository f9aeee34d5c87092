"""How a bundle adjustment converged, and where it moved the cameras."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from posevi.geometry import Pose
from posevi.render.figures import label, literal, new_figure, say_instead

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from posevi.bundle import BundleResult

_BEFORE_COLOUR, _AFTER_COLOUR = "#e4451c", "#3b75af"
_NEARER_PERCENT = 85
_MOST_POINTS = 20_000


def adjustment_figure(before: Sequence[Pose], result: BundleResult, title: str) -> Figure:
    figure = new_figure(11, 4.8)
    figure.suptitle(literal(title), x=0.01, ha="left")
    descent, plan = figure.subplots(1, 2, width_ratios=(2, 3))

    label(descent, "Root of the mean loss", "step", "px")
    if len(result.history) > 1 and result.history.min() > 0:
        descent.semilogy(result.history, color=_AFTER_COLOUR, marker=".")
        descent.locator_params(axis="x", integer=True)
        descent.yaxis.set_major_formatter("{x:g}")
        if result.history.max() < 30 * result.history.min():
            descent.yaxis.set_minor_formatter("{x:g}")
    else:
        say_instead(descent, "no descent from this start")

    _draw_plan(plan, before, result)
    figure.legend(loc="outside lower right", ncols=3, frameon=False)
    return figure


def _draw_plan(axes: Axes, before: Sequence[Pose], result: BundleResult) -> None:
    """Draw the cameras and the nearer points, projected onto their best-fitting plane."""
    old, new = (
        np.array([pose.inverse().translation for pose in poses])
        for poses in (before, result.cam_from_world)
    )
    middle, points = new.mean(axis=0), result.points3d[:: 1 + len(result.points3d) // _MOST_POINTS]
    distances = np.linalg.norm(points - middle, axis=1)
    points = points[distances <= 1.5 * np.percentile(distances, _NEARER_PERCENT)]
    plane = np.linalg.eigh(sum((p - middle).T @ (p - middle) / len(p) for p in (new, points)))[1]
    old, new, points = ((p - middle) @ plane[:, [2, 1]] for p in (old, new, points))
    size = np.clip(3000 / len(points), 0.6, 8)
    axes.scatter(points[:, 0], points[:, 1], size, color="0.6", linewidths=0, label="nearer points")
    axes.plot(*np.stack([old, new]).transpose(2, 0, 1), color=_BEFORE_COLOUR, linewidth=0.5)
    axes.plot(*old.T, "o", color=_BEFORE_COLOUR, fillstyle="none", ms=5, label="cameras before")
    axes.plot(*new.T, "o", color=_AFTER_COLOUR, ms=3, label="after")
    axes.set_aspect("equal", adjustable="datalim")
    label(axes, "The scene's main plane", "model units", "model units")
