"""Problems with known answers, one for each kind of group."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from posevi.geometry import so3
from posevi.optim import SO3, Group, Product, Rn, SO3xR3, left_trivialised, minimize
from posevi.optim.group import flatten
from scripts.paper.wahba import Wahba


class Known(NamedTuple):
    group: Group
    cost: Callable
    gradient: Callable
    start: Any
    solution: Any

    def minimize(self, **options):
        options = {"gradient": self.gradient, "group": self.group} | options
        return minimize(self.cost, self.start, **options)

    def path(self, method, steps):
        return self.minimize(method=method, max_iterations=steps, tolerance=0.0, record=True)

    def error(self, x):
        return np.abs(flatten(x) - flatten(self.solution)).max()


def documented_se3():
    """The class that the manual shows, so that the manual's own text is what gets tested."""
    manual = (Path(__file__).parents[2] / "docs/reference/optim.md").read_text(encoding="utf-8")
    blocks, names = re.findall(r"```python\n(.*?)```", manual, re.DOTALL), {}
    exec(next(block for block in blocks if "class SE3" in block), names)
    return names["SE3"]


def metric(size):
    """A full positive-definite matrix with eigenvalues from 0.7 to 2."""
    axes = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0]
    return axes * np.linspace(0.7, 2.0, size) @ axes.T


def bowl(group):
    hessian, centre = metric(4)[::-1, ::-1], np.array([1.0, -2.0, 0.5, 0.0])
    return Known(
        group,
        lambda x: 10.0 + 0.5 * (x - centre) @ hessian @ (x - centre),
        lambda x: hessian @ (x - centre),
        np.ones(4),
        centre,
    )


def wahba(group):
    problem = Wahba(seed=1)
    return Known(group, problem.cost, problem.gradient, problem.start, problem.solution)


def alignment(group):
    """Fit ``R source + t`` to a target, with a cost that couples rotation and translation."""
    source = np.random.default_rng(2).normal(size=(3, 12)) * 0.7 + 0.2
    rotation, translation = so3.exp([0.5, -0.8, 0.4]), np.array([1.0, 0.5, -0.5])

    def residuals(x):
        return (x[0] - rotation) @ source + (x[1] - translation)[:, None]

    return Known(
        group,
        lambda x: 1.0 + np.sum(residuals(x) ** 2) / 24,
        left_trivialised(lambda x: (residuals(x) @ source.T / 12, residuals(x).mean(1)), group),
        (np.eye(3), np.zeros(3)),
        (rotation, translation),
    )


def rigid_motion(group):
    target = group.retract(np.eye(4), [0.5, -0.8, 0.4, 1.0, 0.5, -0.5])
    gradient = left_trivialised(lambda x: x - target, group)
    return Known(group, lambda x: 1.0 + np.sum((x - target) ** 2) / 2, gradient, np.eye(4), target)


PROBLEMS = {
    "Rn": bowl(Rn(4)),
    "Rn with a mass": bowl(Rn(4, metric(4))),
    "SO3": wahba(SO3()),
    "SO3 with an inertia": wahba(SO3(metric(3))),
    "product": alignment(Product(SO3(metric(3)), Rn(3))),
    "coupled": alignment(SO3xR3(metric(6))),
    "SE3": rigid_motion(documented_se3()(metric(6))),
}
