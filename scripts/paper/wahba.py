"""Wahba's problem as the paper poses it: the rotation nearest to a random matrix."""

from typing import Any

import numpy as np

from posevi.geometry import Array, so3
from posevi.optim import SO3, Result, minimize


class Wahba:
    """``|A − R|²/2`` for ``A`` uniform on [0, 1], from a start 0.9π away from the solution."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.A, axis = rng.random((3, 3)), rng.normal(size=3)
        self.solution = so3.nearest(self.A)
        self.start = self.solution @ so3.exp(0.9 * np.pi * axis / np.linalg.norm(axis))
        self.least_cost = self.cost(self.solution)

    def cost(self, R: Array) -> float:
        residual = (self.A - R).ravel()
        return 0.5 * residual.dot(residual)

    def product(self, R: Array) -> Array:
        """``AᵀR``, whose skew part is the gradient."""
        return self.A.T.dot(R)

    def gradient(self, R: Array) -> Array:
        product = self.product(R)
        return so3.vee(product - product.T)

    def hessian_eigenvalues(self) -> Array:
        """The eigenvalues of the Hessian at the solution, in ascending order."""
        stretch = self.solution.T @ self.A
        return np.linalg.eigvalsh(np.trace(stretch) * np.eye(3) - stretch)

    def minimize(self, **options: Any) -> Result:
        return minimize(self.cost, self.start, gradient=self.gradient, group=SO3(), **options)
