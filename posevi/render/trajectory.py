"""Plots of trajectories and their errors. Poses are (N, 4, 4) ``world_from_camera``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from posevi.evaluation.drift import Drift
from posevi.evaluation.trajectory_error import (
    ALIGNMENTS,
    absolute_errors,
    aligned,
    distance_driven,
    relative_errors,
)
from posevi.geometry import Array
from posevi.render.figures import label, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEEPEST_LEVEL = 0.2
_ALONG = "distance travelled (m)"


def evaluation_figure(estimate: Array, truth: Array, kitti: Drift | None, title: str) -> Figure:
    """The trajectory from a shared first pose, its errors along the way, and KITTI's metric."""
    figure = new_figure(13, 7.5)
    figure.suptitle(literal(title), x=0.01, ha="left")
    layout = [["map", "absolute", "absolute"], ["map", "step", "turn"]]
    if kitti:
        layout.append(["map", "drift", "turn_drift"])
    panels = figure.subplot_mosaic(layout, width_ratios=(2, 1, 1))  # type: ignore[arg-type]
    draw_trajectories(panels["map"], {"estimate": aligned(estimate, truth)}, truth, "Path")
    _draw_absolute_error(panels["absolute"], estimate, truth)
    _draw_relative_error(panels["step"], panels["turn"], estimate, truth)
    if kitti:
        _draw_drift(panels["drift"], panels["turn_drift"], kitti)
    return figure


def draw_trajectories(
    axes: Axes, estimates: Mapping[str, Array], truth: Array | None, title: str
) -> None:
    guide = (next(iter(estimates.values())) if truth is None else truth)[:, :3, 3]
    across, up = widest_plane(guide)
    if truth is not None:
        axes.plot(guide[:, across], guide[:, up], color="0.7", linewidth=3, label="ground truth")
    for name, poses in estimates.items():
        axes.plot(poses[:, across, 3], poses[:, up, 3], linewidth=1.2, label=literal(name))
    axes.plot(guide[0, across], guide[0, up], "ko", markersize=5, label="start")
    axes.set_aspect("equal", adjustable="datalim")
    label(axes, title, f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)")
    axes.legend(loc="best", frameon=False)


def widest_plane(positions: Array) -> list[int]:
    """The two axes to plot: x and z if the path is level, or else the two of largest extent."""
    extents = np.ptp(positions, axis=0)
    vertical = 1 if extents[1] <= _STEEPEST_LEVEL * extents.max() else np.argmin(extents)
    return [axis for axis in range(3) if axis != vertical]


def _draw_absolute_error(axes: Axes, estimate: Array, truth: Array) -> None:
    for alignment in ("first_pose", "best_fit"):
        errors = absolute_errors(estimate, truth, alignment).translation_m
        axes.plot(distance_driven(truth), errors, linewidth=1.2, label=ALIGNMENTS[alignment])
    label(axes, "Absolute pose error", _ALONG, "m")
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)


def _draw_relative_error(left: Axes, right: Axes, estimate: Array, truth: Array) -> None:
    errors, driven = relative_errors(estimate, truth), distance_driven(truth)[1:]
    for axes, values, part, unit in (
        (left, errors.translation_m, "translation", "m"),
        (right, errors.rotation_deg, "rotation", "degrees"),
    ):
        axes.plot(driven, values, linewidth=0.7)
        label(axes, f"Error a step: {part}", _ALONG, unit)
        axes.set_ylim(bottom=0)


def _draw_drift(left: Axes, right: Axes, kitti: Drift) -> None:
    groups = kitti.by_length()
    for axes, values, part, unit in (
        (left, [group.translation_percent for group in groups.values()], "translation", "%"),
        (right, [group.rotation_deg_per_100m for group in groups.values()], "rotation", "°/100 m"),
    ):
        axes.plot(list(groups), values, "o-", markersize=4)
        label(axes, f"KITTI drift: {part}", "length of stretch (m)", unit)
        axes.set_ylim(0, 1.15 * max(values) or 1)
