"""Projection and back-projection for a lens of any model."""

import functools

import numpy as np

from posevi.geometry.arrays import Array
from posevi.geometry.lenses import pinhole, radial_tangential, wide
from posevi.geometry.lenses.base import (
    PINHOLE,
    WIDE,
    Lens,
    Projection,
    flatten,
    principal_point,
    unpack,
)
from posevi.geometry.small import Vec3, mat3
from posevi.runtime.compiling import compiled, inlined, jitable

MODELS = {model.name: model for model in (radial_tangential.MODEL, *wide.MODELS)}


def pack(K: Array, dist: Array, model: str) -> Array:
    """The flat array that `unpack` reads, from a camera's matrix and its model's parameters."""
    lens = _unit_lens(tuple(dist), model)
    return flatten(lens._replace(to_pixels=mat3((K @ lens.to_pixels).ravel(), 0)))


@functools.lru_cache(maxsize=256)
def _unit_lens(dist: tuple[float, ...], name: str) -> Lens:
    """For ``K = I``. Finding the valid range takes longer than a solve, and does not involve K."""
    lens = MODELS[name].make(dist)
    return lens._replace(model=wide.MODELS.index(MODELS[name])) if lens.kind == WIDE else lens


@inlined
def project(lens: Lens, kind: int, X: float, Y: float, Z: float) -> Projection:
    """Whether the lens sees a point, its pixel, and the gradients of ``u`` and of ``v``.

    ``kind`` is ``lens.kind``, passed separately so that a loop can be compiled for a constant one.
    DISTORTED is also right for a PINHOLE lens. A point that is not seen gets the principal point
    and zero gradients.
    """
    if kind == PINHOLE:
        return pinhole.project_pinhole(lens, X, Y, Z)
    if kind == WIDE:
        return wide.project(lens, X, Y, Z)
    return radial_tangential.project(lens, X, Y, Z)


@inlined
def intrinsics_jacobian(
    lens: Lens, kind: int, X: float, Y: float, Z: float, u: float, v: float
) -> tuple[Vec3, Vec3]:
    """The derivatives of ``u`` and of ``v`` by the logarithm of the focal length, k1 and k2.

    ``(u, v)`` is the point's pixel from `project`. All are zero for a point that is not seen.
    """
    if kind == WIDE:
        seen, u_k1, u_k2, v_k1, v_k2 = wide.radial_jacobian(lens, X, Y, Z)
    else:
        seen, u_k1, u_k2, v_k1, v_k2 = radial_tangential.radial_jacobian(lens, X, Y, Z)
    cx, cy = principal_point(lens)
    return (u - cx if seen else 0.0, u_k1, u_k2), (v - cy if seen else 0.0, v_k1, v_k2)


@jitable
def to_ray(lens: Lens, u: float, v: float) -> Vec3:
    """The unit ray seen at a pixel; NaN if there is none."""
    if lens.kind == PINHOLE:
        return pinhole.pinhole_ray(lens, u, v)
    if lens.kind == WIDE:
        return wide.to_ray(lens, u, v)
    return radial_tangential.to_ray(lens, u, v)


def project_array(lens: Lens, points: Array) -> Array:
    """The (N, 2) pixels of (N, 3) points, or NaN for those not seen. It needs no compiling."""
    with np.errstate(all="ignore"):
        if lens.kind == WIDE:
            seen, x, y = wide.normalise(lens, *points.T)
        else:
            seen, x, y, _ = pinhole.divide_by_depth(lens, *points.T)
        to_pixel = pinhole.to_pixel if lens.kind in (PINHOLE, WIDE) else radial_tangential.to_pixel
        pixels = np.column_stack(to_pixel(lens, x, y)[:2])
    pixels[~seen] = np.nan
    return pixels


@compiled
def fill_rays(packed: Array, pixels: Array, rays: Array) -> None:
    lens = unpack(packed)
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], rays[i, 2] = to_ray(lens, pixels[i, 0], pixels[i, 1])
