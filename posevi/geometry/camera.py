"""A calibrated camera."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.geometry import lenses
from posevi.geometry.arrays import Array, as_floats, as_points, frozen_copy


@dataclass(frozen=True, eq=False)
class Camera:
    """Intrinsics in OpenCV's terms. Make one with `from_opencv`.

    The skew ``K[0, 1]`` is honoured, whereas OpenCV's pinhole projection ignores it.
    """

    K: Array
    dist: Array
    model: str
    _packed: Array = field(init=False, repr=False)  # what compiled code reads

    def __post_init__(self) -> None:
        K, dist = frozen_copy(self.K, "K"), frozen_copy(self.dist, "dist").ravel()
        _check_matrix(K)
        _check_model(self.model, len(dist))
        packed = lenses.pack(K, dist, self.model)
        for name, value in (("K", K), ("dist", dist), ("_packed", packed)):
            object.__setattr__(self, name, value)

    @classmethod
    def from_opencv(
        cls, K: ArrayLike, dist: ArrayLike | None = None, model: str = "pinhole"
    ) -> Camera:
        """From the 3×3 camera matrix and the distortion coefficients in OpenCV's order."""
        matrix, coefficients = as_floats(K, "K"), as_floats(() if dist is None else dist, "dist")
        return _shared_camera(matrix.tobytes(), matrix.shape, coefficients.tobytes(), model)

    def project(self, points: ArrayLike) -> Array:
        """The (N, 2) pixels of (N, 3) points in the camera's frame.

        A point outside the range where the lens model holds gets NaN. Only a fisheye's reaches
        behind the camera.
        """
        return lenses.project_array(lenses.unpack(self._packed), as_points(points, 3, "points"))

    def rays(self, pixels: ArrayLike) -> Array:
        """The (N, 3) unit directions seen at (N, 2) pixels; NaN where the lens shows none."""
        uv = as_points(pixels, 2, "pixels")
        rays = np.empty((len(uv), 3))
        lenses.fill_rays(self._packed, uv.copy(), rays)  # a read-only array would compile anew
        return rays

    def unproject(self, pixels: ArrayLike) -> Array:
        """The (N, 3) points at depth 1 seen at (N, 2) pixels; NaN where the lens shows none.

        What a fisheye sees beyond 90° has no such point: use `rays`.
        """
        uv = as_points(pixels, 2, "pixels")
        if self._packed[0] == lenses.PINHOLE:
            return np.column_stack([uv, np.ones(len(uv))]) @ np.linalg.inv(self.K).T
        rays = self.rays(uv)
        return rays / np.where(rays[:, 2:] > 0, rays[:, 2:], np.nan)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy is made anew, so that it is read-only too and its lens is packed as today."""
        vars(self).update(state)
        self.__post_init__()


@functools.lru_cache(maxsize=64)
def _shared_camera(K: bytes, shape: tuple[int, ...], dist: bytes, model: str) -> Camera:
    """Making a camera takes longer than a solve, and callers repeat their cameras."""
    return Camera(np.frombuffer(K).reshape(shape), np.frombuffer(dist), model)


def _check_model(model: str, count: int) -> None:
    if model not in lenses.MODELS:
        names = " or ".join(map(repr, lenses.MODELS))
        raise InputError(f"Unknown camera model {model!r}. Use {names}.")
    if count not in (counts := lenses.MODELS[model].counts):
        raise InputError(
            f"A {model} camera takes {' or '.join(str(n) for n in counts if n)} distortion "
            f"coefficients{', or none' if 0 in counts else ''}, not {count}."
        )


def _check_matrix(K: Array) -> None:
    if K.shape != (3, 3):
        raise InputError(f"The camera matrix K must be 3x3, not {K.shape}.")
    if K[1, 0] != 0 or not np.allclose(K[2], (0, 0, 1), rtol=0, atol=1e-9):
        hint = " This one looks transposed." if K[2, :2].any() and not K[:2, 2].any() else ""
        raise InputError(
            f"The camera matrix K must be [[fx, skew, cx], [0, fy, cy], [0, 0, 1]].{hint}"
        )
    if K[0, 0] <= 0 or K[1, 1] <= 0:
        raise InputError(f"Focal lengths must be positive, not {K[0, 0]:g} and {K[1, 1]:g}.")
