"""The pose solver beside OpenCV and PoseLib: speed, accuracy, far starts, scaling and batches.

python -m scripts.benchmarks.pose [--points DIR] [refine robust far scaling batch]

DIR holds the paper's 516 points; without it, 516 generated ones stand in. Needs the ``dev`` extra.
Contenders take turns, and times are medians. Run it on an idle machine.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import poselib

import posevi
from posevi import Camera, Plain, Pose
from posevi.evaluation.pose_error import rms_px
from posevi.geometry import Array
from posevi.runtime.workers import core_count
from scripts.paper import points as paper_points

IMAGE_SIZE = (1241, 376)


@dataclass(frozen=True)
class Scene:
    """Points in front of a camera whose true pose is the identity."""

    xyz: Array
    uv: Array
    camera: Camera

    def spoilt(self, noise_px: float, outliers: float = 0.0, seed: int = 0) -> "Scene":
        rng = np.random.default_rng(seed)
        uv = self.uv + rng.normal(0, noise_px, self.uv.shape)
        wrong = rng.random(len(uv)) < outliers
        uv[wrong] = rng.uniform(0, IMAGE_SIZE, (wrong.sum(), 2))
        return replace(self, uv=uv)

    def rms(self, pose: Pose) -> float:
        return rms_px(self.uv, self.camera.project(pose.apply(self.xyz)))


def generated(n: int) -> Scene:
    rng = np.random.default_rng(0)
    camera = Camera.from_opencv([[718.9, 0, 607.2], [0, 718.9, 185.2], [0, 0, 1]])
    uv = rng.uniform(0, IMAGE_SIZE, (n, 2))
    return Scene(camera.unproject(uv) * rng.uniform(5, 50, (n, 1)), uv, camera)


def race(calls: dict[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Seconds for each call. A turn repeats the call for 20 ms, after one call to warm up."""
    turns: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            call()
            count, started = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - started) < 0.02:
                call()
                count += 1
            turns[name].append(elapsed / count)
    return {name: float(np.median(seconds)) for name, seconds in turns.items()}


def table(title: str, header: str, rows: Iterable[str]) -> None:
    print(f"\n{title}\n\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {row} |", flush=True)


def poselib_camera(camera: Camera) -> object:
    (fx, _, cx), (_, fy, cy), _ = camera.K
    return poselib.Camera("PINHOLE", [fx, fy, cx, cy], *IMAGE_SIZE)


def refiners(scene: Scene, start: Pose) -> dict[str, Callable[[], object]]:
    """The peers' refiners, with their arguments made ready outside the timed call."""
    xyz, uv, K, (rvec, tvec) = scene.xyz, scene.uv, scene.camera.K.copy(), start.to_opencv()
    camera, pose = poselib_camera(scene.camera), poselib.CameraPose()
    pose.R, pose.t = start.rotation, start.translation
    return {
        "RefineLM": lambda: cv2.solvePnPRefineLM(xyz, uv, K, None, rvec.copy(), tvec.copy()),
        "PoseLib": lambda: poselib.refine_absolute_pose(
            uv, xyz, pose, camera, {"loss_type": "TRIVIAL"}
        ),
    }


def pose_in(answer: object) -> Pose:
    """The pose in what any contender returns."""
    if isinstance(answer, posevi.PoseResult):
        return answer.cam_from_world
    if answer and isinstance(answer[0], poselib.CameraPose):
        return Pose(answer[0].R, answer[0].t)
    vectors = [part for part in answer if getattr(part, "shape", None) == (3, 1)]
    return Pose.from_opencv(*vectors[:2]) if len(vectors) > 1 else paper_points.START


def refine(scene: Scene) -> None:
    scene = scene.spoilt(1.0)
    ours = partial(posevi.refine_pose, scene.xyz, scene.uv, scene.camera, paper_points.START)
    calls = {str(s): partial(ours, solver=s) for s in ("elgvi", "lgvi", "lm", Plain())}
    calls |= refiners(scene, paper_points.START)
    seconds, answers = race(calls), {name: call() for name, call in calls.items()}
    table(
        "Refinement from the paper's start, 1 px noise (targets for elgvi: 15x and 4x)",
        "solver | steps | RMS px | µs | × RefineLM | × PoseLib",
        (
            f"{name} | {getattr(answer, 'iterations', '')} | {scene.rms(pose_in(answer)):.6f} "
            f"| {seconds[name] * 1e6:.0f} | {seconds['RefineLM'] / seconds[name]:.3g} "
            f"| {seconds['PoseLib'] / seconds[name]:.3g}"
            for name, answer in answers.items()
        ),
    )


def robust_solvers(scene: Scene) -> dict[str, Callable[[Array], object]]:
    """All get a threshold of 2 px, a confidence of 0.999 or more, and enough iterations."""
    xyz, K, camera = scene.xyz, scene.camera.K.copy(), poselib_camera(scene.camera)
    options = {"max_reproj_error": 2.0, "min_iterations": 10, "success_prob": 0.999}
    usac = cv2.UsacParams()
    usac.threshold, usac.confidence, usac.maxIterations = 2.0, 0.999, 10_000

    def opencv(flag: int, uv: Array) -> object:
        return cv2.solvePnPRansac(
            xyz, uv, K, None, None, None, False, 10_000, 2.0, 0.999, flags=flag
        )

    return {
        "posevi": lambda uv: posevi.estimate_pose(xyz, uv, scene.camera, threshold_px=2.0),
        "posevi, no threshold given": lambda uv: posevi.estimate_pose(xyz, uv, scene.camera),
        "PoseLib": lambda uv: poselib.estimate_absolute_pose(uv, xyz, camera, options),
        "OpenCV AP3P": partial(opencv, cv2.SOLVEPNP_AP3P),
        "OpenCV USAC": lambda uv: cv2.solvePnPRansac(xyz, uv, K.copy(), None, params=usac),
        "OpenCV SQPNP": partial(opencv, cv2.SOLVEPNP_SQPNP),
    }


