"""What the optimisers need from a Lie group."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.geometry.arrays import Array, as_floats, frozen_copy

Element: TypeAlias = Any  # an array, or a tuple of elements

_MAX_ITERATIONS = 50


class Move(NamedTuple):
    """The update ``g' = g f`` that a variational step makes for an impulse ``a``."""

    x: Element  # g f
    step: Array  # log f, to first order
    carried: Array  # Ad*_f a
    kinetic: float  # T_d(f)
    exact: bool  # False if the implicit equation had no solution and f is an approximation


class Group(ABC):
    """A Lie group with the left-invariant metric ``J``, by default the identity.

    Velocities, momenta and gradients are left-trivialised vectors of length ``dimension``.
    A new group defines the four abstract methods, from which all the others are derived.
    """

    def __init__(self, dimension: int, J: ArrayLike | None = None) -> None:
        self.dimension = dimension
        self.J = None if J is None else _checked_metric(J, dimension)
        self._inverse_J = None if self.J is None else np.linalg.inv(self.J)

    @abstractmethod
    def element(self, x: Any) -> Element:
        """A float copy of ``x``; `InputError` if it is not on the group."""

    @abstractmethod
    def retract(self, x: Element, xi: Array) -> Element:
        """``x exp(xi)``."""

    @abstractmethod
    def tangent(self, x: Element, xi: Array) -> Element:
        """``x xi``: the rate of change of the entries of ``x`` at the velocity ``xi``."""

    @abstractmethod
    def coadjoint(self, xi: Array, momentum: Array) -> Array:
        """``ad*_xi momentum``, whose product with any ``eta`` is ``momentum·[xi, eta]``."""

    def velocity(self, momentum: Array) -> Array:
        """``J⁻¹ momentum``."""
        return momentum if self._inverse_J is None else self._inverse_J @ momentum

    def trivialise(self, x: Element, derivative: Element) -> Array:
        """The left-trivialised gradient, from the derivatives by the entries of ``x``."""
        entries = flatten(derivative)
        return np.array([entries @ flatten(self.tangent(x, e)) for e in np.eye(self.dimension)])

    def move(self, x: Element, impulse: Array) -> Move:
        """Solve ``Ad*_{f⁻¹} T*L_f D T_d(f) = impulse`` for ``f``.

        This default takes ``T_d(exp xi) = xi·J xi / 2``, for which the equation is
        ``J xi = dexp*_xi impulse``, and iterates from ``xi = J⁻¹ impulse``.
        """
        xi = linear = self.velocity(impulse)
        for _ in range(_MAX_ITERATIONS):
            powers = _powers(self._structure_constants @ xi, impulse)
            momentum = (1.0 / np.arange(1, len(powers) + 1)) @ powers
            before, xi = xi, self.velocity(momentum)
            if norm(xi - before) <= 1e-14 * norm(before):
                kinetic = 0.5 * float(xi @ momentum)
                return Move(self.retract(x, xi), xi, powers.sum(axis=0), kinetic, True)
            if not norm(xi) < 10.0 * norm(linear):
                break
        return Move(self.retract(x, linear), linear, impulse, 0.5 * float(linear @ impulse), False)

    @cached_property
    def _structure_constants(self) -> Array:
        """The array whose product with ``xi`` is the matrix of ``ad*_xi``."""
        basis = np.eye(self.dimension)
        return np.array([[self.coadjoint(xi, momentum) for momentum in basis] for xi in basis]).T


def flatten(x: Element) -> Array:
    """The entries of an array, or of nested sequences of arrays, in one vector."""
    if isinstance(x, tuple | list) and x:
        return np.concatenate([flatten(part) for part in x])
    return as_floats(x, "A point or gradient").ravel()


def unflatten(entries: Array, like: Element) -> Element:
    """The inverse of `flatten`, for an element shaped as ``like``."""
    if not isinstance(like, tuple):
        return entries.reshape(np.shape(like))
    ends = np.cumsum([flatten(part).size for part in like])
    return tuple(map(unflatten, np.split(entries, ends[:-1]), like))


def norm(vector: Array) -> float:
    """`numpy.linalg.norm` without its overhead."""
    return math.sqrt(vector.dot(vector))


def _powers(matrix: Array, vector: Array) -> Array:
    """The terms ``matrixᵏ vector / k!`` of the exponential series, as rows.

    The series ends at the first negligible term. The result is NaN if it converges too slowly.
    """
    terms, negligible = [vector], 1e-17 * norm(vector)
    for k in range(1, _MAX_ITERATIONS):
        terms.append(matrix.dot(terms[-1]) / k)
        if norm(terms[-1]) <= negligible:
            return np.array(terms)
    return np.full((1, vector.size), math.nan)


def _checked_metric(J: ArrayLike, dimension: int) -> Array:
    matrix = frozen_copy(J, "J")
    if matrix.shape == (dimension,):
        matrix = np.diag(matrix)
    if matrix.shape != (dimension, dimension):
        raise InputError(
            f"J must be a {dimension}×{dimension} matrix or its diagonal, not {matrix.shape}."
        )
    symmetric = 0.5 * (matrix + matrix.T)
    asymmetric = np.abs(matrix - symmetric).max() > 1e-6 * np.abs(matrix).max()
    if asymmetric or np.linalg.eigvalsh(symmetric)[0] <= 0.0:
        raise InputError("J must be symmetric and positive definite.")
    return frozen_copy(symmetric, "J")
