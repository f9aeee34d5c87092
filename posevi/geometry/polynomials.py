"""Polynomials of a small degree, as tuples of their coefficients from the constant one up."""

import math
from itertools import zip_longest
from typing import Any

from posevi.geometry.vectors import Vector
from posevi.runtime.compiling import inlined, jitable
from posevi.runtime.unrolling import unrolled

Polynomial = Vector


@jitable
def real_roots(polynomial: Polynomial, inexact: bool) -> Vector:
    """The real roots in [−1, 1], in ascending order. Unused places at the front hold −inf.

    A polynomial is monotonic between the roots of its derivative. So the roots of the highest
    derivative are found first, and those of each derivative bracket the roots of the next.

    Noise can turn a double root into a complex pair. If ``inexact``, each place where the
    polynomial approaches zero and turns back is returned too.
    """
    none = _filled(polynomial, -math.inf)
    roots = none
    for order in range(len(polynomial) - 2, -1, -1):
        derivative = polynomial
        for _ in range(order):
            derivative = _derivative(derivative)
        brackets, roots, low, was_falling = roots, none, -1.0, False
        at_low = value_at(derivative, low)
        for high in _pushed(brackets, 1.0):
            if high == -math.inf:
                continue
            at_high = value_at(derivative, high)
            crosses, falls = at_low * at_high <= 0.0, abs(at_high) < abs(at_low)
            if crosses:
                tolerance = 3e-3 if order else 1e-7  # The error is about the square of this.
                roots = _pushed(roots, _bracketed_root(derivative, low, high, at_low, tolerance))
            elif inexact and order == 0 and was_falling and not falls:
                roots = _pushed(roots, low)
            low, at_low, was_falling = high, at_high, falls and not crosses
    return roots


@inlined
def _bracketed_root(
    polynomial: Polynomial, low: float, high: float, at_low: float, tolerance: float
) -> float:
    """Newton's method, with bisection whenever a step would leave the bracket."""
    x, slope = 0.5 * (low + high), _derivative(polynomial)
    for _ in range(60):
        value = value_at(polynomial, x)
        is_low = value * at_low > 0.0
        low, high = x if is_low else low, high if is_low else x
        step = value / value_at(slope, x)
        if abs(step) < tolerance:
            return min(max(x - step, low), high)
        x = x - step if (low < x - step) & (x - step < high) else 0.5 * (low + high)
    return x


@unrolled
def value_at(polynomial: Polynomial, x: float) -> float:
    """Estrin's scheme, whose chain of dependent operations is shorter than Horner's."""
    terms: Any = polynomial
    while len(terms) > 1:
        terms, x = (
            [c + d * x for c, d in zip_longest(terms[::2], terms[1::2], fillvalue=0.0)],
            x * x,
        )
    return terms[0]


@unrolled
def _derivative(polynomial: Polynomial) -> Polynomial:
    """The derivative, padded with a zero to the length of ``polynomial``."""
    return *(power * c for power, c in enumerate(polynomial) if power), 0.0


@unrolled
def _filled(like: Vector, value: float) -> Vector:
    return (value,) * len(like)


@unrolled
def _pushed(values: Vector, last: float) -> Vector:
    return *values[1:], last


@unrolled
def total(*terms: Polynomial) -> Polynomial:
    return tuple(map(sum, zip_longest(*terms, fillvalue=0.0)))


@unrolled
def difference(p: Polynomial, q: Polynomial) -> Polynomial:
    return total(p, tuple(-c for c in q))


@unrolled
def product(p: Polynomial, *others: Polynomial) -> Polynomial:
    for q in others:
        p = total(*((0.0,) * power + tuple(c * d for d in q) for power, c in enumerate(p)))
    return p


@unrolled
def inner_product(a: Any, b: Any) -> Polynomial:
    return total(*map(product, a, b))
