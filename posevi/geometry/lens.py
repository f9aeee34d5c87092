"""Lens models with their Jacobians, between normalised coordinates ``(X/Z, Y/Z)`` and pixels.

The functions take floats in compiled code, and floats or arrays in Python.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from posevi.geometry.arrays import Array
from posevi.geometry.small import IDENTITY, Mat3, Vec3, mat3, vec3
from posevi.runtime.compiling import inlined, jitable

PINHOLE, DISTORTED, FISHEYE = 0, 1, 2

_WIDEST_RAY = math.radians(89.9)

# A 2D point and its Jacobian: x, y, then the 2×2 matrix row by row.
Mapped = tuple[Any, Any, Any, Any, Any, Any]


class Lens(NamedTuple):
    """A camera's numbers as compiled code holds them."""

    kind: int
    limit: float  # the model holds where x² + y² is below this
    to_pixels: Mat3  # K, times the homography of a tilted sensor if there is one
    numerator: Vec3  # k1, k2, k3
    denominator: Vec3  # k4, k5, k6; a fisheye has its k4 first
    tangential: tuple[float, float]  # p1, p2
    prism: tuple[float, float, float, float]  # s1 to s4


def pack(K: Array, dist: Array, fisheye: bool) -> Array:
    """The flat array that `unpack` reads, from OpenCV's parameters."""
    d = np.zeros(14)
    d[[0, 1, 4, 5] if fisheye else slice(len(dist))] = dist
    kind = FISHEYE if fisheye else DISTORTED if d.any() else PINHOLE
    tilt = _tilt(d[12], d[13]) if d[12:].any() else np.array(IDENTITY)
    packed = np.r_[kind, 0.0, (K @ tilt).ravel(), d[[0, 1, 4, 5, 6, 7, 2, 3]], d[8:12]]
    packed[1] = math.tan(_WIDEST_RAY) ** 2 if kind == PINHOLE else _fold(unpack(packed)) ** 2
    return packed


@jitable
def unpack(p: Array) -> Lens:
    tangential, prism = (p[17], p[18]), (p[19], p[20], p[21], p[22])
    return Lens(int(p[0]), p[1], mat3(p, 2), vec3(p, 11), vec3(p, 14), tangential, prism)


def _tilt(tau_x: float, tau_y: float) -> Array:
    """The homography onto a sensor turned about x and then y (the Scheimpflug model)."""
    cx, sx, cy, sy = math.cos(tau_x), math.sin(tau_x), math.cos(tau_y), math.sin(tau_y)
    turn = np.array([[cy, sy * sx, -sy * cx], [0, cx, sx], [sy, -cy * sx, cy * cx]])
    flatten = np.array([[turn[2, 2], 0, -turn[0, 2]], [0, turn[2, 2], -turn[1, 2]], [0, 0, 1]])
    return flatten @ turn


def _fold(lens: Lens) -> float:
    """The radius beyond which the model folds back, so that two rays would share a pixel."""
    radii = np.tan(np.linspace(0, _WIDEST_RAY, 720))
    around = np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None]
    cos, sin = np.cos(around), np.sin(around)
    with np.errstate(all="ignore"):
        u, v, a, b, c, d = to_pixel(lens, lens.kind, radii * cos, radii * sin)
        outward = np.diff(np.hypot(u - u[:, :1], v - v[:, :1]), prepend=-1.0) > 0
        regular = ((a * d - b * c > 0) & outward).all(axis=0)
    return float(radii[-1] if regular.all() else radii[max(int(np.argmin(regular)) - 1, 0)])


@inlined
def _distort(lens: Lens, x: Any, y: Any) -> Mapped:
    """OpenCV's rational, tangential and thin-prism distortion."""
    (k1, k2, k3), (k4, k5, k6) = lens.numerator, lens.denominator
    (p1, p2), (s1, s2, s3, s4) = lens.tangential, lens.prism
    r2 = x * x + y * y
    below = 1.0 / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    gain = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) * below
    slope = k1 + r2 * (2.0 * k2 + 3.0 * k3 * r2) - gain * (k4 + r2 * (2.0 * k5 + 3.0 * k6 * r2))
    slope = slope * below
    # Both outputs are  point × shared + r² × own.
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
def _fisheye(lens: Lens, x: Any, y: Any) -> Mapped:
    """OpenCV's fisheye: the image radius is an odd polynomial in the ray's angle."""
    (k1, k2, k3), k4 = lens.numerator, lens.denominator[0]
    r2 = x * x + y * y + 1e-30  # the axis itself is then no special case
    r = np.sqrt(r2)
    angle = np.arctan(r)
    a2 = angle * angle
    gain = angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))) / r
    growth = 1.0 + a2 * (3.0 * k1 + a2 * (5.0 * k2 + a2 * (7.0 * k3 + a2 * 9.0 * k4)))
    slope = (growth / (1.0 + r2) - gain) / r2
    mixed = slope * x * y
    return x * gain, y * gain, gain + slope * x * x, mixed, mixed, gain + slope * y * y


@inlined
def to_pixel(lens: Lens, kind: int, x: Any, y: Any) -> Mapped:
    """The pixel of a normalised point, and its Jacobian.

    ``kind`` is ``lens.kind``, passed apart so that a loop can be compiled for a constant one.
    """
    (h00, h01, h02), (h10, h11, h12), (h20, h21, h22) = lens.to_pixels
    if kind == PINHOLE:
        return h00 * x + h01 * y + h02, h11 * y + h12, h00, h01, 0.0, h11
    x, y, a, b, c, d = _fisheye(lens, x, y) if kind == FISHEYE else _distort(lens, x, y)
    w = 1.0 / (h20 * x + h21 * y + h22)
    u, v = (h00 * x + h01 * y + h02) * w, (h10 * x + h11 * y + h12) * w
    ux, uy = (h00 - u * h20) * w, (h01 - u * h21) * w
    vx, vy = (h10 - v * h20) * w, (h11 - v * h21) * w
    return u, v, ux * a + uy * c, ux * b + uy * d, vx * a + vy * c, vx * b + vy * d


@jitable
def from_pixel(lens: Lens, u: float, v: float) -> tuple[float, float]:
    """The normalised point seen at a pixel, by Newton's method; NaN if there is none."""
    x = y = last_x = last_y = 0.0
    least, tolerance = math.inf, (1e-12 * lens.to_pixels[0][0]) ** 2
    for _ in range(60):
        pu, pv, a, b, c, d = to_pixel(lens, lens.kind, x, y)
        du, dv = u - pu, v - pv
        miss = du * du + dv * dv
        if x * x + y * y < lens.limit and miss < least:
            if miss <= tolerance:
                return x, y
            last_x, last_y, least, det = x, y, miss, a * d - b * c
            x, y = x + (d * du - b * dv) / det, y + (a * dv - c * du) / det
        else:
            x, y = 0.5 * (x + last_x), 0.5 * (y + last_y)
    return math.nan, math.nan
