"""OpenCV's fisheye (Kannala-Brandt, or equidistant): the radius is an odd polynomial in the angle.

The lens's coefficients are k3, k4 and the largest valid angle.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posevi.geometry.lenses.base import (
    MAX_WIDE_ANGLE,
    NO_RAY,
    Lens,
    Model,
    count_valid_angles,
    make_wide_lens,
)
from posevi.geometry.small import Vec3
from posevi.runtime.compiling import inlined, jitable


def _make(dist: Sequence[float]) -> Lens:
    k1, k2, k3, k4 = dist or (0.0,) * 4
    angles = np.linspace(0, MAX_WIDE_ANGLE, 720)
    gain, slope = _polynomial(make_wide_lens(0.0, (k3, k4), (k1, k2)), angles * angles)
    count = count_valid_angles(angles, np.abs(angles * gain)[None], gain * slope > 0)
    widest = float(angles[count - 1])
    return make_wide_lens(widest, (k3, k4, widest), (k1, k2))


@inlined
def _polynomial(lens: Lens, a2: Any) -> tuple[Any, Any]:
    """For a squared angle: the image radius divided by the angle, and the radius's derivative."""
    (k1, k2), k3, k4 = lens.radial, lens.coefficients[0], lens.coefficients[1]
    gain = 1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))
    return gain, 1.0 + a2 * (3.0 * k1 + a2 * (5.0 * k2 + a2 * (7.0 * k3 + a2 * 9.0 * k4)))


@inlined
def _angle_over_radius(r2: Any, Z: Any) -> Any:
    """``arctan2(r, Z) / r`` to machine precision. The library's function would not vectorise.

    Adding a point's distance to its Z halves its angle. After four halvings, the tangent is below
    0.2, and eleven terms of the arctangent's series are enough.
    """
    for _ in range(4):
        Z = Z + np.sqrt(r2 + Z * Z)
    inverse = 1.0 / Z
    tangent2, series = r2 * inverse * inverse, 0.0 * Z
    for k in range(11):
        series = 1.0 / (21 - 2 * k) - tangent2 * series
    return 16.0 * series * inverse


@inlined
def _scale(lens: Lens, r2: Any, Z: Any) -> tuple[Any, Any, Any, Any, Any]:
    r2 = r2 + 1e-30 * Z * Z  # so that a point on the axis is no special case
    undistorted = _angle_over_radius(r2, Z)
    a2 = undistorted * undistorted * r2
    gain, slope = _polynomial(lens, a2)
    scale, rate = gain * undistorted, slope / (r2 + Z * Z)
    return scale, 0.5 * (rate * Z - scale) / r2, -rate, undistorted * a2, undistorted * a2 * a2


@jitable
def _to_ray(lens: Lens, x: float, y: float) -> Vec3:
    """Find the angle by Newton's method, halving each step that does not reduce the error."""
    radius = math.sqrt(x * x + y * y + 1e-30)
    angle, last, least = radius, 0.0, radius + 1e-10
    for _ in range(60):
        gain, slope = _polynomial(lens, angle * angle)
        error = radius - angle * gain
        if abs(angle) < lens.coefficients[2] and abs(error) < least:
            last, least, angle = angle, abs(error), angle + error / slope
            if least <= 3e-8:  # the step just taken has squared this error
                scale = math.sin(angle) / radius
                return scale * x, scale * y, math.cos(angle)
        else:
            angle = 0.5 * (angle + last)
    return NO_RAY


MODEL = Model("fisheye", ("k1", "k2", "k3", "k4"), (0, 4), _make, _scale, _to_ray)
