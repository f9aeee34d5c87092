"""The local solver that a method names."""

from posevi.estimation.correspondences import Motion, PointRows
from posevi.estimation.descent import integrate
from posevi.estimation.levenberg import levenberg_marquardt
from posevi.estimation.method import LM, Fit, Method
from posevi.geometry import Array
from posevi.runtime.compiling import jitable


@jitable
def descend(problem: PointRows, motion: Motion, method: Method, trace: Array) -> Fit:
    if method.solver == LM:
        return levenberg_marquardt(problem, motion, method, trace)
    return integrate(problem, motion, method, trace)
