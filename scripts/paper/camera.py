"""The paper's two figures on SO(3)×R³: convergence of the camera's pose, and the overlay."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import posevi
from posevi.datasets import Sequence, open_sequence
from posevi.datasets.demo.drive import DemoDrive
from posevi.geometry import Array, Camera
from posevi.locating.reference import correspond
from posevi.render.drawing import Image
from posevi.render.figures import label, new_figure
from posevi.render.overlay import draw_overlay
from scripts.paper import points as paper_points
from scripts.paper.wahba_figures import Report

PAPER_STEPS, LONG_RUN = 5000, 100_000
POINTS, DEMO_FRAME = 516, 10
CURVES = 3


class Scene(NamedTuple):
    """Correspondences without outliers, in a world whose origin is the camera."""

    name: str
    points3d: Array
    points2d: Array
    camera: Camera
    image: Image

    def refine(self, solver: str | posevi.Plain, steps: int | None) -> posevi.PoseResult:
        problem = self.points3d, self.points2d, self.camera, paper_points.START
        return posevi.refine_pose(*problem, solver=solver, max_iterations=steps, record=True)


def paper_scene(folder: Path, kitti: Path | None) -> Scene:
    points3d, points2d, K = paper_points.load(folder)
    if kitti is None:
        image = np.full((376, 1241), 70, np.uint8)
    else:
        image = open_sequence(kitti, "00").picture(0)
    return Scene(
        f"the paper's {len(points3d)} points", points3d, points2d, Camera.from_opencv(K), image
    )


def demo_scene() -> Scene:
    """As many of a demo frame's inliers as the paper has points."""
    sequence = Sequence(DemoDrive(), None)
    matches, camera = correspond(sequence, DEMO_FRAME), sequence.rig.camera
    fit = posevi.estimate_pose(matches.points3d, matches.points2d, camera)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(fit.inliers))[:POINTS]
    points3d = fit.cam_from_world.apply(matches.points3d[chosen])
    name = f"{len(chosen)} points of the demo drive"
    return Scene(name, points3d, matches.points2d[chosen], camera, sequence.picture(DEMO_FRAME))


def convergence(scene: Scene, report: Report) -> Figure:
    figure = new_figure(6.5, 3.6)
    axes = figure.subplots()
    runs = {
        "ELGVI as printed, run on": scene.refine(posevi.Plain(), LONG_RUN),
        f"ELGVI as printed, {PAPER_STEPS} steps": scene.refine(posevi.Plain(), PAPER_STEPS),
        "ELGVI with a metric and restarts": scene.refine("elgvi", None),
    }
    for (name, run), colour in zip(runs.items(), ("0.7", "C0", "C1"), strict=True):
        axes.loglog(np.arange(1, len(run.history) + 1), run.history, colour, lw=1.0, label=name)
        error = run.cam_from_world
        report(
            f"{name}: {run.status} after {run.iterations} steps; RMS {run.history[0]:.0f} to "
            f"{run.rms_px:.2g} px; {100 * np.linalg.norm(error.translation):.2g} cm and "
            f"{error.angle_deg:.2g} deg off"
        )
    label(axes, f"SO(3)×R³, {scene.name}", "k + 1", "RMS reprojection error (px)")
    axes.legend(frameon=False, fontsize=8)
    return figure


def overlay(scene: Scene) -> Image:
    found = scene.refine(posevi.Plain(), PAPER_STEPS).cam_from_world
    before, after = (
        scene.camera.project(pose.apply(scene.points3d)) for pose in (paper_points.START, found)
    )
    titles = "Initial guess", f"After {PAPER_STEPS} steps of ELGVI as printed"
    everything = np.ones(len(before), np.bool_)
    return draw_overlay(
        scene.image, scene.points2d, before, after, everything, titles=titles, caption=scene.name
    )
