"""How bundle adjustment's time and memory grow with the problem. Needs pycolmap.

python -m scripts.benchmarks.bundle_scaling [--most 1e6] [--ceres-most 1e5]
"""

import argparse
import time
import tracemalloc

from posevi.bundle import warm_up
from scripts.benchmarks.bundle_peers import adjuster, by_ceres, by_posevi
from scripts.benchmarks.bundle_scenes import Scene, chain, object_scan

VIEWS = {100_000: 200, 1_000_000: 1_000, 10_000_000: 5_000}  # for each number of observations
TRACK = 6


def measure(name: str, scene: Scene, with_ceres: bool) -> None:
    rows, (ours, seconds, result), adjust = len(scene.view), by_posevi(scene), adjuster(scene)
    started = time.perf_counter()
    adjust()
    all_cores_s = time.perf_counter() - started
    tracemalloc.start()  # This traces NumPy's arrays. The kernels allocate nothing.
    adjust(max_iterations=6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ceres = "not run"
    for iterations in (2, 3, 4, 6, 9, 14) if with_ceres else ():
        theirs, ceres_s = by_ceres(scene, iterations)
        close = theirs.cost() <= ours.cost() * (1 + 1e-4)
        ceres = f"{'' if close else 'over '}{ceres_s:.1f} s ({iterations})"
        if close:
            break
    print(
        f"| {name} | {len(scene.centres):,} | {rows:,} | {result.iterations} | {seconds:.2f} s "
        f"| {all_cores_s:.2f} s | {1e9 * seconds / result.iterations / rows:.0f} ns "
        f"| {peak / rows:.0f} | {ceres} |" + ("" if result.ok else f" {result.status}"),
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--most", type=float, default=1e6, help="observations; up to 1e7")
    parser.add_argument("--ceres-most", type=float, default=1e5, help="the same limit for Ceres")
    options = parser.parse_args()
    warm_up()
    times = "one thread | all cores | per observation and step"
    print(f"| shape | views | observations | steps | {times} | bytes per observation | Ceres |")
    print("| --- " * 9 + "|")
    for name, make in (("drive", chain), ("collection", object_scan)):
        for rows, views in VIEWS.items():
            if rows <= options.most:
                scene = make(views, int(1.04 * rows / TRACK), TRACK)
                measure(name, scene, rows <= options.ceres_most)


if __name__ == "__main__":
    main()
