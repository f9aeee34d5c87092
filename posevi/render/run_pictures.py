"""The pictures of an odometry run: its path, and an overlay for each frame.

They are drawn with OpenCV, because importing matplotlib would slow down a short run.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from posevi.datasets import Sequence
from posevi.geometry import Array
from posevi.odometry.run import Reprojection, Run, TrackedFrame
from posevi.odometry.steps import FrameStatus
from posevi.render import drawing
from posevi.render.drawing import Colour, Image, Strip
from posevi.render.overlay import draw_panel
from posevi.render.trajectory import widest_plane

_USUAL_FRAME_RATE = 10

_RIGHT, _ABOVE, _AHEAD = "to the right of", "above", "ahead of"  # as the first camera sees it
_DIRECTIONS = {_RIGHT: (1, 0, 0), _ABOVE: (0, -1, 0), _AHEAD: (0, 0, 1)}
_VIEWS: dict[tuple[int, ...], tuple[str, str, str]] = {
    (0, 2): ("from above", _RIGHT, _AHEAD),
    (0, 1): ("from behind", _RIGHT, _ABOVE),
    (1, 2): ("from the side", _AHEAD, _ABOVE),
}
_SMALLEST_EXTENT_M = 0.01
_SIZE = 900
_LOW, _HIGH = np.array([84, 28]), np.array([_SIZE - 36, _SIZE - 72])  # the corners of the axes
_INK: Colour = (60, 60, 60)
_GRID: Colour = (234, 234, 234)
_TRUTH: Colour = (175, 175, 175)
_ESTIMATE: Colour = (200, 120, 30)
_MARKS: dict[str, Colour] = {
    "start": _ESTIMATE,
    "uncertain": (0, 160, 245),
    "bridged": (50, 60, 230),
    "loop": (70, 160, 40),
}


def route_of(run: Run, truth: Array, sequence: Sequence, caption: str) -> Image:
    """The trajectory over the (N, 4, 4) true poses, of which there may be none."""
    positions = run.poses[:, :3, 3]
    statuses = [row.status for row in run.statistics]
    is_uncertain = np.array([status is FrameStatus.UNCERTAIN for status in statuses])
    is_bridged = np.array([status.is_bridged for status in statuses])
    marks = {"uncertain": positions[is_uncertain], "bridged": positions[is_bridged & ~is_uncertain]}
    rows = np.searchsorted(run.frames, [(loop.frame, loop.returns_to) for loop in run.loops])
    title = f"{sequence.title}, frames {run.frames[0]}-{run.frames[-1]}"
    loops = positions[rows].reshape(-1, 2, 3)
    return draw_route(positions, truth[:, :3, 3], marks, loops, title, caption)


def panel_of(seen: Reprojection, image: Image, sequence: Sequence, remark: str) -> Image:
    title = f"Frame {seen.frame}: {remark}"
    return draw_panel(image, seen.detected, seen.reprojected, seen.inliers, title, sequence.title)


def overlays_of(tracked: Iterable[TrackedFrame], run: Run, sequence: Sequence) -> Iterator[Image]:
    """Yield an overlay for each frame. A frame that cannot be read is drawn black."""
    black = np.zeros_like(sequence.picture(run.worst[0].frame))
    for row, seen, _ in tracked:
        readable = row.status not in (FrameStatus.MISSING, FrameStatus.CORRUPT)
        image = sequence.picture(row.frame) if readable else black
        yield panel_of(seen, image, sequence, row.status)


def frame_rate_of(run: Run, sequence: Sequence) -> float:
    """The recording's frame rate, rounded and limited to what a video can have."""
    times = [time for time in map(sequence.time, run.frames) if time is not None]
    period = float(np.median(np.diff(times))) if len(times) > 1 else 0
    return min(max(round(1 / period), 1), 120) if period > 0 else _USUAL_FRAME_RATE


@dataclass(frozen=True)
class _Map:
    centre: Array
    px_per_m: float

    def pixels(self, places: Array) -> Array:
        return (_LOW + _HIGH) / 2 + (places - self.centre) * (1, -1) * self.px_per_m


