"""Located cameras among a model's own cameras and points, from above and from the side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np

from posevi.geometry import Array, Camera, Pose, so3
from posevi.render.drawing import Image
from posevi.render.figures import encode_figure, label, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from posevi.locating.model import Model
    from posevi.locating.model.cache import Outline

_MODEL_COLOUR, _LOCATED_COLOUR = "#3b75af", "#e4451c"
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_EDGES = [0, 1, 2, 0, 3, 4, 0, 1, 4, 3, 2]  # one polyline along all edges of a pyramid with apex 0
_UPRIGHT_FROM_CAM = np.array([so3.exp(np.array([0, 0, -turns * np.pi / 2])) for turns in range(4)])
_STRAY_PERCENT = 2  # this percentage of the points on each side may be outside the plot
_MAX_PYRAMIDS = 40  # cameras of each colour that are drawn as pyramids; the others are dots


def draw_model_view(
    model: Model, cam_from_worlds: Sequence[Pose], cameras: Sequence[Camera]
) -> Image:
    """Draw the view as a BGR picture. Up and ahead are estimated from the model's cameras."""
    outline = model.outline
    own: Array = np.linalg.inv(outline.cam_from_world).astype(float)
    located = np.reshape([pose.inverse().matrix for pose in cam_from_worlds], (-1, 4, 4))
    level = level_from_world(outline)
    points = outline.points3d @ level[:3, :3].T + level[:3, 3]
    own, located = level @ own, level @ located
    bulk = np.percentile(points, [_STRAY_PERCENT, 100 - _STRAY_PERCENT], axis=0)
    framed = np.vstack([bulk, own[:, :3, 3], located[:, :3, 3]])
    reach = np.ptp(framed, axis=0).max() or 1.0
    own_spreads = outline.sizes / (2 * outline.lens_params[:, :1])
    located_spreads = np.reshape([c.K[:2, 2] / np.diag(c.K)[:2] for c in cameras], (-1, 2))
    stress = 1 / math.sqrt(max(len(located), 1))  # A few located cameras stand out.
    groups = (
        # The model's cameras are smaller and drawn last, so that they show where both coincide.
        (located, located_spreads, 0.035 * (1 + stress), _LOCATED_COLOUR, 0.8 + stress, "located"),
        (own, own_spreads, 0.03, _MODEL_COLOUR, 0.8, f"the model's {len(own):,} cameras"),
    )

    figure = new_figure(10, 4.8)
    panels = (("From above", [0, 1]), ("From the side", [1, 2]))
    for axes, (title, plane) in zip(figure.subplots(1, 2), panels, strict=True):
        size = np.clip(6000 / len(points), 0.6, 4)
        axes.scatter(*points[:, plane].T, s=size, c=0.8 * outline.colours / 255, linewidths=0)
        for poses, spreads, share, colour, width, name in groups:
            _draw_cameras(
                axes, plane, _pyramids(poses, spreads, share * reach), colour, width, name
            )
        _frame(axes, framed[:, plane], 0.08 * reach)
        label(axes, title, *(("right", "ahead", "up")[axis] + " (model units)" for axis in plane))
    handles, names = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=2, frameon=False)
    encoded = np.frombuffer(encode_figure(figure), np.uint8)
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_COLOR), np.uint8)


def level_from_world(outline: Outline) -> Array:
    """The (4, 4) transform to a frame centred on the points, with x right, y ahead and z up."""
    upright_from_world = _UPRIGHT_FROM_CAM[outline.to_upright] @ outline.cam_from_world[:, :3, :3]
    rights, downs, aheads = upright_from_world.transpose(1, 0, 2)
    # People tilt a camera more than they roll it, so the vertical is perpendicular to the pictures'
    # rows.
    vertical = np.linalg.eigh(rights.T @ rights - 0.05 * downs.T @ downs)[1][:, 0]
    up = -vertical if vertical @ downs.sum(axis=0) > 0 else vertical
    # If the cameras face in all directions, the first camera decides which way is right.
    right = np.cross(aheads.sum(axis=0), up) + 0.1 * np.cross(np.cross(up, rights[0]), up)
    right /= np.linalg.norm(right) or 1.0
    level = np.eye(4)
    level[:3, :3] = right, np.cross(up, right), up
    level[:3, 3] = -level[:3, :3] @ np.median(outline.points3d, axis=0)
    return level


def _pyramids(poses: Array, spreads: Array, length: float) -> Array:
    """The (N, 5, 3) centre and image corners of each camera.

    ``spreads`` are the half-width and half-height of each image at depth 1.
    """
    rays = np.dstack([_CORNERS * spreads[:, None], np.ones((len(poses), 4))])
    rays *= length / np.linalg.norm(rays, axis=2, keepdims=True)
    local = np.concatenate([np.zeros((len(poses), 1, 3)), rays], axis=1)
    return local @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]


def _draw_cameras(
    axes: Axes, plane: list[int], pyramids: Array, colour: str, width: float, name: str
) -> None:
    if len(pyramids):
        flat = pyramids[..., plane]
        some = flat[:: -(-len(flat) // _MAX_PYRAMIDS)]
        axes.plot(*some[:, _EDGES].T, color=colour, linewidth=width)
        ring = {"markersize": 5 + width, "markerfacecolor": "none"}
        style: Any = ring if colour == _LOCATED_COLOUR else {"markersize": 2.7}
        axes.plot(*flat[:, 0].T, "o", color=colour, label=name, **style)


def _frame(axes: Axes, points: Array, margin: float) -> None:
    """Set the limits so that these points are visible, with equal scales on both axes."""
    axes.ignore_existing_data_limits = True
    axes.update_datalim([points.min(axis=0) - margin, points.max(axis=0) + margin])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
