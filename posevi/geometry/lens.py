"""Lens models with their Jacobians, between points in the camera's frame and pixels.

A point is first laid on a plane: at ``(X/Z, Y/Z)``, or for a fisheye at its angle from the axis,
which may exceed 90°. The lens then bends that plane. `flatten` and `to_pixel` take arrays too.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from posevi.geometry.arrays import Array
from posevi.geometry.small import IDENTITY, Mat3, Vec3, mat3, unit, vec3
from posevi.runtime.compiling import compiled, inlined, jitable

PINHOLE, DISTORTED, FISHEYE = 0, 1, 2

_WIDEST_RAY, _WIDEST_FISHEYE_RAY = math.radians(89.9), math.radians(179.0)
_WIDEST_BLEMISH = math.radians(4.0)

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
    packed = _pack_lens(tuple(dist), fisheye).copy()
    packed[2:11] = (K @ packed[2:11].reshape(3, 3)).ravel()
    return packed


@functools.lru_cache(maxsize=256)
def _pack_lens(dist: tuple[float, ...], fisheye: bool) -> Array:
    """For ``K = I``. Finding the fold takes far longer than a solve, and is the same for any K."""
    d = np.zeros(14)
    d[[0, 1, 4, 5] if fisheye else slice(len(dist))] = dist
    kind = FISHEYE if fisheye else DISTORTED if d.any() else PINHOLE
    tilt = _tilt(d[12], d[13]) if d[12:].any() else np.array(IDENTITY)
    packed = np.r_[kind, 0.0, tilt.ravel(), d[[0, 1, 4, 5, 6, 7, 2, 3]], d[8:12]]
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
    """The radius beyond which the model folds back, so that two rays would share a pixel.

    A rational model often has a pole and a zero that nearly cancel. They disturb only a thin ring,
    beyond which the image goes on outwards, and that is no fold.
    """
    fisheye = lens.kind == FISHEYE
    angles = np.linspace(0, _WIDEST_FISHEYE_RAY if fisheye else _WIDEST_RAY, 720)
    radii = angles if fisheye else np.tan(angles)
    around = np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None]
    with np.errstate(all="ignore"):
        u, v, a, b, c, d = to_pixel(lens, lens.kind, radii * np.cos(around), radii * np.sin(around))
        reach = np.hypot(u - u[:, :1], v - v[:, :1])
        regular = ((a * d - b * c > 0) & (np.diff(reach, prepend=-1.0) > 0)).all(axis=0)
    width = int(_WIDEST_BLEMISH / angles[1])
    for fault in np.flatnonzero(regular[:-1] & ~regular[1:]):
        before, after = max(fault - width, 0), fault + width
        if not (
            after < len(radii) and regular[after] and (reach[:, after] > reach[:, before]).all()
        ):
            return float(radii[fault])
    return float(radii[-1])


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
    r2 = x * x + y * y
    gain = 1.0 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4)))
    slope = 2.0 * k1 + r2 * (4.0 * k2 + r2 * (6.0 * k3 + r2 * 8.0 * k4))
    mixed = slope * x * y
    return x * gain, y * gain, gain + slope * x * x, mixed, mixed, gain + slope * y * y


@inlined
def to_pixel(lens: Lens, kind: int, x: Any, y: Any) -> Mapped:
    """The pixel of a point on the plane, and its Jacobian.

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


@inlined
def flatten(lens: Lens, kind: int, X: Any, Y: Any, Z: Any) -> tuple[Any, Any, Any, Any]:
    """Whether the lens sees a point; its place on the plane; the plane's units for one of X."""
    if kind == FISHEYE:
        r = np.sqrt(X * X + Y * Y + 1e-30 * Z * Z)  # the axis itself is then no special case
        angle = np.arctan2(r, Z)
        return (r > 0.0) & (angle * angle < lens.limit), X * angle / r, Y * angle / r, angle / r
    nearness = 1.0 / Z
    x, y = X * nearness, Y * nearness
    return (Z > 0.0) & (x * x + y * y < lens.limit), x, y, nearness


@inlined
def project(
    lens: Lens, kind: int, X: float, Y: float, Z: float
) -> tuple[bool, float, float, Vec3, Vec3]:
    """Whether the lens sees a point, its pixel, and the gradients of ``u`` and of ``v``.

    An unseen point gets the central pixel and no gradient.
    """
    seen, x, y, gain = flatten(lens, kind, X, Y, Z)
    x, y, gain = x if seen else 0.0, y if seen else 0.0, gain if seen else 0.0
    u, v, ux, uy, vx, vy = to_pixel(lens, kind, x, y)
    if kind != FISHEYE:
        ux, uy, vx, vy = gain * ux, gain * uy, gain * vx, gain * vy
        return seen, u, v, (ux, uy, -(ux * x + uy * y)), (vx, vy, -(vx * x + vy * y))
    if not seen:
        return seen, u, v, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    r2 = X * X + Y * Y + 1e-30 * Z * Z
    fall = 1.0 / (r2 + Z * Z)
    bend, u_out, v_out = (Z * fall - gain) / r2, ux * X + uy * Y, vx * X + vy * Y
    du = gain * ux + bend * u_out * X, gain * uy + bend * u_out * Y, -fall * u_out
    return (
        seen,
        u,
        v,
        du,
        (gain * vx + bend * v_out * X, gain * vy + bend * v_out * Y, -fall * v_out),
    )


@jitable
def to_ray(lens: Lens, u: float, v: float) -> Vec3:
    """The unit ray seen at a pixel; NaN if there is none."""
    x, y = _from_pixel(lens, u, v)
    if lens.kind != FISHEYE:
        return unit((x, y, 1.0))
    angle = math.sqrt(x * x + y * y + 1e-30)
    return x * math.sin(angle) / angle, y * math.sin(angle) / angle, math.cos(angle)


@jitable
def _from_pixel(lens: Lens, u: float, v: float) -> tuple[float, float]:
    """The inverse of `to_pixel`, by Newton's method."""
    (fx, skew, cx), (_, fy, cy), _ = lens.to_pixels
    y = (v - cy) / fy
    x = (u - cx - skew * y) / fx
    if lens.kind == PINHOLE:
        return x, y
    last_x = last_y = 0.0
    least = (u - cx) * (u - cx) + (v - cy) * (v - cy) + 1e-20 * fx * fx
    for _ in range(60):
        pu, pv, a, b, c, d = to_pixel(lens, lens.kind, x, y)
        du, dv = u - pu, v - pv
        miss = du * du + dv * dv
        if x * x + y * y < lens.limit and miss < least:
            last_x, last_y, least, det = x, y, miss, a * d - b * c
            x, y = x + (d * du - b * dv) / det, y + (a * dv - c * du) / det
            if miss <= 1e-15 * fx * fx:  # that last step has squared the error
                return x, y
        else:
            x, y = 0.5 * (x + last_x), 0.5 * (y + last_y)
    return math.nan, math.nan


@compiled
def fill_rays(packed: Array, pixels: Array, rays: Array) -> None:
    lens = unpack(packed)
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], rays[i, 2] = to_ray(lens, pixels[i, 0], pixels[i, 1])
