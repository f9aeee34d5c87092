"""How a bundle adjustment converged, and where it moved the cameras."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from posevi.geometry import Pose
from posevi.render.figures import label, literal, new_figure, say_instead
from posevi.render.model_view import _frame, level_from_world

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from posevi.bundle import BundleResult

_BEFORE_COLOUR, _AFTER_COLOUR = "#e4451c", "#3b75af"
_STRAY_PERCENT = 8  # of the points, on each side, which need not be in view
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
            descent.yaxis.set_minor_formatter("{x:.3g}")
    else:
        say_instead(descent, "no descent from this start")

    old, new = (
        np.linalg.inv([pose.matrix for pose in poses]) for poses in (before, result.cam_from_world)
    )
    level = level_from_world(new, result.points3d)[:2]
    points = (
        result.points3d[:: -(-len(result.points3d) // _MOST_POINTS)] @ level[:, :3].T + level[:, 3]
    )
    old, new = (level @ old)[..., 3], (level @ new)[..., 3]
    size = np.clip(3000 / len(points), 0.6, 8)
    plan.scatter(*points.T, s=size, color="0.6", linewidths=0, label="points")
    plan.plot(*np.stack([old, new]).transpose(2, 0, 1), color=_BEFORE_COLOUR, linewidth=0.5)
    plan.plot(*old.T, "o", color=_BEFORE_COLOUR, fillstyle="none", ms=5, label="cameras before")
    plan.plot(*new.T, "o", color=_AFTER_COLOUR, ms=3, label="after")
    bulk = np.percentile(points, [_STRAY_PERCENT, 100 - _STRAY_PERCENT], axis=0)
    framed = np.vstack([bulk, old, new])
    _frame(plan, framed, 0.12 * (np.ptp(framed, axis=0).max() or 1.0))
    label(plan, "From above", "right (model units)", "ahead (model units)")
    figure.legend(loc="outside lower right", ncols=3, frameon=False)
    return figure
