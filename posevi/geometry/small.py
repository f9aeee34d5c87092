"""3-vectors and 3×3 matrices as tuples.

Compiled, they live in registers and allocate nothing. In plain Python they are several times
faster than NumPy at this size. A matrix is a tuple of rows.
"""

import math
from typing import Any

from posevi.runtime.compiling import jitable
from posevi.runtime.unrolling import unrolled

Vec3 = tuple[float, float, float]
Mat3 = tuple[Vec3, Vec3, Vec3]

ZERO: Vec3 = (0.0, 0.0, 0.0)
IDENTITY: Mat3 = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@jitable
def vec3(values: Any, at: int) -> Vec3:
    """Three consecutive entries of a flat array."""
    return values[at], values[at + 1], values[at + 2]


@jitable
def mat3(values: Any, at: int) -> Mat3:
    """Nine consecutive entries of a flat array, row by row."""
    return vec3(values, at), vec3(values, at + 3), vec3(values, at + 6)


@unrolled
def add(a: Vec3, b: Vec3) -> Vec3:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@unrolled
def subtract(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@unrolled
def scale(s: float, a: Vec3) -> Vec3:
    return s * a[0], s * a[1], s * a[2]


@unrolled
def combine(s: float, a: Vec3, t: float, b: Vec3) -> Vec3:
    """``s a + t b``."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@unrolled
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@unrolled
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@unrolled
def pose_jacobian(point: Vec3, gradient: Vec3) -> tuple[Vec3, Vec3]:
    """The derivatives of a residual with respect to a pose's rotation and its translation.

    ``gradient`` is the residual's derivative with respect to ``point``, which the pose moves by
    ``omega × point + v``. In plain Python, each coordinate may be an array.
    """
    return cross(point, gradient), gradient


@jitable
def unit(a: Vec3) -> Vec3:
    return scale(1.0 / math.sqrt(dot(a, a)), a)


@unrolled
def apply(m: Mat3, a: Vec3) -> Vec3:
    """``m a``."""
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@unrolled
def apply_transposed(m: Mat3, a: Vec3) -> Vec3:
    """``mᵀ a``."""
    return add(combine(a[0], m[0], a[1], m[1]), scale(a[2], m[2]))


@unrolled
def transpose(m: Mat3) -> Mat3:
    a, b, c = m
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@unrolled
def multiply(m: Mat3, n: Mat3) -> Mat3:
    """``m n``."""
    return apply_transposed(n, m[0]), apply_transposed(n, m[1]), apply_transposed(n, m[2])


@unrolled
def blend(s: float, m: Mat3, t: float, n: Mat3) -> Mat3:
    """``s m + t n``."""
    return combine(s, m[0], t, n[0]), combine(s, m[1], t, n[1]), combine(s, m[2], t, n[2])


@unrolled
def trace(m: Mat3) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@jitable
def longest_row(m: Mat3) -> Vec3:
    longer = m[0] if dot(m[0], m[0]) > dot(m[1], m[1]) else m[1]
    return longer if dot(longer, longer) > dot(m[2], m[2]) else m[2]


@unrolled
def cofactors(m: Mat3) -> Mat3:
    """``det(m) m⁻ᵀ``, which exists for a singular ``m`` too."""
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


@unrolled
def determinant(m: Mat3) -> float:
    return dot(m[0], cross(m[1], m[2]))


@jitable
def inverse(m: Mat3) -> Mat3:
    """``m⁻¹``; all NaN if there is none."""
    det = determinant(m)
    s = 1.0 / det if det != 0.0 else math.nan
    a, b, c = transpose(cofactors(m))
    return scale(s, a), scale(s, b), scale(s, c)


@unrolled
def rotation_from_quaternion(w: float, q: Vec3) -> Mat3:
    """The rotation of the unit quaternion ``(w, q)``."""
    x, y, z = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        (2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
        (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


@jitable
def rotation_from_vector(eta: Vec3) -> Mat3:
    """``exp(hat(eta))``."""
    angle = math.sqrt(dot(eta, eta))
    ratio = math.sin(0.5 * angle) / angle if angle > 0.0 else 0.5
    return rotation_from_quaternion(math.cos(0.5 * angle), scale(ratio, eta))
