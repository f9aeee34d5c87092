"""How the correspondences are spread, in the world and in the image."""

import math
from typing import NamedTuple

import numpy as np

from posevi.estimation.correspondences import Objective, U, V, point
from posevi.estimation.problem import Model
from posevi.geometry import Array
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
    scatter: Mat3  # The covariance of the points.
    pixel_scatter: Vec3  # The covariance of the pixels: uu, uv, vv.


@jitable
def measure_shape(objective: Objective, model: Model) -> Shape:
    """Each camera's pixels are measured from their own mean, if it has three or more."""
    rows, share = objective.rows, 1.0 / max(objective.size, 1)
    x = y = z = xx = xy = xz = yy = yz = zz = uu = uv = vv = 0.0
    for index in range(objective.size):
        a, b, c = point(rows, index)
        x, y, z = x + a, y + b, z + c
    x, y, z, first = x * share, y * share, z * share, 0
    while first < objective.size:
        camera, end = objective.problem.camera(rows, first, objective.size, model)
        is_few = end - first < min(3, objective.size)
        u, v = camera.principal_point() if is_few else _mean_pixel(rows, first, end)
        for offset in range(end - first):
            i = np.uintp(first + offset)
            a, b, c = point(rows, i)
            a, b, c, d, e = a - x, b - y, c - z, rows[U, i] - u, rows[V, i] - v
            xx, xy, xz = xx + a * a, xy + a * b, xz + a * c
            yy, yz, zz = yy + b * b, yz + b * c, zz + c * c
            uu, uv, vv = uu + d * d, uv + d * e, vv + e * e
        first = end
    scatter = scale(share, (xx, xy, xz)), scale(share, (xy, yy, yz)), scale(share, (xz, yz, zz))
    return Shape((x, y, z), scatter, scale(share, (uu, uv, vv)))


@jitable
def _mean_pixel(rows: Array, first: int, end: int) -> tuple[float, float]:
    u = v = 0.0
    for offset in range(end - first):
        u, v = u + rows[U, np.uintp(first + offset)], v + rows[V, np.uintp(first + offset)]
    return u / (end - first), v / (end - first)


@jitable
def pixel_spread(shape: Shape) -> float:
    """The RMS distance of the pixels from their mean."""
    return math.sqrt(shape.pixel_scatter[0] + shape.pixel_scatter[2])


@jitable
def pixel_area(shape: Shape, variance: float) -> float:
    """The area of a rectangle that has the covariance of the pixels, with ``variance`` added."""
    uu, uv, vv = shape.pixel_scatter
    return 12.0 * math.sqrt((uu + variance) * (vv + variance) - uv * uv)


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
    """Whether the points are flat, and their length is at most about 1.5 times their width."""
    return is_flat(shape) and trace(cofactors(shape.scatter)) > 0.2 * trace(shape.scatter) ** 2


@jitable
def normal(shape: Shape) -> Vec3:
    """The direction in which the points are thinnest, found by inverse iteration."""
    minors = cofactors(shape.scatter)
    return unit(apply(minors, unit(apply(minors, unit(longest_row(minors))))))
