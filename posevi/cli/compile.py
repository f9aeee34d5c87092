"""``posevi compile``: fill the cache, so that no later call has to wait."""

import os
import pkgutil
import time
from contextlib import closing

import numpy as np

import posevi
from posevi.cli import console, options
from posevi.runtime.storage import cache_folder, preferred_cache
from posevi.runtime.workers import core_count, run_locally

# What each function compiles, the slowest first. Between them they call every kernel.
WARM_UPS = {
    "the pose solver": "posevi.cli.compile:solve_for_every_lens",
    "bundle adjustment": "posevi.bundle:warm_up",
    "unknown focal lengths": "posevi.pnp.focal:warm_up",
    "camera rigs": "posevi.pnp.rig:warm_up",
    "printed targets": "posevi.vision.targets:warm_up",
    "tracking and odometry": "posevi.odometry:warm_up",
}


def compile(as_json: options.Json = False) -> None:
    """Compile everything now, as a container's build would, instead of on first use.

    The machine code goes to POSEVI_CACHE, by default to your cache folder. It suits this model of
    processor; on another, posevi compiles again.

    Examples:
      posevi compile
      POSEVI_CACHE=/opt/posevi posevi compile
    """
    started, cache = time.perf_counter(), cache_folder("kernels").parent
    if cache != preferred_cache():
        console.warn(f"{preferred_cache() or 'The usual cache'} cannot be written. Using {cache}.")
    console.note("Compiling whatever the cache lacks. From nothing, that takes about a minute.")
    jobs = min(core_count(), len(WARM_UPS))
    with closing(run_locally(_warm_up, list(WARM_UPS), jobs)) as outcomes:
        for part, failure in outcomes:
            if failure:
                raise failure
            console.note(f"Ready: {part}.")
    seconds = time.perf_counter() - started
    if as_json:
        console.print_json({"cache": cache, "seconds": seconds})
    else:
        console.say(f"All kernels are in {cache}, after {seconds:.0f} s.")


def _warm_up(part: str) -> None:
    os.environ["POSEVI_QUIET"] = "1"  # for this worker, since the command has said it
    pkgutil.resolve_name(WARM_UPS[part])()


def solve_for_every_lens() -> None:
    points3d = np.random.default_rng(0).uniform((-2, -2, 6), (2, 2, 10), (30, 3))
    for dist in (None, [0.1, 0, 0, 0]):
        camera = posevi.Camera.from_opencv([[800, 0, 640], [0, 800, 360], [0, 0, 1]], dist)
        points2d = camera.project(points3d)
        camera.rays(points2d)
        posevi.estimate_pose(points3d, points2d, camera)
