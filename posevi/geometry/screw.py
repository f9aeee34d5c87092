"""Screw motion: rotation about an axis and translation along it, at constant velocity."""

import math

import numpy as np

from posevi.geometry import so3
from posevi.geometry.arrays import Array
from posevi.geometry.pose import Pose


def power(motion: Pose, exponent: float) -> Pose:
    """``exp(exponent × log(motion))`` in SE(3), so that ``power(m, 2) == m @ m``."""
    if exponent == 1:
        return motion
    omega = so3.log(motion.rotation)
    velocity = np.linalg.solve(_left_jacobian(omega), motion.translation)
    return Pose(so3.exp(exponent * omega), _left_jacobian(exponent * omega) @ velocity * exponent)


def _left_jacobian(omega: Array) -> Array:
    """The left Jacobian of SO(3): the mean of ``exp(s * omega)`` for ``s`` from 0 to 1."""
    angle, hat = max(float(np.linalg.norm(omega)), 1e-4), so3.hat(omega)
    first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return np.eye(3) + first * hat + second * hat @ hat
