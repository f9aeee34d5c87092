"""Generalised P3P: the poses that put three points on three rays with different origins.

Let ``x`` be linear in the first point's depth on its ray. The second point is at a known distance
from it, which leaves two depths on the second ray: ``a(x) ± sqrt(A(x))``, with a linear ``a`` and
a quadratic ``A``. The same holds for the third point, with ``b`` and ``B``. The third side of the
triangle then requires ``P + Q √A + R √B + S √A √B = 0``. The product of this over the four choices
of sign is a polynomial of degree 8.

``x`` goes from −1 to 1 over the depths at which both square roots are real. That keeps the
polynomial well conditioned, and only the roots in this interval need to be found.
"""

import math
from typing import Any

from posevi.estimation.problem import MAX_SOLUTIONS
from posevi.geometry import Array
from posevi.geometry.polynomials import (
    Polynomial,
    difference,
    inner_product,
    product,
    real_roots,
    total,
    value_at,
)
from posevi.geometry.small import Mat3, Vec3, combine, dot, subtract
from posevi.pnp.p3p import solve_p3p, squared_sides, write_alignment
from posevi.runtime.compiling import jitable
from posevi.runtime.unrolling import unrolled


@jitable
def solve_gp3p(points: Mat3, origins: Mat3, rays: Mat3, inexact: bool, poses: Array) -> int:
    """Write up to eight poses into the rows of ``poses``, and return their number.

    Noise can turn a double root into a complex pair. If ``inexact``, its real part is used too.
    """
    sides, baselines = squared_sides(points), squared_sides(origins)
    if baselines[0] + baselines[1] <= 1e-16 * (sides[0] + sides[1]):
        count = solve_p3p(points, rays, inexact, poses)
        for row in range(count):
            for axis in range(3):
                poses[row, 9 + axis] += origins[0][axis]
        return count

    low, high = _depth_range(origins[0], rays[0], origins[1], rays[1], sides[0], 0.0, math.inf)
    low, high = _depth_range(origins[0], rays[0], origins[2], rays[2], sides[1], low, high)
    if not low < high < math.inf:
        return 0
    line = combine(1.0, origins[0], 0.5 * (low + high), rays[0]), 0.5 * (high - low)
    second, third, octic = _eliminate(line, origins, rays, sides)

    count, roots = 0, real_roots(octic, inexact)
    for x in roots:
        if x == -math.inf or count == MAX_SOLUTIONS:
            continue
        first = combine(1.0, line[0], x * line[1], rays[0])
        least, depths = math.inf, (0.0, 0.0)
        for s in _depths(second, x):
            for t in _depths(third, x):
                side = subtract(combine(s, rays[1], -t, rays[2]), subtract(origins[2], origins[1]))
                if abs(dot(side, side) - sides[2]) < least:
                    least, depths = abs(dot(side, side) - sides[2]), (s, t)
        if min(depths) > 0.0:
            on_second = combine(1.0, origins[1], depths[0], rays[1])
            on_third = combine(1.0, origins[2], depths[1], rays[2])
            count += write_alignment(points, (first, on_second, on_third), poses[count])
    return count


@jitable
def _depth_range(
    origin: Vec3, ray: Vec3, other_origin: Vec3, other: Vec3, side: float, low: float, high: float
) -> tuple[float, float]:
    """Narrow a range of depths on a ray to those within ``sqrt(side)`` of another ray's line."""
    offset = subtract(origin, other_origin)
    offset = combine(1.0, offset, -dot(offset, other), other)
    slope = combine(1.0, ray, -dot(ray, other), other)
    a, b, c = dot(slope, slope), dot(slope, offset), dot(offset, offset) - side
    if a < 1e-20:  # The rays are parallel.
        return (low, high) if c < 0.0 else (0.0, 0.0)
    half_width = math.sqrt(max(b * b - a * c, 0.0))
    return max(low, (-b - half_width) / a), min(high, (half_width - b) / a)


@unrolled
def _eliminate(line: Any, origins: Mat3, rays: Mat3, sides: Vec3) -> Any:
    """``(a, A)``, ``(b, B)`` and the polynomial. The first point is at ``start + x length ray``."""
    start, length = line

    def foot(k: int) -> Any:
        """The depth of the nearest point on ray ``k``, that point's coordinates, and ``A``."""
        offset = [(s - o, length * r) for s, o, r in zip(start, origins[k], rays[0], strict=True)]
        depth = inner_product(offset, [(r,) for r in rays[k]])
        along = [product(depth, (r,)) for r in rays[k]]
        across = [difference(o, a) for o, a in zip(offset, along, strict=True)]
        position = [total((o,), a) for o, a in zip(origins[k], along, strict=True)]
        return depth, position, difference((sides[k - 1],), inner_product(across, across))

    (a, on_second, A), (b, on_third, B) = foot(1), foot(2)
    gap = [difference(p, q) for p, q in zip(on_second, on_third, strict=True)]
    P = total(inner_product(gap, gap), A, B, (-sides[2],))
    Q, R = (
        inner_product(gap, [(2.0 * r,) for r in rays[1]]),
        inner_product(gap, [(-2.0 * r,) for r in rays[2]]),
    )
    S, AB = (-2.0 * dot(rays[1], rays[2]),), product(A, B)
    even = difference(
        total(product(P, P), product(S, S, AB)), total(product(Q, Q, A), product(R, R, B))
    )
    odd = difference(product(P, S), product(Q, R))
    return (a, A), (b, B), difference(product(even, even), product((4.0,), AB, odd, odd))


@jitable
def _depths(solution: tuple[Polynomial, Polynomial], x: float) -> tuple[float, float]:
    middle, half = value_at(solution[0], x), math.sqrt(max(value_at(solution[1], x), 0.0))
    return middle - half, middle + half
