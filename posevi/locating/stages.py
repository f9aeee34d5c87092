"""One pose in two stages that are timed separately: RANSAC, then refinement from a start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera, Pose, so3
from posevi.pnp import SOLVERS, Plain, PoseResult, Status, estimate_pose, refine_pose
from posevi.pnp.settings import Threshold
from posevi.runtime.timing import timed

# The directions in which the paper's camera experiment perturbs the true pose.
_PERTURBED_AXIS = np.array([2.0, 1.0, -1.0]) / np.sqrt(6)
_PERTURBED_SHIFT = np.array([4.0, 2.0, -1.0]) / np.sqrt(21)

_WITHOUT_A_POSE = (Status.TOO_FEW_POINTS, Status.DEGENERATE, Status.NO_CONSENSUS)


@dataclass(frozen=True)
class Observations:
    """(N, 3) points, the (N, 2) pixels where the camera sees them, and optional weights."""

    points3d: Array
    points2d: Array
    camera: Camera
    weights: Array | None = None

    def select(self, mask: NDArray[np.bool_]) -> Observations:
        weights = None if self.weights is None else self.weights[mask]
        return Observations(self.points3d[mask], self.points2d[mask], self.camera, weights)

    def reproject(self, cam_from_world: Pose) -> Array:
        return self.camera.project(cam_from_world.apply(self.points3d))


@dataclass(frozen=True)
class SolveOptions:
    solver: str | Plain = "elgvi"
    loss: str = "squared"
    threshold_px: Threshold = 2.0  # None trusts every point
    seed: int = 0
    max_iterations: int | None = None
    noise_px: float | None = None
    estimate_focal: bool = False


@dataclass(frozen=True)
class Located:
    """The result of `locate`.

    RANSAC's pose is not refined if its status is not ok, or if the focal length was estimated.
    """

    problem: Observations
    settings: SolveOptions
    consensus: PoseResult  # RANSAC's result, on all the points
    start: Pose
    result: PoseResult  # the refined result, on the inliers
    ransac_seconds: float
    solver_seconds: float | None

    @property
    def inliers(self) -> NDArray[np.bool_]:
        return self.consensus.inliers

    @property
    def has_pose(self) -> bool:
        """Whether there is a pose to show, even if it cannot be trusted."""
        return self.consensus.status not in _WITHOUT_A_POSE and bool(self.inliers.any())

    @cached_property
    def trusted(self) -> Observations:
        return self.problem.select(self.inliers)


def locate(
    problem: Observations, settings: SolveOptions, start_from: Callable[[Pose], Pose] | None = None
) -> Located:
    """Select inliers, then solve on them from ``start_from(RANSAC's pose)``, or from that pose."""
    consensus, ransac_seconds = timed(lambda: estimate(problem, settings))
    found = consensus.cam_from_world
    if not consensus.ok or settings.estimate_focal:
        problem = replace(problem, camera=consensus.camera or problem.camera)
        return Located(problem, settings, consensus, found, consensus, ransac_seconds, None)
    start = start_from(found) if start_from else found
    trusted = problem.select(consensus.inliers)
    result, solver_seconds = timed(lambda: _refine(trusted, start, settings, consensus))
    return Located(problem, settings, consensus, start, result, ransac_seconds, solver_seconds)


def estimate(problem: Observations, settings: SolveOptions) -> PoseResult:
    """Run only the first stage, which needs no initial pose."""
    solver = settings.solver
    return estimate_pose(
        problem.points3d,
        problem.points2d,
        problem.camera,
        threshold_px=settings.threshold_px,
        seed=settings.seed,
        solver=solver if isinstance(solver, str) else solver.name,
        loss=settings.loss,
        weights=problem.weights,
        noise_px=settings.noise_px,
        estimate_focal=settings.estimate_focal,
    )


def solve_without_start(located: Located) -> tuple[PoseResult, float]:
    """Solve on the inliers without an initial pose, as cv2.solvePnP does, and time it."""
    settings = replace(located.settings, threshold_px=None, estimate_focal=False)
    return timed(lambda: estimate(located.trusted, settings))


def perturbed(cam_from_world: Pose, angle_deg: float, distance: float) -> Pose:
    """The camera turned by ``angle_deg`` and moved by ``distance``."""
    turn = so3.exp(np.radians(angle_deg) * _PERTURBED_AXIS)
    return Pose(turn, distance * _PERTURBED_SHIFT) @ cam_from_world


def convergence(located: Located) -> dict[str, Array]:
    """Each solver's error at each iteration from the same start, the chosen solver first."""
    chosen, trusted = located.settings.solver, located.trusted
    runs = [
        _refine(
            trusted,
            located.start,
            replace(located.settings, solver=solver),
            located.consensus,
            record=True,
        )
        for solver in (chosen, *(name for name in SOLVERS if name != chosen))
    ]
    return {run.solver: run.history for run in runs if run.history is not None}


def _refine(
    problem: Observations,
    start: Pose,
    settings: SolveOptions,
    consensus: PoseResult,
    record: bool = False,
) -> PoseResult:
    """Refine the pose from ``start``, with the same loss that ``consensus`` used."""
    return refine_pose(
        problem.points3d,
        problem.points2d,
        problem.camera,
        start,
        solver=settings.solver,
        loss=consensus.loss,
        loss_scale_px=consensus.loss_scale_px,
        weights=problem.weights,
        noise_px=settings.noise_px,
        max_iterations=settings.max_iterations,
        record=record,
    )
