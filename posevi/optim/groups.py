"""The paper's groups, each with the paper's discrete kinetic energy."""

import math
from itertools import accumulate, pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.geometry import small, so3
from posevi.geometry.arrays import Array, frozen_copy
from posevi.optim import moves
from posevi.optim.group import Element, Group, Move, flatten

_ROTATION_TOLERANCE = 1e-5  # accepts a rotation stored in float32 or with six decimals


class Rn(Group):
    """Vectors of length ``n`` under addition."""

    def __init__(self, n: int, J: ArrayLike | None = None) -> None:
        if not isinstance(n, Integral) or n < 1:
            raise InputError(f"n must be a positive whole number, not {n!r}.")
        super().__init__(int(n), J)

    def element(self, x: Any) -> Array:
        return _array_of_shape(x, (self.dimension,), f"A point of R^{self.dimension}")

    def retract(self, x: Array, xi: Array) -> Array:
        return x + xi

    def tangent(self, x: Array, xi: Array) -> Array:
        return xi

    def coadjoint(self, xi: Array, momentum: Array) -> Array:
        return np.zeros(self.dimension)

    def trivialise(self, x: Array, derivative: Array) -> Array:
        return flatten(derivative)

    def move(self, x: Array, impulse: Array) -> Move:
        step = self.velocity(impulse)
        return Move(x + step, step, impulse, 0.5 * float(step @ impulse), True)


class SO3(Group):
    """3×3 rotation matrices, with the inertia ``J``."""

    def __init__(self, J: ArrayLike | None = None) -> None:
        super().__init__(3, J)
        self._inertia = small.IDENTITY if self.J is None else _as_tuples(self.J)
        self._inverse_inertia = small.inverse(self._inertia)

    def element(self, x: Any) -> Array:
        matrix = _array_of_shape(x, (3, 3), "A point of SO(3)")
        error, determinant = so3.orthogonality_error(matrix), small.determinant(_as_tuples(matrix))
        if not error <= _ROTATION_TOLERANCE or determinant < 0.0:
            raise InputError(
                f"The matrix is not a rotation: |RᵀR − I| is {error:.2g} and its determinant "
                f"{determinant:.3g}. Give an orthogonal matrix with determinant 1."
            )
        return so3.nearest(matrix) if error > 1e-14 else matrix

    def retract(self, x: Array, xi: Array) -> Array:
        if math.isinf(xi @ xi):
            raise OverflowError("the rotation angle is infinite")
        return x @ so3.exp(xi)

    def tangent(self, x: Array, xi: Array) -> Array:
        return x @ so3.hat(xi)

    def coadjoint(self, xi: Array, momentum: Array) -> Array:
        return np.array(small.cross(momentum.tolist(), xi.tolist()))

    def trivialise(self, x: Array, derivative: Array) -> Array:
        product = x.T @ derivative
        return so3.vee(product - product.T)

    def move(self, x: Array, impulse: Array) -> Move:
        a = impulse.tolist()
        if self._inertia == small.IDENTITY:
            chord, exact = moves.isotropic_chord(a)
        else:
            chord, exact = moves.newton_chord(self._inertia, self._inverse_inertia, small.ZERO, a)
        rotation = np.array(moves.turn_of_chord(chord))
        kinetic = 0.5 * small.dot(chord, small.apply(self._inertia, chord))
        return Move(x.dot(rotation), np.array(chord), impulse.dot(rotation), kinetic, exact)


class Product(Group):
    """A direct product. Elements are tuples, and a vector concatenates the factors' vectors."""

    def __init__(self, *factors: Group) -> None:
        if not factors or not all(isinstance(factor, Group) for factor in factors):
            raise InputError("Product takes one or more groups, as in Product(SO3(), Rn(3)).")
        ends = list(accumulate((factor.dimension for factor in factors), initial=0))
        super().__init__(ends[-1])
        self._parts = [(g, slice(*span)) for g, span in zip(factors, pairwise(ends), strict=True)]

    def element(self, x: Any) -> tuple:
        if not isinstance(x, tuple | list) or len(x) != len(self._parts):
            raise InputError(f"A point of this product must be a tuple of {len(self._parts)}.")
        return tuple(g.element(x[i]) for i, (g, _) in enumerate(self._parts))

    def retract(self, x: tuple, xi: Array) -> tuple:
        return tuple(g.retract(x[i], xi[span]) for i, (g, span) in enumerate(self._parts))

    def tangent(self, x: tuple, xi: Array) -> tuple:
        return tuple(g.tangent(x[i], xi[span]) for i, (g, span) in enumerate(self._parts))

    def coadjoint(self, xi: Array, momentum: Array) -> Array:
        return np.concatenate([g.coadjoint(xi[span], momentum[span]) for g, span in self._parts])

    def velocity(self, momentum: Array) -> Array:
        return np.concatenate([g.velocity(momentum[span]) for g, span in self._parts])

    def trivialise(self, x: tuple, derivative: Element) -> Array:
        parts = [g.trivialise(x[i], derivative[i]) for i, (g, _) in enumerate(self._parts)]
        return np.concatenate(parts)

    def move(self, x: tuple, impulse: Array) -> Move:
        parts = [g.move(x[i], impulse[span]) for i, (g, span) in enumerate(self._parts)]
        moved, steps, carried, kinetic, exact = zip(*parts, strict=True)
        return Move(moved, np.concatenate(steps), np.concatenate(carried), sum(kinetic), all(exact))


class SO3xR3(Product):
    """Pairs ``(R, t)`` with a 6×6 metric ``J`` that may couple rotation and translation.

    Vectors are (rotation, translation), applied as ``R exp(hat(eta))`` and ``t + delta``.
    """

    def __init__(self, J: ArrayLike | None = None) -> None:
        super().__init__(SO3(), Rn(3))
        self._flat = Rn(6, J)
        self.J = self._flat.J
        M = np.eye(6) if self.J is None else self.J
        self._metric = moves.factor_metric(tuple(map(tuple, M.tolist())))

    def velocity(self, momentum: Array) -> Array:
        return self._flat.velocity(momentum)

    def move(self, x: tuple, impulse: Array) -> Move:
        entries = tuple(impulse.tolist())
        step, kinetic, exact = moves.coupled_move(self._metric, entries)
        rotation = moves.turn_of_chord(step[:3])
        carried = np.array([*small.apply_transposed(rotation, entries[:3]), *entries[3:]])
        return Move((x[0] @ rotation, x[1] + step[3:]), np.array(step), carried, kinetic, exact)


def _array_of_shape(values: Any, shape: tuple[int, ...], name: str) -> Array:
    array = frozen_copy(values, name)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    return array.copy()


def _as_tuples(matrix: Array) -> small.Mat3:
    return small.mat3(matrix.ravel().tolist(), 0)
