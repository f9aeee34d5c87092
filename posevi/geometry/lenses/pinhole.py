"""The pinhole camera without distortion. Nothing here calls the code of another model."""

import math
from typing import Any

from posevi.geometry.lenses.base import PINHOLE, Lens, Mapped, Projection, make_lens
from posevi.geometry.small import Vec3, unit
from posevi.runtime.compiling import inlined, jitable

MAX_ANGLE = math.radians(89.9)

LENS = make_lens(PINHOLE, math.tan(MAX_ANGLE) ** 2)


@inlined
def divide_by_depth(lens: Lens, X: Any, Y: Any, Z: Any) -> tuple[Any, Any, Any, Any]:
    """Whether the lens sees a point, then ``X / Z``, ``Y / Z`` and ``1 / Z``. Takes arrays too."""
    inverse_depth = 1.0 / Z
    x, y = X * inverse_depth, Y * inverse_depth
    return (Z > 0.0) & (x * x + y * y < lens.limit), x, y, inverse_depth


@inlined
def normalise(lens: Lens, X: float, Y: float, Z: float) -> tuple[bool, float, float, float]:
    """Like `divide_by_depth`, with zeros for a point that is not seen."""
    seen, x, y, inverse_depth = divide_by_depth(lens, X, Y, Z)
    return seen, x if seen else 0.0, y if seen else 0.0, inverse_depth if seen else 0.0


@inlined
def chain_rule(seen: bool, x: float, y: float, inverse_depth: float, pixel: Mapped) -> Projection:
    """Turn a pixel's derivatives by ``(x, y)`` into its derivatives by ``(X, Y, Z)``."""
    u, v, ux, uy, vx, vy = pixel
    ux, uy, vx, vy = inverse_depth * ux, inverse_depth * uy, inverse_depth * vx, inverse_depth * vy
    return seen, u, v, (ux, uy, -(ux * x + uy * y)), (vx, vy, -(vx * x + vy * y))


@inlined
def to_pixel(lens: Lens, x: Any, y: Any) -> Mapped:
    """The pixel of normalised image coordinates, and its Jacobian. Takes arrays too."""
    (fx, skew, cx), (_, fy, cy), _ = lens.to_pixels
    return fx * x + skew * y + cx, fy * y + cy, fx, skew, 0.0, fy


@inlined
def from_pixel(lens: Lens, u: float, v: float) -> tuple[float, float]:
    """The inverse of `to_pixel`."""
    (fx, skew, cx), (_, fy, cy), _ = lens.to_pixels
    y = (v - cy) / fy
    return (u - cx - skew * y) / fx, y


@inlined
def project_pinhole(lens: Lens, X: float, Y: float, Z: float) -> Projection:
    """`project` for a lens of the kind PINHOLE."""
    seen, x, y, inverse_depth = normalise(lens, X, Y, Z)
    return chain_rule(seen, x, y, inverse_depth, to_pixel(lens, x, y))


@jitable
def pinhole_ray(lens: Lens, u: float, v: float) -> Vec3:
    """`to_ray` for a lens of the kind PINHOLE."""
    x, y = from_pixel(lens, u, v)
    return unit((x, y, 1.0))
