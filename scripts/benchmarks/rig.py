"""The pose of a camera rig beside PoseLib: success, error and time.

python -m scripts.benchmarks.rig

Needs the ``dev`` extra. The contenders take turns on each problem, and times are CPU times.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
import poselib

import posevi
from posevi import Camera, Pose
from posevi.geometry import so3
from scripts.benchmarks.pose import table

CAMERA = Camera.from_opencv([[700, 0, 640], [0, 700, 360], [0, 0, 1]])
SIZE = 1280, 720

Contender = Callable[[], tuple[bool, Pose]]  # Returns whether the pose is offered, and the pose.


def generate(count: int, outliers: float, seed: int) -> tuple[Pose, Contender, Contender]:
    """Four cameras that look outwards and take turns to see a point, with 0.7 px of noise."""
    rng, seen_by = np.random.default_rng(seed), np.arange(count) % 4
    mounts = [Pose(so3.exp([0, i * np.pi / 2, 0]), rng.normal(0, 0.2, 3)) for i in range(4)]
    truth, uv = (
        Pose(so3.exp(rng.normal(0, 1, 3)), rng.normal(0, 3, 3)),
        rng.uniform(0, SIZE, (count, 2)),
    )
    xyz = CAMERA.unproject(uv) * rng.uniform(2, 10, (count, 1))
    for i, mount in enumerate(mounts):
        xyz[seen_by == i] = (mount @ truth).inverse().apply(xyz[seen_by == i])
    uv += rng.normal(0, 0.7, uv.shape)
    wrong = rng.permutation(count) < outliers * count
    uv[wrong] = rng.uniform(0, SIZE, (wrong.sum(), 2))

    by_camera = [[rows[seen_by == i] for i in range(4)] for rows in (uv, xyz)]
    lenses = [poselib.Camera("PINHOLE", [700, 700, 640, 360], *SIZE)] * 4
    their_mounts = [poselib.CameraPose() for _ in mounts]
    for theirs, mount in zip(their_mounts, mounts, strict=True):
        theirs.Rt = mount.matrix[:3]

    def by_posevi() -> tuple[bool, Pose]:
        result = posevi.estimate_rig_pose(xyz, uv, [CAMERA] * 4, mounts, seen_by=seen_by)
        return result.ok, result.rig_from_world

    def by_poselib() -> tuple[bool, Pose]:
        options = {"max_reproj_error": 4.0, "min_iterations": 10}
        found = poselib.estimate_generalized_absolute_pose(
            *by_camera, their_mounts, lenses, options
        )
        return True, Pose.from_matrix(found[0].Rt)

    return truth, by_posevi, by_poselib


def rows(repeats: int = 100) -> Iterator[str]:
    generate(8, 0, 0)[1]()  # The first call may compile.
    for count, outliers in ((8, 0), (40, 0.3), (400, 0.2), (400, 0.5), (400, 0.8), (4000, 0.5)):
        results = np.zeros((2, repeats, 3))
        for seed in range(repeats):
            truth, *contenders = generate(count, outliers, seed)
            for own, contender in zip(results, contenders, strict=True):
                started = time.process_time()
                offered, pose = contender()
                elapsed = time.process_time() - started
                error = (pose @ truth.inverse()).angle_deg
                own[seed] = offered and error < 1, error, 1e3 * elapsed
        right, (errors, times) = results[..., 0].sum(axis=1), np.median(results[..., 1:], axis=1).T
        yield (
            f"{count} | {outliers:.0%} | {right[0]:.0f} / {right[1]:.0f} "
            f"| {errors[0]:.4f} / {errors[1]:.4f} | {times[0]:.2f} / {times[1]:.2f} "
            f"| {times[1] / times[0]:.1f}×"
        )


if __name__ == "__main__":
    table(
        "posevi / PoseLib on 100 problems (target: 4x PoseLib's speed at 400 points)",
        "points | outliers | right | median degrees | median ms | speed",
        rows(),
    )
