"""The plots of several methods on one sequence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from posevi.evaluation.trajectory_error import absolute_errors, distance_driven
from posevi.evaluation.trials import Measured
from posevi.render.figures import label, new_figure, say_instead
from posevi.render.trajectory import draw_trajectories

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def comparison_figure(runs: Mapping[str, Measured]) -> Figure:
    """Trajectories, errors and times, with one colour for each named method throughout."""
    truth = next(iter(runs.values())).truth
    bars_in = 0.9 + 0.26 * len(runs)
    figure = new_figure(12, 4.4 + bars_in)
    upper, lower = figure.subfigures(
        2, 1, squeeze=False, height_ratios=(4.4, bars_in), hspace=0.04
    ).flat
    route, along = upper.subplots(1, 2)
    route.set_prop_cycle(color=_colours())
    along.set_prop_cycle(color=_colours())
    poses = {name: run.poses for name, run in runs.items()}
    draw_trajectories(route, poses, truth if len(truth) else None, "Path")
    _draw_position_error(along, runs)

    fitted, drift, turn, time = lower.subplots(1, 4, sharey=True)
    _draw_bars(fitted, runs, "ate_m", "Error after the best fit", "m")
    _draw_bars(drift, runs, "translation_percent", "Drift: translation", "%")
    _draw_bars(turn, runs, "rotation_deg_per_100m", "Drift: rotation", "°/100 m")
    _draw_bars(time, runs, "ms_per_frame", "Time", "ms a frame")
    fitted.set_yticks(range(len(runs)), list(runs))
    fitted.invert_yaxis()
    return figure


def _colours() -> list[Any]:
    """Enough colours for every combination of features, depth and solver."""
    from matplotlib import color_sequences

    return [*color_sequences["tab10"], *color_sequences["tab20b"]]


def _draw_position_error(axes: Axes, runs: Mapping[str, Measured]) -> None:
    label(axes, "Position error, from a shared first pose", "distance travelled (m)", "m")
    for run in runs.values():
        if len(run.truth):
            errors = absolute_errors(run.poses[run.rows_with_truth], run.truth).translation_m
            axes.plot(distance_driven(run.truth), errors, linewidth=1.2)
    axes.set_ylim(bottom=0)
    if not axes.lines:
        say_instead(axes, "no ground truth")


def _draw_bars(axes: Axes, runs: Mapping[str, Measured], key: str, title: str, unit: str) -> None:
    values = np.array([(run.scores | {"ate_m": run.ate_m})[key] for run in runs.values()], float)
    label(axes, title, unit, "")
    axes.grid(axis="y", visible=False)
    if np.isnan(values).all():
        say_instead(axes, "no ground truth,\nor too short a run")
        return
    bars = axes.barh(range(len(runs)), values, 0.7, color=_colours())
    axes.bar_label(bars, fmt="%.3g", padding=3, fontsize=9)
    axes.margins(x=0.25)
