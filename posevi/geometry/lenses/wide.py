"""The wide-angle models, which can see beyond 90°. A lens selects its model at run time.

Each is symmetric about the optical axis, so it maps a point to ``(x, y) = s (X, Y)``, where the
factor ``s`` depends on ``r² = X² + Y²`` and ``Z``. A model provides two compiled functions:

- ``scale(lens, r², Z)`` returns ``s`` and its derivatives by r², Z, k1 and k2. It takes arrays too.
- ``to_ray(lens, x, y)`` returns the unit ray, or NaN if there is none.

This code is compiled into every solver for a lens with distortion, so keep it small. Loops
over points vectorise only if ``scale`` has no branch and calls no function but the square root.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from posevi.geometry.lenses import double_sphere, eucm, fisheye, pinhole
from posevi.geometry.lenses.base import NO_RAY, Lens, Projection
from posevi.geometry.small import Vec3
from posevi.runtime.compiling import inlined, jitable

MODELS = (fisheye.MODEL, double_sphere.MODEL, eucm.MODEL)

_Function = Callable[[Lens, Any, Any], Any]


def _by_model(functions: Sequence[_Function], first: int = 0) -> _Function:
    """A function that calls ``functions[lens.model]``. Compiled code cannot index such a list."""
    function = functions[first]
    if first == len(functions) - 1:
        return function
    others = _by_model(functions, first + 1)

    def select(lens: Lens, a: Any, b: Any) -> Any:
        if lens.model == first:
            return function(lens, a, b)
        return others(lens, a, b)

    select.__qualname__ = f"select{function.__name__}_{first}"  # Numba derives symbols from it
    return jitable(select)


_scale = _by_model([model.scale for model in MODELS])
_to_ray = _by_model([model.to_ray for model in MODELS])


@inlined
def _sees(lens: Lens, r2: Any, Z: Any) -> Any:
    distance = np.sqrt(r2 + Z * Z)
    return distance - Z < lens.limit * distance


def normalise(lens: Lens, X: Any, Y: Any, Z: Any) -> tuple[Any, Any, Any]:
    """For arrays of points: whether the lens sees them, and their normalised image coordinates."""
    r2 = X * X + Y * Y
    scale = _scale(lens, r2, Z)[0]
    return _sees(lens, r2, Z), scale * X, scale * Y


@inlined
def project(lens: Lens, X: float, Y: float, Z: float) -> Projection:
    (fx, skew, cx), (_, fy, cy), _ = lens.to_pixels
    r2 = X * X + Y * Y
    seen = _sees(lens, r2, Z)
    s, by_r2, by_z, _, _ = _scale(lens, r2, Z)
    # An early return for an unseen point would stop the caller's loop from vectorising.
    s, by_r2, by_z = s if seen else 0.0, by_r2 if seen else 0.0, by_z if seen else 0.0
    X, Y = X if seen else 0.0, Y if seen else 0.0
    a, b = fx * X + skew * Y, fy * Y  # the pixel is (cx, cy) + s (a, b)
    by_x, by_y = 2.0 * by_r2 * X, 2.0 * by_r2 * Y
    du = a * by_x + s * fx, a * by_y + s * skew, a * by_z
    return seen, cx + s * a, cy + s * b, du, (b * by_x, b * by_y + s * fy, b * by_z)


@inlined
def radial_jacobian(
    lens: Lens, X: float, Y: float, Z: float
) -> tuple[bool, float, float, float, float]:
    """Whether the point is seen, then du/dk1, du/dk2, dv/dk1 and dv/dk2."""
    (fx, skew, _), (_, fy, _), _ = lens.to_pixels
    r2 = X * X + Y * Y
    seen = _sees(lens, r2, Z)
    _, _, _, by_k1, by_k2 = _scale(lens, r2, Z)
    by_k1, by_k2 = by_k1 if seen else 0.0, by_k2 if seen else 0.0
    a, b = fx * X + skew * Y if seen else 0.0, fy * Y if seen else 0.0
    return seen, a * by_k1, a * by_k2, b * by_k1, b * by_k2


@jitable
def to_ray(lens: Lens, u: float, v: float) -> Vec3:
    x, y = pinhole.from_pixel(lens, u, v)
    ray: Vec3 = _to_ray(lens, x, y)
    return ray if 1.0 - ray[2] < lens.limit else NO_RAY
