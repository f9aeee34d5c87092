"""`estimate_poses`: many problems on all cores."""

from collections.abc import Iterable, Sized
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError, check_count
from posevi.geometry import Array, Camera
from posevi.pnp.api import pose_kernel
from posevi.pnp.inputs import check_points, check_values, packed_lens
from posevi.pnp.kernel import NO_ROWS, NO_START, NO_TRACE
from posevi.pnp.result import PoseResult
from posevi.pnp.settings import Threshold, pack_settings
from posevi.pnp.solve import REPORT
from posevi.runtime.workers import core_count

# This many chunks even out the load, and are few enough that the threads seldom need the GIL.
_CHUNKS_PER_WORKER = 8

_Numbered = list[tuple[int, tuple[ArrayLike, ArrayLike]]]


def estimate_poses(
    problems: Iterable[tuple[ArrayLike, ArrayLike]],
    camera: Camera,
    *,
    threshold_px: Threshold = "auto",
    seed: int = 0,
    solver: str = "elgvi",
    loss: str = "auto",
    loss_scale_px: float = 1.0,
    max_error_px: float | None = None,
    workers: int | None = None,
    noise_px: float | None = None,
) -> list[PoseResult]:
    """`estimate_pose` for each ``(points3d, points2d)``, with exactly its results, in order.

    The work runs on ``workers`` threads, by default one for each core, with the GIL released.
    """
    settings = pack_settings(
        solver, loss, loss_scale_px, None, threshold_px, max_error_px, noise_px, seed, False
    )
    packed_lens(camera)
    if workers is None:
        workers = core_count()
    check_count("workers", workers, least=1)
    numbered = list(enumerate(problems))
    size = len(numbered) // (workers * _CHUNKS_PER_WORKER) + 1
    chunks = [numbered[first : first + size] for first in range(0, len(numbered), size)]
    solve = partial(_solve_chunk, camera=camera, settings=settings, solver=solver)
    with ThreadPoolExecutor(workers) as pool:
        return [result for results in pool.map(solve, chunks) for result in results]


def _solve_chunk(
    chunk: _Numbered, camera: Camera, settings: Array, solver: str
) -> list[PoseResult]:
    pairs = [_check(index, problem, values=False) for index, problem in chunk]
    xyz, uv = (np.concatenate(part) for part in zip(*pairs, strict=True))
    ends = np.cumsum([len(points) for points, _ in pairs], dtype=np.int64)
    inliers, reports = np.zeros(len(xyz), np.bool_), np.empty(len(chunk), REPORT)
    kernel, lens = pose_kernel(camera)
    if not kernel(lens, xyz, uv, NO_ROWS, ends, NO_START, settings, NO_TRACE, inliers, reports):
        for index, problem in chunk:
            _check(index, problem, values=True)
    return [
        PoseResult(
            reports[i : i + 1], inliers[end - len(pairs[i][0]) : end], NO_TRACE, solver, camera
        )
        for i, end in enumerate(ends.tolist())
    ]


def _check(index: int, problem: tuple[ArrayLike, ArrayLike], values: bool) -> tuple[Array, Array]:
    try:
        if not isinstance(problem, Sized) or len(problem) != 2:
            raise InputError("A problem must be a pair (points3d, points2d).")
        xyz, uv = check_points(*problem)
        if values:
            check_values(xyz, uv)
    except InputError as error:
        raise InputError(f"Problem {index}: {error}") from None
    return xyz, uv
