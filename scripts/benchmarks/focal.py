"""Pose and focal length beside pycolmap: success, error and time.

python -m scripts.benchmarks.focal [--matches DIR]

DIR holds real matches, as docs/method/unknown-focal.md describes; the generated problems need
nothing. Needs the ``dev`` extra. Contenders take turns on each problem, and times are CPU times.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pycolmap

import posevi
from posevi import Camera, Pose
from posevi.geometry import Array, so3
from posevi.pnp.focal import warm_up


@dataclass(frozen=True)
class Problem:
    xyz: Array
    uv: Array
    camera: Camera  # the true one
    truth: Pose | None  # None if the photograph is of another scene

    def first_camera(self, factor: float = 1.0) -> Camera:
        """COLMAP's guess, 1.2 times the image's longer side, times ``factor``."""
        K = self.camera.K.copy()
        K[:2, :2] *= factor * 2.4 * K[:2, 2].max() / K[0, 0]
        return replace(self.camera, K=K)

    def errors(self, pose: Pose, focal: float) -> tuple[float, float, float]:
        """Degrees, the position in percent of the distance, and the focal length in percent."""
        if self.truth is None:
            return np.inf, np.inf, np.inf
        off = pose @ self.truth.inverse()
        distance = np.median(np.linalg.norm(self.truth.apply(self.xyz), axis=1))
        shift = 100 * np.linalg.norm(off.translation) / distance
        return off.angle_deg, shift, 100 * abs(focal / self.camera.K[0, 0] - 1)


Answer = tuple[bool, Pose, float]  # whether it is offered as right, the pose, the focal length
Contender = Callable[[Problem], Callable[[], Answer]]  # prepares outside the timed call


def ours(problem: Problem, factor: float = 1.0) -> Callable[[], Answer]:
    camera = problem.first_camera(factor)

    def call() -> Answer:
        result = posevi.estimate_pose(problem.xyz, problem.uv, camera, estimate_focal=True)
        return result.ok, result.cam_from_world, result.camera.K[0, 0]

    return call


def colmap(problem: Problem, **ransac: float) -> Callable[[], Answer]:
    """With square pixels, so that it too has one focal length to find."""
    (fx, _, cx), (_, fy, cy), _ = problem.first_camera().K
    uv, radial = (problem.uv - [cx, cy]) * [1, fx / fy], [*problem.camera.dist, 0, 0][:2]
    camera = pycolmap.Camera(model="RADIAL", width=1, height=1, params=[fx, 0, 0, *radial])
    search = {"estimate_focal_length": True, "ransac": {"random_seed": 0, **ransac}}
    options = (
        pycolmap.AbsolutePoseEstimationOptions(search),
        pycolmap.AbsolutePoseRefinementOptions(refine_focal_length=True),
    )

    def call() -> Answer:
        found = pycolmap.estimate_and_refine_absolute_pose(uv, problem.xyz, camera, *options)
        if found is None:
            return False, Pose.identity(), fx
        pose = Pose.from_matrix(found["cam_from_world"].matrix())
        return True, pose, found.get("camera", camera).focal_length

    return call


CONTENDERS: dict[str, Contender] = {
    "posevi": ours,
    "posevi, first focal length ×4": partial(ours, factor=4.0),
    "posevi, first focal length ÷4": partial(ours, factor=0.25),
    "pycolmap, defaults": colmap,
    "pycolmap, tuned": partial(colmap, max_error=4.0, confidence=0.999, min_num_trials=10),
}


def real_problems(folder: Path) -> Iterator[Problem]:
    for file in sorted(folder.glob("*.npz")):
        scene = dict(np.load(file))
        for index, matrix in enumerate(scene["cam_from_world"]):
            own = scene["problem"] == index
            xyz, uv = (scene[key][own].astype(float) for key in ("points3d", "points2d"))
            camera = Camera.from_opencv(scene["K"][index], scene["dist"][index])
            truth = None if np.isnan(matrix).any() else Pose.from_matrix(matrix)
            yield Problem(xyz, uv, camera, truth)


def generated(count: int, outliers: float, flat: bool, seed: int) -> Problem:
    """A 1280×720 view of a cloud, or of a floor from 30° above, with a pixel of noise."""
    rng = np.random.default_rng(seed)
    focal = 600 * 4 ** rng.random()
    camera = Camera.from_opencv([[focal, 0, 640], [0, focal, 360], [0, 0, 1]])
    uv = rng.uniform((0, 180 * flat), (1280, 720), (count, 2))
    rays = camera.unproject(uv)
    depths = 5 / (rays @ [0, 0.866, 0.5]) if flat else rng.uniform(5, 15, count)
    uv += rng.normal(0, 1, uv.shape)
    wrong = rng.permutation(count) < outliers * count
    uv[wrong] = rng.uniform(0, (1280, 720), (wrong.sum(), 2))
    truth = Pose(so3.exp(rng.normal(0, 1, 3)), rng.normal(0, 1, 3))
    return Problem(truth.inverse().apply(rays * depths[:, None]), uv, camera, truth)


def run(problems: list[Problem], names: list[str]) -> dict[str, Array]:
    """For each contender, a row a problem: offered, the three errors, milliseconds."""
    rows: dict[str, list[list[float]]] = {name: [] for name in names}
    for problem in problems:
        for name in names:
            call = CONTENDERS[name](problem)
            started = time.process_time()
            offered, pose, focal = call()
            elapsed = time.process_time() - started
            rows[name].append([offered, *problem.errors(pose, focal), 1e3 * elapsed])
    return {name: np.array(each) for name, each in rows.items()}


def is_right(rows: Array) -> Array:
    return (rows[:, 0] > 0) & (rows[:, 1:4] < (2, 5, 5)).all(axis=1)


def is_wrong(rows: Array) -> Array:
    return (rows[:, 0] > 0) & (rows[:, 1:4] > (5, 15, 15)).any(axis=1)


def report_real(folder: Path) -> None:
    problems = list(real_problems(folder))
    results = run(problems, list(CONTENDERS))
    solvable = np.array([problem.truth is not None for problem in problems])
    common = np.all([is_right(rows) for rows in results.values()], axis=0)
    print(f"\nReal matches: {solvable.sum()} problems, and {(~solvable).sum()} of another scene.")
    print(f"Errors are medians over the {common.sum()} that every contender gets right.\n")
    print(
        "| | right | wrong, but offered | another scene, but offered | degrees | position % "
        f"| focal % | median ms | mean ms | another scene, ms |\n|{' --- |' * 10}"
    )
    for name, rows in results.items():
        own, other = rows[solvable], rows[~solvable]
        errors = " | ".join(f"{error:.3f}" for error in np.median(rows[common, 1:4], axis=0))
        print(
            f"| {name} | {is_right(own).sum()} | {is_wrong(own).sum()} | {is_wrong(other).sum()} "
            f"| {errors} | {np.median(own[:, 4]):.1f} | {own[:, 4].mean():.1f} "
            f"| {other[:, 4].mean():.0f} |"
        )


def report_generated(repeats: int = 20) -> None:
    names = ["posevi", "pycolmap, tuned"]
    print(f"\nGenerated: right of {repeats}, median focal error in %, median ms.\n")
    print(f"| scene | points | outliers | {' | '.join(names)} |\n|{' --- |' * 5}")
    sizes = [(8, 0), (1000, 0), (1000, 0.5), (1000, 0.9), (1000, 0.95), (2500, 0.98)]
    for flat, (count, outliers) in [*product([False], sizes), *product([True], sizes[::2])]:
        results = run([generated(count, outliers, flat, seed) for seed in range(repeats)], names)
        cells = (
            f"{is_right(rows).sum()}, {np.median(rows[:, 3]):.2f}, {np.median(rows[:, 4]):.1f}"
            for rows in results.values()
        )
        print(
            f"| {'floor' if flat else 'cloud'} | {count} | {outliers:.0%} | {' | '.join(cells)} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matches", type=Path, help="the folder of real matches")
    folder = parser.parse_args().matches
    warm_up()
    if folder:
        report_real(folder)
    report_generated()


if __name__ == "__main__":
    main()
