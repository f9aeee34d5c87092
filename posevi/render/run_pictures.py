"""The pictures of an odometry run."""

from collections.abc import Iterable, Iterator

import numpy as np

from posevi.datasets import Sequence
from posevi.geometry import Array
from posevi.odometry.run import Reprojection, Run
from posevi.odometry.tracker import FrameStatus, Step
from posevi.render.drawing import Image
from posevi.render.overlay import draw_panel
from posevi.render.route import draw_route


def title_of(sequence: Sequence, prefix: str = "Sequence") -> str:
    if sequence.source == "demo":
        return "Demo drive (rendered, not KITTI)"
    return f"{prefix} {sequence.name}"


def route_of(run: Run, truth: Array, sequence: Sequence, caption: str) -> Image:
    """The trajectory over the (N, 4, 4) true poses, of which there may be none."""
    positions = run.poses[:, :3, 3]
    bridged = positions[[row.status.is_bridged for row in run.statistics]]
    title = f"{title_of(sequence)}, frames {run.frames[0]}-{run.frames[-1]}, from above"
    return draw_route(positions, truth[:, :3, 3], bridged, title, caption)


def panel_of(seen: Reprojection, image: Image, sequence: Sequence, remark: str) -> Image:
    title = f"Frame {seen.frame}: {remark}"
    return draw_panel(
        image, seen.detected, seen.reprojected, seen.inliers, title, title_of(sequence)
    )


def overlays_of(steps: Iterable[Step], run: Run, sequence: Sequence) -> Iterator[Image]:
    """One for each step. A frame that cannot be read is black."""
    black = np.zeros_like(sequence.picture(run.worst[0].frame))
    for step in steps:
        readable = step.status not in (FrameStatus.MISSING, FrameStatus.CORRUPT)
        image = sequence.picture(step.frame) if readable else black
        seen = Reprojection.of(step, sequence.camera)
        yield panel_of(seen, image, sequence, step.status)
