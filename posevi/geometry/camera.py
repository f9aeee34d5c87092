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
        """From the 3×3 camera matrix and the parameters of the lens model.

        For ``"pinhole"`` and ``"fisheye"``, ``dist`` has OpenCV's distortion coefficients in its
        order. It is ``[xi, alpha]`` for ``"double_sphere"``, and ``[alpha, beta]`` for ``"eucm"``.
        """
        matrix, coefficients = as_floats(K, "K"), as_floats(() if dist is None else dist, "dist")
        return _shared_camera(matrix.tobytes(), matrix.shape, coefficients.tobytes(), model)

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the image centre: fx, or ``fx / (1 + xi)`` for a double sphere."""
        return float(lenses.focal_length(lenses.unpack(self._packed)))

    @property
    def has_distortion(self) -> bool:
        """False for an ideal pinhole, which ``K`` alone describes."""
        return bool(self._packed[0] != lenses.PINHOLE)

    def project(self, points: ArrayLike) -> Array:
        """The (N, 2) pixels of (N, 3) points in the camera's frame.

        A point outside the valid range of the lens model gets NaN. The range of a wide-angle model
        can extend behind the camera.
        """
        return lenses.project_array(lenses.unpack(self._packed), as_points(points, 3, "points"))

    def rays(self, pixels: ArrayLike) -> Array:
        """The (N, 3) unit directions seen at (N, 2) pixels; NaN where the lens shows none."""
        uv = as_points(pixels, 2, "pixels")
        rays = np.empty((len(uv), 3))
        lenses.fill_rays(self._packed, uv.copy(), rays)  # read-only input would recompile it
        return rays

    def unproject(self, pixels: ArrayLike) -> Array:
        """The (N, 3) points at depth 1 seen at (N, 2) pixels; NaN where the lens shows none.

        A ray more than 90° from the axis has no such point; use `rays` for a wide-angle lens.
        """
        uv = as_points(pixels, 2, "pixels")
        if not self.has_distortion:
            return np.column_stack([uv, np.ones(len(uv))]) @ np.linalg.inv(self.K).T
        rays = self.rays(uv)
        return rays / np.where(rays[:, 2:] > 0, rays[:, 2:], np.nan)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild an unpickled camera, since earlier releases packed the lens differently."""
        vars(self).update(state)
        self.__post_init__()


@functools.lru_cache(maxsize=64)
def _shared_camera(K: bytes, shape: tuple[int, ...], dist: bytes, model: str) -> Camera:
    """Cached, since making a camera takes longer than a solve and callers often repeat it."""
    return Camera(np.frombuffer(K).reshape(shape), np.frombuffer(dist), model)


def _check_model(name: str, count: int) -> None:
    if name not in lenses.MODELS:
        names = ", ".join(map(repr, lenses.MODELS))
        raise InputError(f"Unknown camera model {name!r}. Use one of {names}.")
    model = lenses.MODELS[name]
    if count not in model.counts:
        counts = " or ".join(str(allowed) for allowed in model.counts if allowed)
        raise InputError(
            f"The {name} camera model takes {counts} distortion coefficients"
            f"{', or none' if 0 in model.counts else ''}, not {count}. "
            f"Give them in the order {', '.join(model.parameters)}."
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
