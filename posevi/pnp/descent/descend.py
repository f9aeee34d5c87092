"""The local solver that a method names."""

from posevi.geometry import Array
from posevi.pnp.descent.integrator import integrate
from posevi.pnp.descent.levenberg import levenberg_marquardt
from posevi.pnp.descent.method import LM, Fit, Method
from posevi.pnp.problem import Motion, PointRows
from posevi.runtime.compiling import jitable


@jitable
def descend(problem: PointRows, motion: Motion, method: Method, trace: Array) -> Fit:
    if method.solver == LM:
        return levenberg_marquardt(problem, motion, method, trace)
    return integrate(problem, motion, method, trace)
