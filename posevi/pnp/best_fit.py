"""Whether to fit all points, or only those that agree."""

import math

from posevi.estimation.correspondences import Motion, PointRows
from posevi.estimation.method import Method
from posevi.estimation.noise import crowd_within, span, tally, threshold_for
from posevi.estimation.objective import errors_at
from posevi.estimation.shape import Shape
from posevi.pnp.all_points import fit_all
from posevi.pnp.consensus import fit_consensus
from posevi.pnp.finding import GROSS_OUTLIERS, Finding
from posevi.pnp.minima import FEW_POINTS
from posevi.pnp.policy import AUTO, Policy
from posevi.pnp.workspace import Workspace
from posevi.runtime.compiling import jitable


@jitable
def find_best_fit(
    problem: PointRows, shape: Shape, guess: Motion, method: Method, policy: Policy, work: Workspace
) -> Finding:
    """Three of a few noisy points often miss the rest, so a fit to all of them comes first."""
    threshold, n = policy.threshold, problem.size
    if threshold == math.inf or n <= (FEW_POINTS if threshold == AUTO else 2 * FEW_POINTS):
        whole = fit_all(problem, shape, guess, method, policy, work)
        if threshold == math.inf:
            return whole
        errors = errors_at(problem, whole.fit.motion, work.errors)
        if threshold == AUTO and whole.outliers != GROSS_OUTLIERS:
            threshold = threshold_for(crowd_within(errors, math.inf), span(problem, shape))
        if tally(errors, threshold)[0] == n:
            fit, _, _, minima, rival_cost, reseeded, outliers = whole
            return Finding(fit, problem, threshold, minima, rival_cost, reseeded, outliers)
    return fit_consensus(problem, shape, guess, method, policy, work)
