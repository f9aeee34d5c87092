"""The exponential, the logarithm and related maps of SO(3), on NumPy arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from posevi.geometry.arrays import Array
from posevi.geometry.small import Vec3, rotation_from_vector


def hat(vector: ArrayLike) -> Array:
    """(3,) to (3, 3), such that ``hat(a) @ b == cross(a, b)``."""
    x, y, z = np.ravel(vector)
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def vee(matrix: Array) -> Array:
    """The inverse of `hat`."""
    return np.array([matrix[2, 1], matrix[0, 2], matrix[1, 0]])


def exp(vector: ArrayLike) -> Array:
    """The rotation by ``|vector|`` radians about ``vector``."""
    x, y, z = np.ravel(vector).tolist()
    return np.array(rotation_from_vector((x, y, z)))


def log(rotation: Array) -> Array:
    """The rotation vector, at most π long, such that ``exp(log(R)) == R``."""
    return np.array(log_of_entries(rotation.ravel().tolist()))


def log_of_entries(entries: list[float]) -> Vec3:
    """`log` of nine entries row by row, without NumPy, which would take longer than a solve."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = entries
    # Compute a multiple of the quaternion from its largest component, which is the most accurate.
    if (total := xx + yy + zz) > 0.0:
        w, x, y, z = 1.0 + total, zy - yz, xz - zx, yx - xy
    elif xx >= yy and xx >= zz:
        w, x, y, z = zy - yz, 1.0 + xx - yy - zz, xy + yx, xz + zx
    elif yy >= zz:
        w, x, y, z = xz - zx, xy + yx, 1.0 - xx + yy - zz, yz + zy
    else:
        w, x, y, z = yx - xy, xz + zx, yz + zy, 1.0 - xx - yy + zz
    length = math.hypot(x, y, z)
    gain = math.copysign(2.0 * math.atan2(length, abs(w)) / length, w) if length else 0.0
    return gain * x, gain * y, gain * z


def nearest(matrix: Array) -> Array:
    """The rotation closest to ``matrix`` in the Frobenius norm."""
    u, _, vt = np.linalg.svd(matrix)
    return (u * [1.0, 1.0, np.sign(np.linalg.det(u @ vt))]) @ vt


def orthogonality_error(matrix: Array) -> float:
    """``|RᵀR − I|`` in the Frobenius norm."""
    return float(np.linalg.norm(matrix.T @ matrix - np.eye(3)))
