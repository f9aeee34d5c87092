"""The double-sphere model of Usenko, Demmel and Cremers, 2018.

A point is projected onto the unit sphere, shifted by xi along the axis, and then projected by the
unified camera model with the parameter alpha. The lens's coefficients are alpha, 1 and xi, so the
EUCM's functions can do the second step. With alpha = 0 it is Mei's model without distortion.

The model magnifies the image centre by ``1 / (1 + xi)``. That factor is moved into ``to_pixels``.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.geometry.lenses import eucm
from posevi.geometry.lenses.base import NO_RAY, Lens, Model, make_wide_lens
from posevi.geometry.small import Vec3
from posevi.runtime.compiling import inlined, jitable


def _make(parameters: Sequence[float]) -> Lens:
    xi, alpha = parameters
    if not (xi > -1 and 0 <= alpha <= 1):
        raise InputError(
            "A double-sphere lens needs a xi above -1 and an alpha from 0 to 1, not "
            f"xi = {xi:g} and alpha = {alpha:g}. Check the values and their order."
        )
    lens, gain = make_wide_lens(_max_angle(xi, alpha) - eucm.MARGIN, (alpha, 1, xi)), 1 / (1 + xi)
    return lens._replace(to_pixels=((gain, 0.0, 0.0), (0.0, gain, 0.0), (0.0, 0.0, 1.0)))


def _max_angle(xi: float, alpha: float) -> float:
    """The exact end of the valid range. The paper's bound w₂ only approximates it."""
    if xi >= 1:  # the second centre is outside the sphere, and sees it up to its outline
        return math.acos(-1 / xi)
    shifted = eucm.max_angle(alpha, 1.0)
    return shifted + math.asin(xi * math.sin(shifted))


@inlined
def _scale(lens: Lens, r2: Any, Z: Any) -> tuple[Any, Any, Any, float, float]:
    xi, distance = lens.coefficients[2], np.sqrt(r2 + Z * Z)
    s, by_r2, by_z, _, _ = eucm.scale(lens, r2, xi * distance + Z)
    gain, by_shift = 1.0 + xi, by_z * xi / distance
    return gain * s, gain * (by_r2 + 0.5 * by_shift), gain * (by_z + Z * by_shift), 0.0, 0.0


@jitable
def _to_ray(lens: Lens, x: float, y: float) -> Vec3:
    """Intersect the unified model's ray with the shifted sphere."""
    xi = lens.coefficients[2]
    x, y, z = eucm.to_ray(lens, x / (1.0 + xi), y / (1.0 + xi))
    discriminant = 1.0 - xi * xi * (x * x + y * y)
    if not discriminant > 0.0:
        return NO_RAY
    length = xi * z + math.sqrt(discriminant)
    return length * x, length * y, length * z - xi


MODEL = Model("double_sphere", ("xi", "alpha"), (2,), _make, _scale, _to_ray)
