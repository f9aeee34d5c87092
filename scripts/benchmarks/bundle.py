"""Compare bundle adjustment with Ceres, or with SciPy and itself without momentum. Needs pycolmap.

python -m scripts.benchmarks.bundle [--controls] [BAL_FILE ...]
"""

import argparse
import math
import statistics
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from posevi.bundle import integrator, warm_up
from posevi.bundle.integrator import SCHEDULE, CycleStep, cycle
from posevi.bundle.metric.kinetic import KineticMetric
from posevi.formats.bal import read_bal
from posevi.geometry import so3
from scripts.benchmarks.bundle_peers import by_ceres, by_posevi, by_scipy, with_poses
from scripts.benchmarks.bundle_scenes import SHAPES, Scene

CLOSE = 1e-4  # A solver must come within this fraction of the minimum cost.
ROUNDS = 5
MAX_STEPS = 500
SCIPY_PATIENCE_S = 5.0


def read_scene(path: Path) -> Scene:
    """A BAL file, without its distortion and without the observations behind their cameras."""
    given = read_bal(path)
    focals = np.array([camera.K[0, 0] for camera in given.cameras])
    scene = Scene(focals, focals, focals, given.points3d, given.view, given.point, given.points2d)
    scene = with_poses(scene, np.array([p.matrix for p in given.cam_from_world]), given.points3d)
    return scene.keeping(scene.in_cameras()[:, 2] > 1e-3)


def pose_gap(scene: Scene, reference: Scene) -> float:
    """The RMS distance of the centres after the best similarity, relative to their spread."""
    own, other = (s.centres - s.centres.mean(axis=0) for s in (scene, reference))
    turned = own @ so3.nearest(other.T @ own).T
    fitted = turned * np.sum(turned * other) / np.sum(turned * turned)
    return float(np.linalg.norm(fitted - other) / np.linalg.norm(other))


def compare_with_ceres(scenes: dict[str, Scene]) -> None:
    """posevi stops by itself. Ceres is given just the iterations that it needs."""
    print("| problem | views | points | obs. | Ceres | posevi | ratio | excess | poses | Ceres's |")
    print("| --- " * 10 + "|")
    ratios = []
    for name, scene in scenes.items():
        ours, _, result = by_posevi(scene)
        least = by_posevi(scene, tolerance=1e-10)[0].cost()
        trials = ((n, by_ceres(scene, n)[0]) for n in (*range(1, 13), 15, 20, 30, 50, 100))
        needed, theirs = next(
            (t for t in trials if t[1].cost() <= least * (1 + CLOSE)), (100, scene)
        )
        settled = by_ceres(scene, 5 * needed)[0]
        least = min(least, settled.cost())
        timings = [(by_ceres(scene, needed)[1], by_posevi(scene)[1]) for _ in range(ROUNDS)]
        ceres_s, posevi_s = np.median(timings, axis=0)
        ratios.append(ceres_s / posevi_s)
        print(
            f"| {name} | {len(scene.centres)} | {len(scene.points3d):,} | {len(scene.view):,} "
            f"| {1e3 * ceres_s:,.1f} ms ({needed}) | {1e3 * posevi_s:.1f} ms ({result.iterations}) "
            f"| {ratios[-1]:.1f}× | {ours.cost() / least - 1:.0e} "
            f"| {pose_gap(ours, settled):.0e} | {pose_gap(theirs, settled):.0e} |",
            flush=True,
        )
    print(f"Geometric mean {statistics.geometric_mean(ratios):.1f}× (target: 2×, and each 1×)")


def without_momentum(problem: Any, metric: Any, here: Any) -> Iterator[CycleStep]:
    """A cycle that restarts at every step: gradient descent in the same metric."""
    while True:
        step = next(cycle(problem, metric, here))
        here = step.end
        yield step


def steps_needed(scene: Scene, target: float, *changes: Any, loss: str = "squared") -> float:
    """The steps until the mean loss reaches ``target``, with ``changes`` patched in."""

    class Reached(Exception):
        pass

    def watch(step: int, loss_px: float) -> None:
        if loss_px**2 <= target:
            raise Reached(step)

    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(change)
        try:
            by_posevi(scene, loss=loss, max_iterations=MAX_STEPS, tolerance=1e-12, progress=watch)
        except Reached as reached:
            return reached.args[0]
    return math.inf


def compare_with_controls(scenes: dict[str, Scene]) -> None:
    """Print the steps with and without momentum, and SciPy's time or its remaining excess cost."""
    gauss_seidel = patch.object(KineticMetric, "can_afford_full", lambda *_: False)
    at_rest = patch.object(integrator, "cycle", without_momentum)
    # Without momentum, the longest stable step is often the best one.
    longer = patch("posevi.bundle.integrator.SCHEDULE", SCHEDULE._replace(C=1.9 * SCHEDULE.C))
    print("| problem | default | Huber loss | Gauss-Seidel metric | SciPy | posevi |")
    print("| --- " * 6 + "|")
    for name, scene in scenes.items():
        targets = {
            loss: by_posevi(scene, loss=loss, tolerance=1e-8)[2].history[-1] ** 2 * (1 + CLOSE)
            for loss in ("squared", "huber")
        }
        cells = []
        for loss, *changes in (("squared",), ("huber",), ("squared", gauss_seidel)):
            moving, *resting = (
                steps_needed(scene, targets[loss], *changes, *more, loss=loss)
                for more in ((), (at_rest,), (at_rest, longer))
            )
            cells.append(f"{moving} / {min(resting)}".replace("inf", f">{MAX_STEPS}"))
        target = targets["squared"] * len(scene.view)
        cost, scipy_s = by_scipy(scene, target, SCIPY_PATIENCE_S)
        left = "" if cost <= target else f", {cost / target * (1 + CLOSE) - 1:.0e} left"
        times = f"{scipy_s:.1f} s{left} | {by_posevi(scene)[1]:.3f} s"
        print(f"| {name} | {' | '.join(cells)} | {times} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "files", nargs="*", type=Path, help="BAL files to add to the generated scenes"
    )
    parser.add_argument("--controls", action="store_true", help="no momentum, and SciPy")
    options = parser.parse_args()
    scenes = {path.stem: read_scene(path) for path in options.files}
    scenes |= {name: make() for name, make in SHAPES.items()}
    warm_up()
    (compare_with_controls if options.controls else compare_with_ceres)(scenes)


if __name__ == "__main__":
    main()
