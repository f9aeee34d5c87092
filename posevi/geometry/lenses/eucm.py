"""The enhanced unified camera model (EUCM) of Khomutenko, Garcia and Martinet, 2016.

    (x, y) = (X, Y) / (alpha ρ + (1 − alpha) Z),  where ρ² = beta (X² + Y²) + Z².

The lens's coefficients are alpha and beta. With beta = 1 it is the unified camera model.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.geometry.lenses.base import NO_RAY, Lens, Model, make_wide_lens
from posevi.geometry.small import Vec3, unit
from posevi.runtime.compiling import inlined, jitable

# At the very end of the valid range, the image radius is infinite or its derivative is zero.
MARGIN = math.radians(0.1)


def _make(parameters: Sequence[float]) -> Lens:
    alpha, beta = parameters
    if not (0 <= alpha <= 1 and beta > 0):
        raise InputError(
            "An EUCM lens needs an alpha from 0 to 1 and a positive beta, not "
            f"alpha = {alpha:g} and beta = {beta:g}. Check the values and their order."
        )
    return make_wide_lens(max_angle(alpha, beta) - MARGIN, (alpha, beta))


def max_angle(alpha: float, beta: float) -> float:
    """The angle at which the radius becomes infinite (alpha ≤ 0.5) or starts to shrink again."""
    w = min(alpha, 1 - alpha) / max(alpha, 1 - alpha)  # the valid range is Z > −w ρ
    return math.atan2(math.sqrt((1 - w * w) / beta), -w)


@inlined
def scale(lens: Lens, r2: Any, Z: Any) -> tuple[Any, Any, Any, float, float]:
    alpha, beta = lens.coefficients[0], lens.coefficients[1]
    rho = np.sqrt(beta * r2 + Z * Z)
    s = 1.0 / (alpha * rho + (1.0 - alpha) * Z)
    by_rho = -alpha * s * s / rho  # the derivative by ρ, divided by ρ
    return s, 0.5 * beta * by_rho, Z * by_rho - (1.0 - alpha) * s * s, 0.0, 0.0


@jitable
def to_ray(lens: Lens, x: float, y: float) -> Vec3:
    alpha, r2 = lens.coefficients[0], lens.coefficients[1] * (x * x + y * y)
    discriminant = 1.0 - (2.0 * alpha - 1.0) * r2
    if not discriminant > 0.0:  # outside the image circle
        return NO_RAY
    z = (1.0 - alpha * alpha * r2) / (alpha * math.sqrt(discriminant) + 1.0 - alpha)
    return unit((x, y, z))


MODEL = Model("eucm", ("alpha", "beta"), (2,), _make, scale, to_ray)
