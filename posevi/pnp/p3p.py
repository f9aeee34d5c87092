"""P3P: the poses that put three points on three rays.

With depths ``l`` along unit rays, each side of the triangle gives a quadric,
``(l_i − l_j)² + l_i l_j |ray_i − ray_j|² = side²``. Eliminating the right-hand sides leaves two
conics. One member of their pencil is a pair of lines, and each line meets either conic in up to two
solutions (the method of Persson and Nordberg, ECCV 2018, and Ding and others, CVPR 2023).

The unknowns are the first depth, scaled by the triangle's apparent size, and the other two depths'
differences from it. So they have the same magnitude, however long the lens is.
"""

import math

from posevi.estimation.problem import write_pose
from posevi.geometry import Array
from posevi.geometry.small import (
    Mat3,
    Vec3,
    apply,
    blend,
    cofactors,
    combine,
    cross,
    dot,
    longest_row,
    multiply,
    scale,
    subtract,
    transpose,
    unit,
)
from posevi.runtime.compiling import inlined, jitable


@jitable
def solve_p3p(points: Mat3, rays: Mat3, inexact: bool, poses: Array) -> int:
    """Write up to four poses into the rows of ``poses``, and return their number.

    Noise can turn a double root into a complex pair. If ``inexact``, its real part is returned too.
    """
    a01, a02, a12 = squared_sides(points)
    c01, c02, c12 = squared_sides(rays)
    s = 1.0 / math.sqrt(c01 + c02 + c12)
    h01, h02, h12 = 0.5 * s * c01, 0.5 * s * c02, 0.5 * s * c12
    q01 = (c01 * s * s, h01, 0.0), (h01, 1.0, 0.0), (0.0, 0.0, 0.0)
    q02 = (c02 * s * s, 0.0, h02), (0.0, 0.0, 0.0), (h02, 0.0, 1.0)
    q12 = (c12 * s * s, h12, h12), (h12, 1.0, 0.5 * c12 - 1.0), (h12, 0.5 * c12 - 1.0, 1.0)
    perimeter = a01 + a02 + a12
    first = blend(a12 / perimeter, q01, -a01 / perimeter, q12)
    second = blend(a12 / perimeter, q02, -a02 / perimeter, q12)
    line_pair, conic = _degenerate_member(first, second)

    count = 0
    for line in _split(line_pair):
        for root in _intersect(line, conic, inexact):
            size = dot(root, apply(q12, root)) + dot(root, apply(blend(1.0, q01, 1.0, q02), root))
            z, d1, d2 = scale(math.copysign(math.sqrt(perimeter / size), root[0]), root)
            z *= s
            if not (z > 0.0 and z + d1 > 0.0 and z + d2 > 0.0):
                continue
            seen = scale(z, rays[0]), scale(z + d1, rays[1]), scale(z + d2, rays[2])
            count += write_alignment(points, seen, poses[count])
    return count


@inlined
def write_alignment(points: Mat3, moved: Mat3, pose: Array) -> bool:
    """Write the pose that moves a triangle onto another, and return whether there is one."""
    rotation = multiply(transpose(_frame(moved)), _frame(points))
    translation = subtract(moved[0], apply(rotation, points[0]))
    write_pose(pose, rotation, translation)
    return math.isfinite(dot(translation, translation))


@jitable
def squared_sides(corners: Mat3) -> Vec3:
    a, b, c = corners
    ab, ac, bc = subtract(a, b), subtract(a, c), subtract(b, c)
    return dot(ab, ab), dot(ac, ac), dot(bc, bc)


@jitable
def _frame(corners: Mat3) -> Mat3:
    """Orthonormal rows fixed to a triangle; NaN if it has no area."""
    side, other = subtract(corners[1], corners[0]), subtract(corners[2], corners[0])
    normal = cross(side, other)
    has_area = dot(normal, normal) > 1e-14 * dot(side, side) * dot(other, other)
    along, up = (
        unit(side),
        scale(1.0 / math.sqrt(dot(normal, normal)) if has_area else math.nan, normal),
    )
    return along, cross(up, along), up


@jitable
def _degenerate_member(first: Mat3, second: Mat3) -> tuple[Mat3, Mat3]:
    """A singular combination of two conics, and the one of them that differs from it more."""
    cof1, cof2 = cofactors(first), cofactors(second)
    det1, det2 = dot(cof1[0], first[0]), dot(cof2[0], second[0])
    if abs(det1) > abs(det2):
        first, second, cof1, cof2, det1, det2 = second, first, cof2, cof1, det2, det1
    if det2 == 0.0:
        return first, second
    gamma = _isolated_root(_inner(cof2, first) / det2, _inner(cof1, second) / det2, det1 / det2)
    if abs(gamma) < 1.0:
        return blend(1.0, first, gamma, second), second
    return blend(1.0 / gamma, first, 1.0, second), first


@jitable
def _inner(m: Mat3, n: Mat3) -> float:
    return dot(m[0], n[0]) + dot(m[1], n[1]) + dot(m[2], n[2])


@jitable
def _isolated_root(a: float, b: float, c: float) -> float:
    """The real root of ``x³ + a x² + b x + c`` that lies farthest from the other two."""
    p, q = (a * a - 3.0 * b) / 9.0, (2.0 * a * a * a - 9.0 * a * b + 27.0 * c) / 54.0
    if q * q < p * p * p:
        size = 2.0 * math.sqrt(p) * math.cos(math.acos(min(abs(q) / (p * math.sqrt(p)), 1.0)) / 3.0)
    else:
        size = (abs(q) + math.sqrt(max(q * q - p * p * p, 0.0))) ** (1.0 / 3.0)
        size += p / size if size > 0.0 else 0.0
    x = -math.copysign(size, q) - a / 3.0
    slope = (3.0 * x + 2.0 * a) * x + b
    return x - (((x + a) * x + b) * x + c) / slope if slope != 0.0 else x


@jitable
def _split(pair: Mat3) -> tuple[Vec3, Vec3]:
    """The lines ``l`` and ``m`` of the conic ``l mᵀ + m lᵀ``; NaN if they are complex."""
    minors = cofactors(pair)  # −p pᵀ, where p is the point in which the lines meet
    row, least = minors[0], minors[0][0]
    for k in range(1, 3):
        if abs(minors[k][k]) > abs(least):
            row, least = minors[k], minors[k][k]
    x, y, z = scale(1.0 / math.sqrt(-least), row)
    outer = blend(1.0, pair, 1.0, ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))
    return longest_row(outer), longest_row(transpose(outer))


@jitable
def _intersect(line: Vec3, conic: Mat3, inexact: bool) -> tuple[Vec3, Vec3]:
    """The two points, up to scale, in which a line meets a conic; NaN for a missing one."""
    x, y, z = line
    along = (-y, x, 0.0) if abs(x) > abs(z) else (0.0, -z, y)
    across = cross(line, along)
    image = apply(conic, along)
    a, b, c = dot(along, image), dot(across, image), dot(across, apply(conic, across))
    discriminant = b * b - a * c
    if discriminant <= 0.0 and (inexact or discriminant > -1e-9 * b * b):
        weights = (-b, a) if abs(a) * dot(line, line) > abs(c) else (c, -b)
        return combine(weights[0], along, weights[1], across), (math.nan, math.nan, math.nan)
    q = -(b + math.copysign(math.sqrt(discriminant), b))
    return combine(q, along, a, across), combine(c, along, q, across)
