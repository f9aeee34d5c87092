"""One whole solve of any problem, in compiled code: fit, judge and report."""

import math
from typing import Any

import numpy as np

from posevi.estimation.correspondences import Objective, Workspace
from posevi.estimation.method import UNFINISHED, Fit, Method
from posevi.estimation.objective import gauss_newton_hessian
from posevi.estimation.problem import MODEL_WIDTH, Model, initial_model, write_model
from posevi.estimation.shape import Shape, measure_shape, pixel_spread
from posevi.geometry import Array
from posevi.geometry.small import IDENTITY, Vec3, add, apply, combine, mat3, subtract, trace, vec3
from posevi.pnp import status
from posevi.pnp.all_points import NO_OUTLIERS, Solution
from posevi.pnp.consensus import find_solution
from posevi.pnp.minima import OtherMinima
from posevi.pnp.residuals import summarise
from posevi.pnp.settings import AUTO, Options
from posevi.pnp.starts import pop_cheapest
from posevi.pnp.verdict import judge
from posevi.runtime.compiling import jitable

_MAX_ALTERNATIVES = 3

# Results are pickled with this record, so `PoseResult.__setstate__` must follow any change to it.
REPORT = np.dtype(
    [
        ("model", "f8", MODEL_WIDTH),
        ("other_models", "f8", (_MAX_ALTERNATIVES, MODEL_WIDTH)),
        ("hessian", "f8", (8, 8)),
        ("pixel_spread", "f8"),
        *((name, "f8") for name in ("rms", "variance", "noise", "threshold", "loss_scale")),
        *((name, "i8") for name in ("status", "others", "reseeded", "fitted", "loss")),
        *((name, "i8") for name in ("population", "unknowns")),
        *((name, "i8") for name in ("iterations", "restarts", "fallbacks")),
    ],
    align=True,
)


@jitable
def solve(
    objective: Objective,
    centre: Vec3,
    start: Array,
    method: Method,
    options: Options,
    work: Workspace,
    report: Any,
) -> None:
    """Fill the `REPORT` record, and mark the inliers in the workspace.

    ``centre`` has been subtracted from the points. ``start`` is a flat pose, or is empty.
    """
    shape = measure_shape(objective, initial_model(objective.problem, IDENTITY, centre))
    rotation, translation = IDENTITY, _distant_view(shape)
    if len(start):
        rotation = mat3(start, 0)
        translation = add(apply(rotation, centre), vec3(start, 9))
    model = initial_model(objective.problem, rotation, translation)

    unsolved = Fit(model, 0.0, UNFINISHED, 0, 0, 0)
    solution = Solution(unsolved, objective, math.inf, OtherMinima(0, 0.0), False, NO_OUTLIERS)
    if objective.size >= 3:
        solution = find_solution(objective, shape, model, method, options, work)
    fit, fitted = solution.fit, solution.fitted
    _write_uncentred(report.model, fit.model, centre)
    report.iterations, report.restarts = fit.iterations, fit.restarts
    report.fallbacks, report.reseeded = fit.fallbacks, solution.reseeded
    report.fitted, report.loss, report.loss_scale = fitted.size, fitted.loss, fitted.loss_scale

    residuals = summarise(objective, shape, solution, options, work)
    count = residuals.inliers
    report.rms = math.sqrt(residuals.squared_sum / count) if count else math.inf
    report.threshold, report.population = residuals.threshold, residuals.population
    report.noise = residuals.noise if options.noise == AUTO else options.noise
    report.pixel_spread = pixel_spread(shape)
    report.variance, report.unknowns = residuals.variance, objective.problem.unknowns()
    hessian = gauss_newton_hessian(fitted, fit.model, True)
    for i in range(len(hessian)):
        for j in range(len(hessian)):
            report.hessian[i, j] = hessian[i][j]

    report.status = judge(objective, shape, solution, residuals, hessian, method, options, work)
    has_second = (
        report.status == status.SECOND_CONSENSUS or report.status == status.CAMERAS_DISAGREE
    )
    others = OtherMinima(1, 0.0) if has_second else solution.others
    report.others = _list_alternatives(objective, others, centre, work.minima, report.other_models)
    if report.status == status.DEGENERATE:
        report.others, report.variance = 0, math.inf


@jitable
def _distant_view(shape: Shape) -> Vec3:
    """A translation that puts the points in front of the camera, for when there is no guess."""
    distance = 10.0 * math.sqrt(trace(shape.scatter))
    return combine(-1.0, shape.mean, distance if distance > 0.0 else 1.0, IDENTITY[2])


@jitable
def _write_uncentred(flat: Array, model: Model, centre: Vec3) -> None:
    rotation, translation, extra = model
    write_model(flat, Model(rotation, subtract(translation, apply(rotation, centre)), extra))


@jitable
def _list_alternatives(
    objective: Objective, others: OtherMinima, centre: Vec3, minima: Array, models: Array
) -> int:
    for count in range(_MAX_ALTERNATIVES):
        model, cost = pop_cheapest(objective, minima, others.listed)
        if not cost < others.cost_limit:
            return count
        _write_uncentred(models[count], model, centre)
    return _MAX_ALTERNATIVES
