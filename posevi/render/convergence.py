"""A plot of how the pose solvers converge to the minimum of the reprojection error."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from posevi.geometry import Array
from posevi.render.figures import label, literal, new_figure, say_instead

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONG_RUN = 200  # with more iterations, the axis is logarithmic so that fast solvers stay visible


def convergence_figure(histories: Mapping[str, Array], title: str) -> Figure:
    """Each solver's error in pixels at each iteration. The first solver is drawn boldest."""
    figure = new_figure(11, 4.2)
    figure.suptitle(literal(title), x=0.01, ha="left")
    whole, excess = figure.subplots(1, 2, sharex=True)
    values = np.concatenate(list(histories.values()))
    least = min(values[np.isfinite(values)], default=0.0)
    longest = max(map(len, histories.values()))
    long_run = longest > _LONG_RUN
    for index, (name, errors) in enumerate(histories.items()):
        style = {"linewidth": 1.0 if index else 2.2, "marker": "" if long_run else "."}
        whole.plot(errors, label=literal(name), **style)
        excess.plot(np.where(errors > least, errors - least, np.nan), **style)
    for axes, name in ((whole, "Root of the mean loss"), (excess, "Excess over the least found")):
        label(axes, name, "iteration", "px")
        if axes.dataLim.y1 > 0:
            axes.set_yscale("log")
        else:
            say_instead(axes, "no descent from this start")
    if long_run:
        whole.set_xscale("symlog", linthresh=1, linscale=0.4)
    else:
        whole.locator_params(axis="x", integer=True)
    whole.set_xlim(0, max(longest, 2))
    whole.legend(frameon=False)
    return figure
