"""Lens models with their Jacobians, between points in the camera frame and pixels.

Each model is one file. To add one, write its `Model` and list it in ``wide.MODELS``.
"""

from posevi.geometry.lenses.base import (
    DISTORTED,
    PINHOLE,
    WIDE,
    Lens,
    focal_length,
    principal_point,
    unpack,
    with_intrinsics,
)
from posevi.geometry.lenses.pinhole import pinhole_ray, project_pinhole
from posevi.geometry.lenses.projection import (
    MODELS,
    fill_rays,
    intrinsics_jacobian,
    pack,
    project,
    project_array,
    to_ray,
)

__all__ = [
    "DISTORTED",
    "MODELS",
    "PINHOLE",
    "WIDE",
    "Lens",
    "fill_rays",
    "focal_length",
    "intrinsics_jacobian",
    "pack",
    "pinhole_ray",
    "principal_point",
    "project",
    "project_array",
    "project_pinhole",
    "to_ray",
    "unpack",
    "with_intrinsics",
]
