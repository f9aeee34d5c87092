"""The pictures of an odometry run."""

from collections.abc import Iterable, Iterator

import numpy as np

from posevi.datasets import Sequence
from posevi.geometry import Array
from posevi.odometry.run import Reprojection, Run, TrackedFrame
from posevi.odometry.steps import FrameStatus
from posevi.render.drawing import Image
from posevi.render.overlay import draw_panel
from posevi.render.route import draw_route

_USUAL_FRAME_RATE = 10


def route_of(run: Run, truth: Array, sequence: Sequence, caption: str) -> Image:
    """The trajectory over the (N, 4, 4) true poses, of which there may be none."""
    positions = run.poses[:, :3, 3]
    bridged = positions[[row.status.is_bridged for row in run.statistics]]
    title = f"{sequence.title}, frames {run.frames[0]}-{run.frames[-1]}"
    return draw_route(positions, truth[:, :3, 3], bridged, title, caption)


def panel_of(seen: Reprojection, image: Image, sequence: Sequence, remark: str) -> Image:
    title = f"Frame {seen.frame}: {remark}"
    return draw_panel(image, seen.detected, seen.reprojected, seen.inliers, title, sequence.title)


def overlays_of(tracked: Iterable[TrackedFrame], run: Run, sequence: Sequence) -> Iterator[Image]:
    """One for each frame. One that cannot be read is black."""
    black = np.zeros_like(sequence.picture(run.worst[0].frame))
    for row, seen, _ in tracked:
        readable = row.status not in (FrameStatus.MISSING, FrameStatus.CORRUPT)
        image = sequence.picture(row.frame) if readable else black
        yield panel_of(seen, image, sequence, row.status)


def frame_rate_of(run: Run, sequence: Sequence) -> float:
    """The camera's own, as far as a video can have it."""
    times = [time for time in map(sequence.time, run.frames) if time is not None]
    period = float(np.median(np.diff(times))) if len(times) > 1 else 0
    return min(max(round(1 / period), 1), 120) if period > 0 else _USUAL_FRAME_RATE
