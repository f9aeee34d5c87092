"""Levenberg-Marquardt on the integrators' kernels, chart and stopping rule: the control."""

from posevi.estimation.chart import advance, curvature_chart, left_gradient, raise_index
from posevi.estimation.correspondences import Motion, PointRows
from posevi.estimation.method import (
    CONVERGED,
    MAX_STIFFENING,
    UNFINISHED,
    Fit,
    Method,
    expected_gain,
    is_near,
    negligible_gain,
    note,
    softer,
    stiffer,
)
from posevi.estimation.objective import evaluate, measure_curvature
from posevi.geometry import Array
from posevi.geometry.small import rotation_from_vector, scale
from posevi.runtime.compiling import jitable


@jitable
def levenberg_marquardt(problem: PointRows, motion: Motion, method: Method, trace: Array) -> Fit:
    value, curvature = evaluate(problem, motion), measure_curvature(problem, motion, False)
    steps, damping = 0, 0.0
    note(trace, steps, motion, value.cost, 0.0, damping)
    while True:
        chart = curvature_chart(curvature, motion, damping)
        gradient = left_gradient(chart, motion, value)
        gain = expected_gain(chart, gradient)
        if gain * (1.0 + damping) <= negligible_gain(problem, method, value.cost):
            return Fit(motion, value.cost, CONVERGED, steps, 0, 0)
        if steps >= method.max_iterations or damping > MAX_STIFFENING:
            return Fit(motion, value.cost, UNFINISHED, steps, 0, 0)

        turn, shift = raise_index(chart.metric, gradient)
        trial = advance(chart, motion, rotation_from_vector(scale(-1.0, turn)), scale(-1.0, shift))
        trial_value = evaluate(problem, trial)
        gained = value.cost - trial_value.cost
        if gained > 0.0:
            motion, value, steps = trial, trial_value, steps + 1
            curvature = measure_curvature(problem, motion, is_near(gain, value.cost))
            note(trace, steps, motion, value.cost, 0.0, damping)
        if gained > 0.75 * gain:
            damping = softer(damping)
        elif not gained > 0.25 * gain:
            damping = stiffer(damping)
