"""From an empty cache to the first pose, by posevi's way through Numba and by the ordinary one.

python -m scripts.benchmarks.compiling
"""

import os
import subprocess
import sys
import tempfile

PROGRAM = """
import sys, time, timeit
if sys.argv[1] == "ordinary":
    sys.modules["posevi.runtime.numba_internals"] = None  # so that importing it fails
import numpy as np, posevi

camera = posevi.Camera.from_opencv([[800, 0, 640], [0, 800, 360], [0, 0, 1]])
random = np.random.default_rng(0)
points3d = random.uniform(-2, 2, (100, 3))
points2d = camera.project(points3d + [0.5, 0, 8]) + random.normal(0, 0.5, (100, 2))
points2d[:30] = points2d[:30][::-1]
solve = lambda: posevi.estimate_pose(points3d, points2d, camera)
assert solve().ok
first = time.process_time()
later = timeit.repeat(solve, number=1, repeat=2000)
print(first, min(later))
"""


def measure(way: str) -> tuple[float, float]:
    """CPU seconds until the first pose, and the seconds of the fastest later one."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "POSEVI_CACHE": cache, "POSEVI_QUIET": "1"}
        command = [sys.executable, "-W", "ignore", "-c", PROGRAM, way]
        first, later = map(float, subprocess.check_output(command, env=environment).split())
    return first, later


def main() -> None:
    print(f"{'way':10}{'first pose':>12}{'later poses':>14}")
    for way in ("posevi's", "ordinary"):
        first, later = measure(way)
        print(f"{way:10}{first:10.1f} s{later * 1e6:11.0f} µs", flush=True)


if __name__ == "__main__":
    main()
