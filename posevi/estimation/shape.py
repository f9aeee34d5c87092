"""How the points are spread, in the world and in the image."""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import PointRows, U, V, point
from posevi.geometry.small import (
    Mat3,
    Vec3,
    apply,
    cofactors,
    determinant,
    longest_row,
    scale,
    trace,
    unit,
)
from posevi.runtime.compiling import jitable


class Shape(NamedTuple):
    mean: Vec3
    scatter: Mat3  # the covariance of the points
    pixel_scatter: Vec3  # the covariance of the pixels: uu, uv, vv


@jitable
def survey(problem: PointRows) -> Shape:
    rows, share = problem.rows, 1.0 / max(problem.size, 1)
    x = y = z = xx = xy = xz = yy = yz = zz = u = v = uu = uv = vv = 0.0
    for i in range(problem.size):
        a, b, c = point(problem, i)
        x, y, z, u, v = x + a, y + b, z + c, u + rows[U, i], v + rows[V, i]
    x, y, z, u, v = x * share, y * share, z * share, u * share, v * share
    for i in range(problem.size):
        a, b, c = point(problem, i)
        a, b, c, d, e = a - x, b - y, c - z, rows[U, i] - u, rows[V, i] - v
        xx, xy, xz, yy, yz, zz = (
            xx + a * a,
            xy + a * b,
            xz + a * c,
            yy + b * b,
            yz + b * c,
            zz + c * c,
        )
        uu, uv, vv = uu + d * d, uv + d * e, vv + e * e
    scatter = scale(share, (xx, xy, xz)), scale(share, (xy, yy, yz)), scale(share, (xz, yz, zz))
    return Shape((x, y, z), scatter, scale(share, (uu, uv, vv)))


@jitable
def pixel_spread(shape: Shape) -> float:
    """The pixels' RMS distance from their mean."""
    return math.sqrt(shape.pixel_scatter[0] + shape.pixel_scatter[2])


@jitable
def pixel_area(shape: Shape, blur: float) -> float:
    """The area of a rectangle whose points scatter like the pixels, blurred by a variance."""
    uu, uv, vv = shape.pixel_scatter
    return 12.0 * math.sqrt((uu + blur) * (vv + blur) - uv * uv)


@jitable
def is_collinear(shape: Shape) -> bool:
    """Whether the points are narrower than a millionth of their length, or all in one place."""
    return not trace(cofactors(shape.scatter)) > 1e-12 * trace(shape.scatter) ** 2


@jitable
def is_flat(shape: Shape) -> bool:
    """Whether the points are thinner than about a fifth of their width."""
    minors = trace(cofactors(shape.scatter))
    return determinant(shape.scatter) * trace(shape.scatter) < 0.04 * minors * minors


@jitable
def is_broad_plane(shape: Shape) -> bool:
    """Whether the points are flat, and at most about half as long again as they are wide."""
    return is_flat(shape) and trace(cofactors(shape.scatter)) > 0.2 * trace(shape.scatter) ** 2


@jitable
def normal(shape: Shape) -> Vec3:
    """The direction in which the points are thinnest, by inverse iteration."""
    minors = cofactors(shape.scatter)
    return unit(apply(minors, unit(apply(minors, unit(longest_row(minors))))))
