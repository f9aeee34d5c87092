"""From a checked bundle to its result: select the observations, descend, and judge the fit."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from posevi.bundle.inputs import Bundle
from posevi.bundle.integrator import Integrator
from posevi.bundle.outputs import restore
from posevi.bundle.problem import BundleProblem
from posevi.bundle.result import BundleResult, root_mean_square
from posevi.bundle.selection import Selection, pixel_errors, select_observations
from posevi.bundle.verdict import Findings, judge
from posevi.estimation.losses import SQUARED
from posevi.geometry import Mask, Pose

# A descent can make further observations visible. It is then repeated with them, in a new round.
_MAX_ROUNDS = 3


class BundleSettings(NamedTuple):
    refined_terms: Mask
    loss: int
    loss_scale: float
    max_error_px: float
    max_iterations: int
    tolerance: float
    workers: int | None
    progress: Callable[[int, float], None] | None


@dataclass
class _Rounds:
    """The combined statistics of the descents so far."""

    settings: BundleSettings
    history: list[float] = field(default_factory=list)
    converged: bool = True
    pieces: int = 1
    restarts: int = 0
    fallbacks: int = 0

    def descend(self, bundle: Bundle, selection: Selection) -> Bundle:
        settings, loss = self.settings, (self.settings.loss, self.settings.loss_scale)
        problem = BundleProblem(bundle, selection, settings.refined_terms, loss, settings.workers)
        del self.history[-1:]  # This round's initial cost replaces the last round's final cost.
        left = settings.max_iterations - len(self.history)
        report = partial(self._record, problem.observation_count)
        with closing(problem.pool):
            descent = Integrator(problem, left, settings.tolerance, report).descend()
        self.converged, self.pieces = descent.converged, problem.components.independent_count
        self.restarts += descent.restarts
        self.fallbacks += descent.fallbacks
        return restore(bundle, problem, descent.scene)

    def _record(self, observations: int, cost: float) -> None:
        self.history.append(math.sqrt(2 * cost / observations))
        if self.settings.progress is not None and len(self.history) > 1:
            self.settings.progress(len(self.history) - 1, self.history[-1])


def adjust_in_rounds(given: Bundle, settings: BundleSettings) -> BundleResult:
    bundle, errors, rounds = given, pixel_errors(given), _Rounds(settings)
    selection = select_observations(bundle, errors)
    initial_rms_px = root_mean_square(errors, selection.used)
    for _ in range(_MAX_ROUNDS if selection.used.any() else 0):
        del errors  # Free the memory for the descent.
        bundle = rounds.descend(bundle, selection)
        errors = pixel_errors(bundle)
        before, selection = selection, select_observations(bundle, errors)
        if not (rounds.converged and (selection.used & ~before.used).any()):
            break

    weights, steps = bundle.measured.weights, max(len(rounds.history) - 1, 0)
    unseen = int(np.count_nonzero(np.isinf(errors) & (weights > 0 if len(weights) else True)))
    robust = settings.loss != SQUARED
    found = Findings(errors, selection, unseen, rounds.pieces, rounds.converged, steps, robust)
    status, message = judge(found, settings.max_error_px)
    return BundleResult(
        cam_from_world=tuple(map(Pose._from_flat, bundle.poses)),
        points3d=bundle.points.copy() if bundle is given else bundle.points,
        cameras=tuple(map(bundle.cameras.__getitem__, bundle.camera.tolist())),
        errors_px=errors,
        used=selection.used,
        weak_views=selection.weak_views,
        weak_points=selection.weak_points,
        pieces=rounds.pieces,
        initial_rms_px=initial_rms_px,
        history=np.array(rounds.history),
        status=status,
        message=message,
        solver="elgvi",
        restarts=rounds.restarts,
        fallbacks=rounds.fallbacks,
    )
