"""The local solver that a method names."""

from posevi.compiling import jitable
from posevi.geometry import Array
from posevi.pnp.descent import LM, Fit, Method
from posevi.pnp.integrator import integrate
from posevi.pnp.levenberg import levenberg_marquardt
from posevi.pnp.problem import Motion, Problem


@jitable
def descend(problem: Problem, motion: Motion, method: Method, trace: Array) -> Fit:
    if method.solver == LM:
        return levenberg_marquardt(problem, motion, method, trace)
    return integrate(problem, motion, method, trace)
