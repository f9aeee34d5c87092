"""Compare with pymanopt: evaluations and time to solve Wahba's problem to 1e-10 of its minimum.

python -m scripts.benchmarks.wahba [--problems 30] [--rounds 5]

A first run of each solver finds how many iterations it needs. The timed runs make exactly that
many, so that no solver pays for a stopping test or for accuracy beyond the target.
"""

import argparse
import statistics
import timeit
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymanopt
from pymanopt.manifolds import SpecialOrthogonalGroup
from pymanopt.optimizers import ConjugateGradient, SteepestDescent

from posevi.cli.console import progress, say, table
from posevi.geometry import Array
from posevi.optim import ELGVI, LGVI
from posevi.optim.method import Method
from scripts.paper.wahba import Wahba

TARGET, MAX_ITERATIONS, STEPS_TIMED = 1e-10, 2000, 2000

# A solver is set up on a problem, outside the timing. It then takes a number of iterations, and
# returns the cost at which it ends.
Solver = Callable[[Wahba], Callable[[int], float]]


class CountingWahba(Wahba):
    costs = gradients = 0

    def cost(self, R: Array) -> float:
        self.costs += 1
        return super().cost(R)

    def product(self, R: Array) -> Array:
        self.gradients += 1
        return super().product(R)


class Effort(NamedTuple):
    gradients: int
    costs: int
    seconds: float


def ours(method: Method | None, problem: Wahba) -> Callable[[int], float]:
    return lambda steps: problem.minimize(method=method, max_iterations=steps, tolerance=0.0).cost


def theirs(optimizer: Callable, problem: Wahba) -> Callable[[int], float]:
    """pymanopt, with its faster retraction and a Riemannian gradient that needs no conversion."""
    manifold = SpecialOrthogonalGroup(3, retraction="polar")
    function = pymanopt.function.numpy(manifold)

    @function
    def gradient(R: Array) -> Array:
        product = problem.product(R)
        return 0.5 * (product - product.T)

    cost = function(lambda R: problem.cost(R))
    posed = pymanopt.Problem(manifold, cost, riemannian_gradient=gradient)
    never = {"min_gradient_norm": 0.0, "min_step_size": 0.0, "verbosity": 0}
    return lambda steps: (
        optimizer(max_iterations=steps, **never).run(posed, initial_point=problem.start).cost
    )


SOLVERS: dict[str, Solver] = {
    "posevi, no method given": partial(ours, None),
    "posevi ELGVI(h=0.4, restart=True)": partial(ours, ELGVI(h=0.4, restart=True)),
    "pymanopt SteepestDescent": partial(theirs, SteepestDescent),
    "pymanopt ConjugateGradient": partial(
        theirs, partial(ConjugateGradient, beta_rule="PolakRibiere")
    ),
}


def iterations_needed(solver: Solver, problem: Wahba) -> int | None:
    """The fewest iterations that reach the target, found by doubling and then by bisection."""
    run, too_few, enough = solver(problem), 0, 1
    while not run(enough) - problem.least_cost < TARGET:
        too_few, enough = enough, 2 * enough
        if too_few > MAX_ITERATIONS:
            return None
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if run(middle) - problem.least_cost < TARGET:
            enough = middle
        else:
            too_few = middle
    return enough


def least_seconds(call: Callable[[], object], rounds: int) -> float:
    return min(timeit.repeat(call, "gc.enable()", repeat=rounds, number=1))


def effort(solver: Solver, seed: int, rounds: int) -> Effort | None:
    problem, counting = Wahba(seed), CountingWahba(seed)
    steps = iterations_needed(solver, problem)
    if steps is None:
        return None
    counting.costs = 0
    solver(counting)(steps)
    return Effort(
        counting.gradients, counting.costs, least_seconds(partial(solver(problem), steps), rounds)
    )


def compare_solvers(problems: int, rounds: int) -> None:
    efforts: dict[str, list[Effort]] = {name: [] for name in SOLVERS}
    with progress("Solving", problems) as advance:
        for seed in range(problems):
            for name, solver in SOLVERS.items():
                if found := effort(solver, seed, rounds):
                    efforts[name].append(found)
            advance()
    medians = {
        name: Effort(*map(statistics.median, zip(*found, strict=True)))
        for name, found in efforts.items()
        if found
    }
    rows = table("median to 1e-10", "solved", "gradients", "costs", "ms", "ratio")
    first = next(iter(medians.values()))
    for name, (gradients, costs, taken) in medians.items():
        counts = f"{len(efforts[name])}/{problems}", f"{gradients:g}", f"{costs:g}"
        rows.add_row(name, *counts, f"{taken * 1e3:.2f}", f"{taken / first.seconds:.1f}")
    say(rows)


def compare_steps(rounds: int) -> None:
    explicit, implicit = (
        least_seconds(partial(ours(method, Wahba(0)), STEPS_TIMED), rounds) / STEPS_TIMED
        for method in (ELGVI(p=4, h=0.01), LGVI(p=4, h=0.1))
    )
    say(
        f"A step takes {explicit * 1e6:.0f} µs with ELGVI and {implicit * 1e6:.0f} µs with LGVI: "
        f"{implicit / explicit:.1f}x (target: at most 5x)."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=5, help="timings, of which the least counts")
    options = parser.parse_args()
    if min(options.problems, options.rounds) < 1:
        parser.error("--problems and --rounds must be at least 1")
    with np.errstate(invalid="ignore"):  # conjugate gradients divide 0 by 0 once converged
        compare_solvers(options.problems, options.rounds)
    compare_steps(options.rounds)


if __name__ == "__main__":
    main()
