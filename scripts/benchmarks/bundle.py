"""Bundle adjustment beside Ceres, or beside its controls. Needs pycolmap.

python -m scripts.benchmarks.bundle [--controls] [BAL_FILE ...]
"""

import argparse
import statistics
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from posevi.bundle import integrator, warm_up
from posevi.bundle.leg import Step, leg
from posevi.bundle.metric.kinetic import KineticMetric
from posevi.formats.bal import read_bal
from posevi.geometry import so3
from scripts.benchmarks.bundle_peers import by_ceres, by_posevi, by_scipy, with_poses
from scripts.benchmarks.bundle_scenes import SHAPES, Shot

CLOSE = 1e-4  # the share of the least cost that a solver may leave
ROUNDS = 5
MOST_STEPS = 500
SCIPY_PATIENCE_S = 5.0


def read_shot(path: Path) -> Shot:
    """A BAL file, less its distortion and the observations behind their cameras."""
    given = read_bal(path)
    focals = np.array([camera.K[0, 0] for camera in given.cameras])
    shot = Shot(focals, focals, focals, given.points3d, given.view, given.point, given.points2d)
    shot = with_poses(shot, np.array([p.matrix for p in given.cam_from_world]), given.points3d)
    return shot.keeping(shot.in_cameras()[:, 2] > 1e-3)


def pose_gap(shot: Shot, reference: Shot) -> float:
    """The RMS distance of the centres after the best similarity, as a share of their spread."""
    own, other = (s.centres - s.centres.mean(axis=0) for s in (shot, reference))
    turned = own @ so3.nearest(other.T @ own).T
    fitted = turned * np.sum(turned * other) / np.sum(turned * turned)
    return float(np.linalg.norm(fitted - other) / np.linalg.norm(other))


def beside_ceres(shots: dict[str, Shot]) -> None:
    """posevi stops by itself. Ceres is given just the iterations that it needs."""
    print("| problem | views | points | rows | Ceres | posevi | ratio | excess | poses | Ceres's |")
    print("| --- " * 10 + "|")
    ratios = []
    for name, shot in shots.items():
        ours, _, result = by_posevi(shot)
        least = by_posevi(shot, tolerance=1e-10)[0].cost()
        trials = ((n, by_ceres(shot, n)[0]) for n in (*range(1, 13), 15, 20, 30, 50, 100))
        needed, theirs = next((t for t in trials if t[1].cost() <= least * (1 + CLOSE)), (100, shot))
        settled = by_ceres(shot, 5 * needed)[0]
        least = min(least, settled.cost())
        turns = [(by_ceres(shot, needed)[1], by_posevi(shot)[1]) for _ in range(ROUNDS)]
        ceres_s, posevi_s = np.median(turns, axis=0)
        ratios.append(ceres_s / posevi_s)
        print(
            f"| {name} | {len(shot.centres)} | {len(shot.points3d):,} | {len(shot.view):,} "
            f"| {1e3 * ceres_s:,.0f} ms ({needed}) | {1e3 * posevi_s:.1f} ms ({result.iterations}) "
            f"| {ratios[-1]:.1f}× | {ours.cost() / least - 1:.0e} "
            f"| {pose_gap(ours, settled):.0e} | {pose_gap(theirs, settled):.0e} |",
            flush=True,
        )
    print(f"Geometric mean {statistics.geometric_mean(ratios):.1f}× (target: 2×, and each 1×)")


def without_momentum(problem: Any, metric: Any, here: Any) -> Iterator[Step]:
    """A leg that starts from rest at every step: gradient descent in the same metric."""
    while True:
        step = next(leg(problem, metric, here))
        here = step.end
        yield step


def steps_needed(shot: Shot, target: float, light: bool, momentum: bool) -> str:
    class Reached(Exception):
        pass

    def watch(step: int, loss_px: float) -> None:
        if loss_px**2 * len(shot.view) <= target:
            raise Reached(step)

    with ExitStack() as changes:
        if light:
            changes.enter_context(patch.object(KineticMetric, "affords_full", lambda *_: False))
        if not momentum:
            changes.enter_context(patch.object(integrator, "leg", without_momentum))
        try:
            by_posevi(shot, max_iterations=MOST_STEPS, tolerance=1e-12, progress=watch)
        except Reached as reached:
            return str(reached)
    return f"over {MOST_STEPS}"


def beside_controls(shots: dict[str, Shot]) -> None:
    """The steps to come close to the least cost; and SciPy's time, or where it had got to."""
    print("| problem | default | no momentum | light | light, no momentum | SciPy | posevi |")
    print("| --- " * 7 + "|")
    for name, shot in shots.items():
        least = by_posevi(shot, tolerance=1e-10)[0].cost()
        target, seconds = least * (1 + CLOSE), by_posevi(shot)[1]
        steps = [steps_needed(shot, target, a, b) for a in (False, True) for b in (True, False)]
        cost, scipy_s = by_scipy(shot, target, SCIPY_PATIENCE_S)
        scipy = f"{scipy_s:.1f} s" + ("" if cost <= target else f", {cost / least - 1:.0e} left")
        print(f"| {name} | {' | '.join(steps)} | {scipy} | {seconds:.3f} s |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, help="problems beside the generated ones")
    parser.add_argument("--controls", action="store_true", help="no momentum, and SciPy")
    options = parser.parse_args()
    shots = {path.stem: read_shot(path) for path in options.files}
    shots |= {name: make() for name, make in SHAPES.items()}
    warm_up()
    (beside_controls if options.controls else beside_ceres)(shots)


if __name__ == "__main__":
    main()