def draw_route(
    estimate: Array, truth: Array, marks: dict[str, Array], loops: Array, title: str, caption: str
) -> Image:
    """Plot (N, 3) positions over the true ones, with rings on the frames that are not measured.

    ``loops`` (M, 2, 3) has both ends of each loop. It may be empty, as may ``truth``.
    """
    view, across, up = _VIEWS[tuple(widest_plane(estimate))]
    axes = np.array([_DIRECTIONS[across], _DIRECTIONS[up]]).T
    estimate, truth = estimate @ axes, truth @ axes
    places = np.vstack([estimate, truth])
    extent = 1.1 * max(np.ptp(places, axis=0).max(), _SMALLEST_EXTENT_M)
    chart = _Map((places.min(axis=0) + places.max(axis=0)) / 2, (_HIGH - _LOW).min() / extent)
    canvas = np.full((_SIZE, _SIZE, 3), 255, np.uint8)
    _draw_axes(canvas, chart, extent, across, up)
    heading, legend = Strip(_SIZE), Strip(_SIZE)
    heading.write(f"{title}, {view}", large=True)
    for places, name, colour, width in (
        (truth, "ground truth", _TRUTH, 5),
        (estimate, "estimate", _ESTIMATE, 2),
    ):
        if len(places):
            path, mark = chart.pixels(places), legend.place_for_mark()
            drawing.lines(canvas, path[:-1], path[1:], colour, width)
            dash = np.array([5, 0])
            drawing.lines(legend.image, mark - dash, mark + dash, colour, width)
            legend.write(name)
    ends = chart.pixels(loops @ axes)
    drawing.lines(canvas, ends[:, 0], ends[:, 1], _MARKS["loop"], 2)
    rings = {"start": estimate[:1], **{name: one @ axes for name, one in marks.items()}}
    for name, places in (rings | {"loop": (loops @ axes).reshape(-1, 2)}).items():
        if len(places):
            radius = 6 if name == "loop" else 3
            drawing.rings(canvas, chart.pixels(places), radius, _MARKS[name], 2)
            drawing.rings(legend.image, legend.place_for_mark(), 3, _MARKS[name], 2)
            legend.write(name)
    legend.write_right(caption)
    return np.vstack([heading.image, canvas, legend.image])


def _draw_axes(canvas: Image, chart: _Map, extent: float, across: str, up: str) -> None:
    (left, top), (right, bottom) = _LOW.tolist(), _HIGH.tolist()
    for value in _ticks(chart.centre[0], extent):
        x = round(chart.pixels(np.array([value, 0]))[0])
        if left <= x <= right:
            cv2.line(canvas, (x, top), (x, bottom), _GRID)
            _write(canvas, f"{value:g}", x, bottom + 22, 0.5)
    for value in _ticks(chart.centre[1], extent):
        y = round(chart.pixels(np.array([0, value]))[1])
        if top <= y <= bottom:
            cv2.line(canvas, (left, y), (right, y), _GRID)
            _write(canvas, f"{value:g}", left - 8, y + 5, 1.0)
    cv2.rectangle(canvas, (left, top), (right, bottom), _INK)
    _write(canvas, f"{across} the start (m)", (left + right) // 2, bottom + 52, 0.5)
    sideways = np.rot90(canvas[:, :36], -1).copy()
    _write(sideways, f"{up} the start (m)", _SIZE - (top + bottom) // 2, 26, 0.5)
    canvas[:, :36] = np.rot90(sideways)


def _ticks(centre: float, extent: float) -> Array:
    """Round numbers that cover the extent in at most ten steps."""
    decade = 10 ** math.floor(math.log10(extent / 10))
    step = next(decade * factor for factor in (1, 2, 5, 10) if 10 * decade * factor >= extent)
    return (round(centre / step) + np.arange(-6.0, 7.0)) * step


def _write(canvas: Image, text: str, x: int, y: int, share_before_x: float) -> None:
    font = cv2.FONT_HERSHEY_SIMPLEX
    width = cv2.getTextSize(text, font, 0.5, 1)[0][0]
    cv2.putText(
        canvas, text, (x - round(width * share_before_x), y), font, 0.5, _INK, 1, cv2.LINE_AA
    )
