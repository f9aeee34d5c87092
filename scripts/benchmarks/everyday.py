"""The pose solver on what people bring: small problems, unknown noise and real matches.

python -m scripts.benchmarks.everyday [--matches DIR]

DIR holds real matches, as docs/method/unknown-focal.md describes. Needs the ``dev`` extra.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import cv2
import numpy as np
import poselib

import posevi
from posevi import Camera, Pose, compat
from posevi.geometry import Array
from scripts.benchmarks.focal import Problem, real_problems
from scripts.benchmarks.pose import pose_in, race, solve_all, table

K = np.array([[800, 0, 640], [0, 800, 360], [0, 0, 1.0]])
DISTORTION = np.array([-0.2, 0.05, 0.001, 0.001, 0.01])


def small_rows() -> Iterator[str]:
    rng = np.random.default_rng(0)
    marker = 0.05 * np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]])
    board = np.c_[np.mgrid[:9, :6].reshape(2, -1).T * 0.025, np.zeros(54)]
    shapes = {"marker": (marker, "IPPE_SQUARE"), "9×6 board": (board, "IPPE")}
    shapes |= {f"{n:,} points": (rng.uniform(-0.2, 0.2, (n, 3)), "SQPNP") for n in (6, 68, 2000)}
    for (name, (xyz, flag)), dist in product(shapes.items(), (None, DISTORTION)):
        camera = Camera.from_opencv(K, dist)
        poses = [Pose.from_opencv(rng.normal(0, 0.35, 3), [0.02, 0.01, 0.7]) for _ in range(20)]
        views = [camera.project(p.apply(xyz)) + rng.normal(0, 0.3, (len(xyz), 2)) for p in poses]
        solvers = {
            name: partial(module.solvePnP, xyz, cameraMatrix=K, distCoeffs=dist, flags=flags)
            for name, module, flags in (
                ("posevi", compat, 0),
                ("fastest", cv2, getattr(cv2, f"SOLVEPNP_{flag}")),
                ("iterative", cv2, cv2.SOLVEPNP_ITERATIVE),
            )
        }
        seconds = race({name: partial(solve_all, solve, views) for name, solve in solvers.items()})
        rms = {
            name: np.mean([_rms(camera, xyz, uv, pose_in(solve(uv))) for uv in views])
            for name, solve in solvers.items()
        }
        ours = seconds["posevi"]
        yield (
            f"{name}{'' if dist is None else ', distorted'} | {ours / len(views) * 1e6:.0f} "
            f"| {flag} | {ours / seconds['fastest']:.1f} "
            f"| {rms['fastest'] / rms['posevi'] - 1:.1%} | {ours / seconds['iterative']:.2f}"
        )


def _rms(camera: Camera, xyz: Array, uv: Array, pose: Pose) -> float:
    return float(np.sqrt(((camera.project(pose.apply(xyz)) - uv) ** 2).sum(axis=1).mean()))


def noise_rows(repeats: int = 200) -> Iterator[str]:
    rng, camera = np.random.default_rng(0), Camera.from_opencv(K)
    for count, noise in product((14, 300), (0.3, 3, 8)):
        rows, wrong = [], int(0.3 * count)
        for _ in range(repeats):
            truth = Pose.from_opencv(rng.normal(0, 0.5, 3), [0, 0, 5])
            xyz = rng.uniform(-1.2, 1.2, (count, 3))
            uv = camera.project(truth.apply(xyz)) + rng.normal(0, noise, (count, 2))
            uv[:wrong] = rng.uniform(0, (1280, 720), (wrong, 2))
            ours = posevi.estimate_pose(xyz, uv, camera)
            answers = (
                posevi.refine_pose(xyz[wrong:], uv[wrong:], camera, truth),
                ours,
                by_poselib(Problem(xyz, uv, camera, truth))(),
                cv2.solvePnPRansac(xyz, uv, K, None),
            )
            errors = [(pose_in(answer) @ truth.inverse()).angle_deg for answer in answers]
            rows.append([*errors, ours.ok, ours.ok and errors[1] > 3 * ours.rotation_sd_deg])
        (ideal, *others), (ok, overconfident) = np.median(rows, 0)[:4], np.mean(rows, 0)[4:]
        ratios = " | ".join(f"{error / ideal:.2f}" for error in others)
        yield f"{count} | {noise} | {ratios} | {ok:.0%} | {overconfident:.1%}"


def by_poselib(problem: Problem, **options: float) -> Callable[[], object]:
    (fx, _, cx), (_, fy, cy), _ = problem.camera.K
    lens = poselib.Camera(
        "OPENCV", [fx, fy, cx, cy, *np.r_[problem.camera.dist, [0] * 4][:4]], 0, 0
    )
    return partial(poselib.estimate_absolute_pose, problem.uv, problem.xyz, lens, options)


def by_posevi(problem: Problem) -> Callable[[], object]:
    return partial(posevi.estimate_pose, problem.xyz, problem.uv, problem.camera)


def match_rows(folder: Path) -> Iterator[str]:
    contenders = {"posevi, defaults": by_posevi} | {
        f"PoseLib, {px} px": partial(by_poselib, max_reproj_error=px, min_iterations=10)
        for px in (2, 4)
    }
    problems = list(real_problems(folder))
    rows = np.zeros((len(contenders), len(problems), 4))
    for (column, problem), (row, prepare) in product(
        enumerate(problems), enumerate(contenders.values())
    ):
        call, started = prepare(problem), time.perf_counter()
        answer = call()
        elapsed = time.perf_counter() - started
        errors = problem.errors(pose_in(answer), 1.0)[:2]
        rows[row, column] = getattr(answer, "ok", True), *errors, 1e3 * elapsed
    offered, solvable = rows[..., 0] > 0, np.array([p.truth is not None for p in problems])
    right = offered & (rows[..., 1:3] < (2, 3.5)).all(axis=2)
    wrong = offered & (rows[..., 1:3] > (5, 10)).any(axis=2)
    for name, own, is_right, is_wrong in zip(contenders, rows, right, wrong, strict=True):
        yield (
            f"{name} | {is_right.sum()} of {solvable.sum()} | {is_wrong.sum()} "
            f"| {np.median(own[right.all(axis=0), 1]):.4f} | {np.median(own[solvable, 3]):.1f} "
            f"| {own[solvable, 3].mean():.1f} | {own[~solvable, 3].mean():.0f}"
        )


def with_few_inliers(problem: Problem, inliers: int, rng: np.random.Generator) -> Problem | None:
    """A choice of 350 of a problem's matches, of which the given number are correct."""
    if problem.truth is None:
        return None
    projected = problem.camera.project(problem.truth.apply(problem.xyz))
    errors = np.nan_to_num(np.linalg.norm(projected - problem.uv, axis=1), nan=np.inf)
    correct, wrong = np.flatnonzero(errors < 3), np.flatnonzero(errors > 20)
    if len(correct) < inliers or len(wrong) < 350 - inliers:
        return None
    chosen = np.r_[rng.choice(correct, inliers, False), rng.choice(wrong, 350 - inliers, False)]
    return replace(problem, xyz=problem.xyz[np.sort(chosen)], uv=problem.uv[np.sort(chosen)])


