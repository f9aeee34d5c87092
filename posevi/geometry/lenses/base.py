"""What all lens models share: their representation in compiled code, and its flat form.

A model maps a point to normalised image coordinates ``(x, y)``, scaled so that they equal the angle
from the optical axis near the image centre. The matrix ``to_pixels`` maps these to pixels.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from posevi.geometry.arrays import Array, Mask
from posevi.geometry.small import IDENTITY, Mat3, Vec3, combine, mat3
from posevi.runtime.compiling import inlined, jitable

# A loop is compiled for one kind. WIDE stands for every model that does not divide by Z.
PINHOLE, DISTORTED, WIDE = 0, 1, 2

# Whether the lens sees a point, its pixel (u, v), and the gradients of u and of v.
Projection = tuple[bool, float, float, Vec3, Vec3]
# A 2D point and its Jacobian: x, y, then the 2×2 matrix row by row.
Mapped = tuple[Any, Any, Any, Any, Any, Any]

NO_RAY: Vec3 = (math.nan, math.nan, math.nan)
MAX_WIDE_ANGLE = math.radians(179.0)

_COEFFICIENTS = 10
_WIDEST_IRREGULAR_RING = math.radians(4.0)


class Lens(NamedTuple):
    """A camera's intrinsics as compiled code holds them."""

    kind: int
    model: int  # of a WIDE lens: its index in ``wide.MODELS``
    limit: float  # of the valid range: on (X² + Y²) / Z², or for a WIDE lens on 1 − cos(angle)
    to_pixels: Mat3  # K, times the model's own homography if it has one
    radial: tuple[float, float]  # k1 and k2, which solvers can refine; some models ignore them
    coefficients: tuple[float, ...]  # ten more, whose meaning depends on the model


class Model(NamedTuple):
    """What the file of a lens model provides. ``wide.py`` describes the two compiled functions."""

    name: str
    parameters: tuple[str, ...]  # their names, in the order of ``Camera.dist``
    counts: tuple[int, ...]  # how many of them the user may give
    make: Callable[[Sequence[float]], Lens]  # checks the parameters; returns the lens for K = I
    scale: Any = None
    to_ray: Any = None


def make_lens(
    kind: int,
    limit: float,
    coefficients: Sequence[float] = (),
    radial: tuple[float, float] = (0.0, 0.0),
    to_pixels: Mat3 = IDENTITY,
) -> Lens:
    """A lens whose remaining coefficients are zero."""
    padding = (0.0,) * (_COEFFICIENTS - len(coefficients))
    return Lens(kind, 0, limit, to_pixels, radial, (*coefficients, *padding))


def make_wide_lens(
    max_angle: float, coefficients: Sequence[float], radial: tuple[float, float] = (0.0, 0.0)
) -> Lens:
    """A WIDE lens that sees up to ``max_angle`` from its axis."""
    return make_lens(WIDE, 1.0 - math.cos(min(max_angle, MAX_WIDE_ANGLE)), coefficients, radial)


def flatten(lens: Lens) -> Array:
    """The array that `unpack` reads."""
    head = lens.kind, lens.limit, *np.ravel(lens.to_pixels), lens.model
    return np.array([*head, *lens.radial, *lens.coefficients], float)


@jitable
def unpack(p: Array) -> Lens:
    coefficients = p[14], p[15], p[16], p[17], p[18], p[19], p[20], p[21], p[22], p[23]
    return Lens(int(p[0]), int(p[11]), p[1], mat3(p, 2), (p[12], p[13]), coefficients)


@inlined
def focal_length(lens: Lens) -> float:
    """Pixels per radian at the image centre, along x."""
    (fx, _, cx), _, (tilt, _, w) = lens.to_pixels
    return (fx - tilt * cx / w) / w


@inlined
def principal_point(lens: Lens) -> tuple[float, float]:
    (_, _, u), (_, _, v), (_, _, w) = lens.to_pixels
    return u / w, v / w


@jitable
def with_intrinsics(lens: Lens, focal_ratio: float, k1_change: float, k2_change: float) -> Lens:
    """The lens with its image scaled about the principal point, and with other k1 and k2.

    The valid range is not recomputed. A lens whose focal length has all but vanished sees nothing.
    """
    (row_u, row_v, row_w), (cx, cy) = lens.to_pixels, principal_point(lens)
    row_u = combine(focal_ratio, row_u, (1.0 - focal_ratio) * cx, row_w)
    row_v = combine(focal_ratio, row_v, (1.0 - focal_ratio) * cy, row_w)
    distorts = lens.kind == PINHOLE and (k1_change != 0.0 or k2_change != 0.0)
    return Lens(
        DISTORTED if distorts else lens.kind,
        lens.model,
        lens.limit if focal_ratio > 1e-3 else 0.0,
        (row_u, row_v, row_w),
        (lens.radial[0] + k1_change, lens.radial[1] + k2_change),
        lens.coefficients,
    )


def count_valid_angles(angles: Array, radii: Array, regular: Mask) -> int:
    """How many of the evenly spaced ``angles`` come before the image folds back on itself.

    ``radii`` has the image radius at each angle, with one row for each direction. ``regular`` says
    where the Jacobian's determinant is positive. A rational model often has a pole and a zero that
    nearly cancel. They disturb only a thin ring, beyond which the image continues outwards, so such
    a ring does not end the valid range.
    """
    regular = np.asarray((regular & (np.diff(radii, prepend=-1.0) > 0)).all(axis=0))
    width = int(_WIDEST_IRREGULAR_RING / angles[1])
    for last in np.flatnonzero(regular[:-1] & ~regular[1:]).tolist():
        before, after = max(last - width, 0), last + width
        recovers = after < len(angles) and regular[after]
        if not (recovers and (radii[:, after] > radii[:, before]).all()):
            return int(last + 1)
    return len(angles)
