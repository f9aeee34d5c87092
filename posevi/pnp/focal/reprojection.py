"""The reprojection error of a pose and a focal length, with its derivatives.

The focal length is the given camera's times ``exp(zoom)``. Zooming scales the pixels about the
principal point, and leaves the aspect, the skew's angle and the distortion coefficients alone.

Derivatives are taken along a turn ``R exp(hat(eta))`` about the points' origin, a shift of that
origin in the camera's frame, and the zoom.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from posevi.estimation.losses import hessian_weight, rho
from posevi.geometry import Array
from posevi.geometry.lenses import DISTORTED, PINHOLE, WIDE, Lens, project, unpack
from posevi.geometry.small import Mat3, Vec3, add, apply, apply_transposed, cross, mat3, scale, vec3
from posevi.runtime.compiling import compiled, inlined, jitable

X, Y, Z, U, V, WEIGHT = range(6)  # the rows of the matches
TURN, SHIFT, ZOOM, ERROR = 0, 3, 6, 7  # the rows of the linearised errors
FLAT_ZOOM = 12  # a flat shot is a flat pose, then the zoom

FITTED = 7  # numbers


class Shot(NamedTuple):
    """``cam_from_world`` and the zoom: an element of SO(3)×R⁴."""

    rotation: Mat3
    translation: Vec3
    zoom: float


@jitable
def read_shot(flat: Array) -> Shot:
    return Shot(mat3(flat, 0), vec3(flat, 9), flat[FLAT_ZOOM])


@inlined
def _observe(
    matches: Array, i: Any, lens: Lens, kind: int, shot: Shot, gain: float
) -> tuple[bool, float, float, Vec3, Vec3]:
    """Whether a point is seen, its pixel's offset from the principal point, and their gradients."""
    position = matches[X, i], matches[Y, i], matches[Z, i]
    x, y, z = add(apply(shot.rotation, position), shot.translation)
    seen, u, v, along_u, along_v = project(lens, kind, x, y, z)
    cx, cy = principal_point(lens)
    return seen, gain * (u - cx), gain * (v - cy), scale(gain, along_u), scale(gain, along_v)


@inlined
def principal_point(lens: Lens) -> tuple[float, float]:
    (_, _, u), (_, _, v), (_, _, w) = lens.to_pixels
    return u / w, v / w


@inlined
def _fill_errors(matches: Array, lens: Lens, kind: int, shot: Shot, errors: Array) -> None:
    gain = math.exp(shot.zoom)
    for i in range(len(errors)):
        seen, u, v, _, _ = _observe(matches, i, lens, kind, shot, gain)
        du, dv = u - matches[U, i], v - matches[V, i]
        errors[i] = du * du + dv * dv if seen else math.inf


@compiled
def measure_errors(matches: Array, packed_lens: Array, flat: Array, errors: Array) -> None:
    """Fill ``errors`` with squared pixels, or infinity for a point that is not seen."""
    lens, shot = unpack(packed_lens), read_shot(flat)
    if lens.kind == PINHOLE:
        _fill_errors(matches, lens, PINHOLE, shot, errors)
    elif lens.kind == DISTORTED:
        _fill_errors(matches, lens, DISTORTED, shot, errors)
    else:
        _fill_errors(matches, lens, WIDE, shot, errors)


class Objective(NamedTuple):
    matches: Array  # (6, n), with the pixels measured from the principal point
    lens: Array  # packed
    loss: int
    loss_scale: float  # pixels
    linearised: Array  # (8, 2, n): where `linearise` writes


@jitable
def linearise(objective: Objective, shot: Shot, near: bool) -> float:
    """Return the cost, and write each error's derivatives and then the error itself.

    They are weighted so that the products of the rows are the gradient and the Gauss-Newton matrix.
    In that a point counts by the slope of the loss or, ``near`` the minimum, by its curvature.
    A point that is not seen costs a constant and exerts no force.
    """
    matches, out, loss = objective.matches, objective.linearised, objective.loss
    lens, gain = unpack(objective.lens), math.exp(shot.zoom)
    cost = 0.0 if math.isfinite(gain * shot.translation[2]) else math.inf
    for i in range(matches.shape[1]):
        seen, u, v, along_u, along_v = _observe(matches, i, lens, lens.kind, shot, gain)
        du, dv, weight = u - matches[U, i], v - matches[V, i], matches[WEIGHT, i]
        error = du * du + dv * dv if seen else lens.to_pixels[0][0] ** 2
        value, slope = rho(loss, objective.loss_scale, weight * error)
        root = np.sqrt(weight * (hessian_weight(loss, slope) if near else slope))
        pull = weight * slope / root if seen else 0.0
        position = matches[X, i], matches[Y, i], matches[Z, i]
        _write(out, 0, i, root, shot.rotation, position, along_u, u, pull * du)
        _write(out, 1, i, root, shot.rotation, position, along_v, v, pull * dv)
        cost += value
    return 0.5 * cost


@inlined
def _write(
    out: Array,
    axis: int,
    i: Any,
    root: float,
    rotation: Mat3,
    position: Vec3,
    along: Vec3,
    pixel: float,
    error: float,
) -> None:
    turn = cross(position, apply_transposed(rotation, along))
    for k in range(3):
        out[TURN + k, axis, i], out[SHIFT + k, axis, i] = root * turn[k], root * along[k]
    out[ZOOM, axis, i], out[ERROR, axis, i] = root * pixel, error