def few_inlier_rows(folder: Path) -> Iterator[str]:
    rng, originals = np.random.default_rng(0), list(real_problems(folder))
    for inliers in (0, 12, 16, 20):
        problems = [p for each in originals if (p := with_few_inliers(each, inliers, rng))]
        results = [by_posevi(problem)() for problem in problems]
        pairs = zip(problems, results, strict=True)
        errors = np.array([problem.errors(r.cam_from_world, 1.0)[:2] for problem, r in pairs])
        ok, right = np.array([r.ok for r in results]), (errors < (2, 3.5)).all(axis=1)
        wrong = (errors > (5, 10)).any(axis=1)
        counts = len(problems), right.sum(), (right & ok).sum(), (wrong & ok).sum()
        yield " | ".join(map(str, (inliers, *counts)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--matches", type=Path, help="the folder of real matches")
    folder = parser.parse_args().matches
    warnings.simplefilter("ignore", compat.PoseWarning)
    table(
        "compat.solvePnP at 0.3 px noise (targets: 3x on a marker, 2x on the rest)",
        "problem | µs | OpenCV's fastest | time over that | its excess RMS | time over ITERATIVE",
        small_rows(),
    )
    table(
        "Defaults with 30% outliers: the median error over that of a fit to the true inliers",
        "points | noise px | posevi | PoseLib | OpenCV | ok | ok, but over 3 sd off",
        noise_rows(),
    )
    if folder:
        table(
            "Real matches (target: 3x PoseLib's mean time)",
            "solver | right | wrong, but offered | degrees | median ms | mean ms | no pose, ms",
            match_rows(folder),
        )
        table(
            "A few correct matches among 350 real ones",
            "correct matches | problems | right | right and ok | wrong, but ok",
            few_inlier_rows(folder),
        )


if __name__ == "__main__":
    main()