def robust(scene: Scene) -> None:
    solvers, cells = robust_solvers(scene), {}
    for share in (0.2, 0.5, 0.8):
        problems = [scene.spoilt(0.5, share, seed).uv for seed in range(30)]
        calls = {name: partial(solve_all, solve, problems[:10]) for name, solve in solvers.items()}
        seconds = race(calls, rounds=3)
        for name, solve in solvers.items():
            errors = [np.linalg.norm(pose_in(a).translation) for a in solve_all(solve, problems)]
            cells.setdefault(name, []).append(
                f"{seconds[name] * 1e2:.3g} ms ({seconds[name] / seconds['posevi']:.1f}×), "
                f"{np.median(errors) * 1e3:.1f} / {max(errors) * 1e3:.1f} mm"
            )
    table(
        "RANSAC at 0.5 px noise: time (ratio to posevi; target 4x), median / worst position error",
        "solver | 20% outliers | 50% | 80%",
        (" | ".join([name, *row]) for name, row in cells.items()),
    )


def solve_all(solve: Callable[[Array], object], problems: list[Array]) -> list[object]:
    return [solve(uv) for uv in problems]


def far(scene: Scene) -> None:
    scene, rng, right, false_ok = scene.spoilt(1.0), np.random.default_rng(0), {}, 0
    ours = partial(posevi.refine_pose, scene.xyz, scene.uv, scene.camera)
    least = ours(Pose.identity()).rms_px
    for _ in range(300):
        axis, direction = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
        start = Pose.from_opencv(axis * rng.uniform(0, np.pi / 2), direction * rng.uniform(0, 10))
        result = ours(start)
        answers = {"refine_pose": result, "its first descent": () if result.reseeded else result}
        answers |= {name: call() for name, call in refiners(scene, start).items()}
        for name, answer in answers.items():
            arrived = scene.rms(pose_in(answer)) < 1.001 * least
            right[name] = right.get(name, 0) + arrived
            false_ok += getattr(answer, "ok", False) and not arrived
    table(
        f"300 starts up to 90 degrees and 10 m off; wrong poses called ok: {false_ok}",
        "solver | reach the optimum",
        (f"{name} | {count}" for name, count in right.items()),
    )


def scaling(_: Scene) -> None:
    def row(n: int) -> str:
        clean, dirty = generated(n).spoilt(0.5), generated(n).spoilt(0.5, 0.5)
        calls = {
            "refine": partial(
                posevi.refine_pose, clean.xyz, clean.uv, clean.camera, paper_points.START
            ),
            "estimate": partial(posevi.estimate_pose, dirty.xyz, dirty.uv, dirty.camera),
        }
        times = " | ".join(f"{seconds / n * 1e9:.0f}" for seconds in race(calls, 5).values())
        tracemalloc.start()  # it sees Numba's allocations too
        calls["estimate"]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return f"{n:,} | {times} | {peak / n:.0f}"

    table(
        "Scaling, with 50% outliers for estimate_pose (target: under 200 bytes a point)",
        "points | refine_pose, ns a point | estimate_pose, ns a point | bytes a point",
        map(row, (100, 1000, 10_000, 100_000, 1_000_000)),
    )


def batch(scene: Scene) -> None:
    problems = [(scene.xyz, scene.spoilt(0.5, 0.5, seed).uv) for seed in range(2000)]
    many = partial(posevi.estimate_poses, problems, scene.camera)
    calls = {
        "a loop over estimate_pose": lambda: [
            posevi.estimate_pose(*problem, scene.camera) for problem in problems
        ],
        "estimate_poses, 1 worker": partial(many, workers=1),
        f"estimate_poses, {core_count()} workers": many,
    }
    seconds = race(calls, rounds=7)
    loop = next(iter(seconds.values()))
    table(
        "2,000 problems with 50% outliers (target: 1.7x on two cores)",
        "call | problems a second | × the loop",
        (f"{name} | {2000 / spent:,.0f} | {loop / spent:.2f}" for name, spent in seconds.items()),
    )


def main() -> None:
    parts = {part.__name__: part for part in (refine, robust, far, scaling, batch)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--points", type=Path, help="the folder of the paper's 516 points")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()}")
    scene = generated(516)
    if options.points:
        try:
            xyz, uv, K = paper_points.load(options.points)
        except posevi.InputError as error:
            parser.error(str(error))
        scene = Scene(xyz, uv, Camera.from_opencv(K))
    print(f"posevi {posevi.__version__}, OpenCV {cv2.__version__}, PoseLib {poselib.__version__}")
    for name in options.parts or parts:
        parts[name](scene)


if __name__ == "__main__":
    main()
