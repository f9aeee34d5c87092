"""OpenCV's pinhole camera with radial, tangential and thin-prism distortion and a tilted sensor.

The lens's coefficients are k3, k4, k5, k6, p1, p2, s1, s2, s3, s4.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posevi.geometry.lenses import pinhole
from posevi.geometry.lenses.base import (
    DISTORTED,
    NO_RAY,
    Lens,
    Mapped,
    Model,
    Projection,
    count_valid_angles,
    make_lens,
    principal_point,
)
from posevi.geometry.small import Mat3, Vec3, mat3, unit
from posevi.runtime.compiling import inlined, jitable

_RATIONAL = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_PARAMETERS = (*_RATIONAL, "s1", "s2", "s3", "s4", "tau_x", "tau_y")


def _make(dist: Sequence[float]) -> Lens:
    if not any(dist):
        return pinhole.LENS
    k1, k2, p1, p2, k3, k4, k5, k6, *prism, tau_x, tau_y = *dist, *[0.0] * (14 - len(dist))
    coefficients = k3, k4, k5, k6, p1, p2, *prism
    lens = make_lens(DISTORTED, 0.0, coefficients, (k1, k2), _tilt(tau_x, tau_y))
    return lens._replace(limit=_max_radius(lens) ** 2)


def _tilt(tau_x: float, tau_y: float) -> Mat3:
    """The homography onto a sensor that is rotated about x and then y (the Scheimpflug model)."""
    cx, sx, cy, sy = math.cos(tau_x), math.sin(tau_x), math.cos(tau_y), math.sin(tau_y)
    R = np.array([[cy, sy * sx, -sy * cx], [0, cx, sx], [sy, -cy * sx, cy * cx]])
    along_axis = np.array([[R[2, 2], 0, -R[0, 2]], [0, R[2, 2], -R[1, 2]], [0, 0, 1]])
    return mat3((along_axis @ R).ravel(), 0)


def _max_radius(lens: Lens) -> float:
    """The undistorted radius beyond which the image folds back, so that two rays share a pixel."""
    angles = np.linspace(0, pinhole.MAX_ANGLE, 720)
    radii, around = np.tan(angles), np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None]
    with np.errstate(all="ignore"):
        u, v, a, b, c, d = to_pixel(lens, radii * np.cos(around), radii * np.sin(around))
        count = count_valid_angles(angles, np.hypot(u - u[:, :1], v - v[:, :1]), a * d - b * c > 0)
    return float(radii[count - 1])


@inlined
def _inverse_denominator(lens: Lens, r2: Any) -> Any:
    c = lens.coefficients
    return 1.0 / (1.0 + r2 * (c[1] + r2 * (c[2] + r2 * c[3])))


@inlined
def _distort(lens: Lens, x: Any, y: Any) -> Mapped:
    (k1, k2), (k3, k4, k5, k6, p1, p2, s1, s2, s3, s4) = lens.radial, lens.coefficients
    r2 = x * x + y * y
    inverse = _inverse_denominator(lens, r2)
    gain = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) * inverse
    slope = k1 + r2 * (2.0 * k2 + 3.0 * k3 * r2) - gain * (k4 + r2 * (2.0 * k5 + 3.0 * k6 * r2))
    slope = slope * inverse  # the derivative of the gain by r²
    # Each output has the form  coordinate × shared + r² × own.
    shared = gain + 2.0 * (p1 * y + p2 * x)
    shared_x, shared_y = 2.0 * (slope * x + p2), 2.0 * (slope * y + p1)
    own_x, own_y = p2 + s1 + s2 * r2, p1 + s3 + s4 * r2
    rate_x, rate_y = 2.0 * (own_x + s2 * r2), 2.0 * (own_y + s4 * r2)
    return (
        x * shared + r2 * own_x,
        y * shared + r2 * own_y,
        shared + x * (shared_x + rate_x),
        x * shared_y + y * rate_x,
        y * shared_x + x * rate_y,
        shared + y * (shared_y + rate_y),
    )


@inlined
def _apply_homography(lens: Lens, x: Any, y: Any) -> Mapped:
    (h00, h01, h02), (h10, h11, h12), (h20, h21, h22) = lens.to_pixels
    w = 1.0 / (h20 * x + h21 * y + h22)
    u, v = (h00 * x + h01 * y + h02) * w, (h10 * x + h11 * y + h12) * w
    return u, v, (h00 - u * h20) * w, (h01 - u * h21) * w, (h10 - v * h20) * w, (h11 - v * h21) * w


@inlined
def to_pixel(lens: Lens, x: Any, y: Any) -> Mapped:
    """The pixel of undistorted normalised coordinates, and its Jacobian. Takes arrays too."""
    x, y, a, b, c, d = _distort(lens, x, y)
    u, v, ux, uy, vx, vy = _apply_homography(lens, x, y)
    return u, v, ux * a + uy * c, ux * b + uy * d, vx * a + vy * c, vx * b + vy * d


@inlined
def project(lens: Lens, X: float, Y: float, Z: float) -> Projection:
    seen, x, y, inverse_depth = pinhole.normalise(lens, X, Y, Z)
    return pinhole.chain_rule(seen, x, y, inverse_depth, to_pixel(lens, x, y))


@inlined
def radial_jacobian(
    lens: Lens, X: float, Y: float, Z: float
) -> tuple[bool, float, float, float, float]:
    """Whether the point is seen, then du/dk1, du/dk2, dv/dk1 and dv/dk2."""
    seen, x, y, _ = pinhole.normalise(lens, X, Y, Z)
    distorted, r2 = _distort(lens, x, y), x * x + y * y
    _, _, ux, uy, vx, vy = _apply_homography(lens, distorted[0], distorted[1])
    gain_by_k1 = r2 * _inverse_denominator(lens, r2)
    du, dv = gain_by_k1 * (ux * x + uy * y), gain_by_k1 * (vx * x + vy * y)
    return seen, du, du * r2, dv, dv * r2


@jitable
def to_ray(lens: Lens, u: float, v: float) -> Vec3:
    """Invert `to_pixel` by Newton's method, halving each step that does not reduce the error."""
    (fx, _, cx), (_, _, cy), _ = lens.to_pixels
    x, y = pinhole.from_pixel(lens, u, v)
    last_x = last_y = 0.0
    least = (u - cx) * (u - cx) + (v - cy) * (v - cy) + 1e-20 * fx * fx
    for iteration in range(60):
        if iteration == 6 and _is_beyond_the_fold(lens, u, v):
            break
        pu, pv, a, b, c, d = to_pixel(lens, x, y)
        du, dv = u - pu, v - pv
        error = du * du + dv * dv
        if x * x + y * y < lens.limit and error < least:
            last_x, last_y, least, det = x, y, error, a * d - b * c
            x, y = x + (d * du - b * dv) / det, y + (a * dv - c * du) / det
            if error <= 1e-15 * fx * fx:  # the step just taken has squared this error
                return unit((x, y, 1.0))
        else:
            x, y = 0.5 * (x + last_x), 0.5 * (y + last_y)
    return NO_RAY


@jitable
def _is_beyond_the_fold(lens: Lens, u: float, v: float) -> bool:
    """Whether a pixel is clearly outside the image of the valid range, which saves iterations."""
    (x, y), (cx, cy) = pinhole.from_pixel(lens, u, v), principal_point(lens)
    stretch = math.sqrt(lens.limit / (x * x + y * y))
    edge_u, edge_v = to_pixel(lens, stretch * x, stretch * y)[:2]
    du, dv, eu, ev = u - cx, v - cy, edge_u - cx, edge_v - cy
    return du * du + dv * dv > 1.2 * (eu * eu + ev * ev)


MODEL = Model("pinhole", _PARAMETERS, (0, 4, 5, 8, 12, 14), _make)
