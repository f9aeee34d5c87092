"""Vectors and matrices of any small dimension, as tuples. A matrix is a tuple of rows.

`posevi.geometry.small` has the same for three dimensions, where it is faster in plain Python.
"""

from typing import Any

from posevi.runtime.unrolling import unrolled

Vector = tuple[Any, ...]
Matrix = tuple[Any, ...]


@unrolled
def weighted_sum(s: float, a: Vector, t: float, b: Vector) -> Vector:
    """``s a + t b``."""
    return tuple(s * x + t * y for x, y in zip(a, b, strict=True))


@unrolled
def inner(a: Vector, b: Vector) -> float:
    return sum((x * y for x, y in zip(a, b, strict=True)), 0.0)


@unrolled
def matvec(m: Matrix, a: Vector) -> Vector:
    """``m a``."""
    return tuple(inner(row, a) for row in m)


@unrolled
def transposed(m: Matrix) -> Matrix:
    return tuple(zip(*m, strict=True))


@unrolled
def add_to_diagonal(m: Matrix, diagonal: Vector) -> Matrix:
    return tuple((*row[:i], row[i] + diagonal[i], *row[i + 1 :]) for i, row in enumerate(m))


@unrolled
def identity_like(a: Vector, factor: float) -> Matrix:
    """``factor`` times the identity matrix of the dimension of ``a``."""
    return add_to_diagonal(((0.0,) * len(a),) * len(a), (factor,) * len(a))


@unrolled
def inverse_positive_definite(m: Matrix) -> Matrix:
    """``m⁻¹`` by Gauss-Jordan elimination, which needs no pivoting for such a matrix."""
    size = len(m)
    rows = [(*row, *unit) for row, unit in zip(m, identity_like(m, 1.0), strict=True)]
    for k in range(size):
        factor = 1.0 / rows[k][k]
        pivot_row = tuple(factor * x for x in rows[k])
        rows = [weighted_sum(1.0, row, -row[k], pivot_row) for row in rows]
        rows[k] = pivot_row
    return tuple(row[size:] for row in rows)
