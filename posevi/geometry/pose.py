"""Rigid transforms."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from posevi.errors import InputError
from posevi.geometry import so3
from posevi.geometry.arrays import Array, as_floats, frozen_copy


class Pose:
    """The immutable transform ``x -> rotation @ x + translation``.

    Name a pose after both frames, so that products chain: ``cam_from_world @ world_from_lidar``.
    A rotation that was rounded on its way through a file or float32 is made orthogonal again.
    """

    __slots__ = ("_flat",)
    _flat: Array  # the rotation row by row, then the translation: what compiled code reads

    def __init__(self, rotation: ArrayLike, translation: ArrayLike) -> None:
        matrix, vector = (
            frozen_copy(rotation, "rotation"),
            _three_finite(translation, "translation"),
        )
        if matrix.shape != (3, 3):
            raise InputError(
                f"rotation must be 3x3, not {matrix.shape}. "
                "For a rotation vector use Pose.from_opencv(rvec, tvec)."
            )
        error = so3.orthogonality_error(matrix)
        if not error < 1e-2 or np.linalg.det(matrix) < 0:
            raise InputError("rotation must be orthogonal with determinant +1; this matrix is not.")
        self._flat = np.append(so3.nearest(matrix) if error > 1e-12 else matrix, vector)

    @classmethod
    def _from_flat(cls, flat: Array) -> Pose:
        """Wrap 12 numbers that are known to be a pose, without checking or copying."""
        pose = object.__new__(cls)
        pose._flat = flat
        return pose

    @classmethod
    def identity(cls) -> Pose:
        return cls._from_flat(np.append(np.eye(3), np.zeros(3)))

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> Pose:
        """From ``[R | t]``, 3×4 or 4×4."""
        array = as_floats(matrix, "matrix")
        if array.shape not in ((3, 4), (4, 4)):
            raise InputError(f"A pose matrix must be 3x4 or 4x4, not {array.shape}.")
        return cls(array[:3, :3], array[:3, 3])

    @classmethod
    def from_opencv(cls, rvec: ArrayLike, tvec: ArrayLike) -> Pose:
        """From a rotation vector and a translation."""
        rotation = so3.exp(_three_finite(rvec, "rvec"))
        return cls._from_flat(np.concatenate([rotation.ravel(), _three_finite(tvec, "tvec")]))

    def to_opencv(self) -> tuple[Array, Array]:
        """``rvec`` and ``tvec``, each (3, 1)."""
        rvec = np.empty((3, 1))
        rvec[0, 0], rvec[1, 0], rvec[2, 0] = so3.log_of_entries(self._flat[:9].tolist())
        return rvec, self._flat[9:, None].copy()

    @property
    def rotation(self) -> Array:
        """(3, 3), read-only."""
        return _read_only(self._flat[:9].reshape(3, 3))

    @property
    def translation(self) -> Array:
        """(3,), read-only."""
        return _read_only(self._flat[9:])

    @property
    def matrix(self) -> Array:
        """(4, 4), a new array."""
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = self.rotation, self.translation
        return matrix

    @property
    def angle_deg(self) -> float:
        """The rotation angle."""
        return float(np.degrees(np.linalg.norm(so3.log(self.rotation))))

    def inverse(self) -> Pose:
        back = self._flat[:9].reshape(3, 3).T
        return Pose._from_flat(np.concatenate([back.ravel(), -back.dot(self._flat[9:])]))

    def apply(self, points: ArrayLike) -> Array:
        """Transform points of shape (..., 3)."""
        return as_floats(points, "points") @ self.rotation.T + self.translation

    def __matmul__(self, other: Pose) -> Pose:
        if not isinstance(other, Pose):
            return NotImplemented
        own, theirs = self._flat, other._flat
        rotation = own[:9].reshape(3, 3)
        product, shift = rotation.dot(theirs[:9].reshape(3, 3)), rotation.dot(theirs[9:]) + own[9:]
        return Pose._from_flat(np.concatenate([product.ravel(), shift]))

    def __repr__(self) -> str:
        return f"Pose({self.rotation.tolist()}, {self.translation.tolist()})"


def power(motion: Pose, exponent: float) -> Pose:
    """``exp(exponent × log(motion))`` in SE(3), so that ``power(m, 2) == m @ m``."""
    if exponent == 1:
        return motion
    omega = so3.log(motion.rotation)
    velocity = np.linalg.solve(_left_jacobian(omega), motion.translation)
    return Pose(so3.exp(exponent * omega), _left_jacobian(exponent * omega) @ velocity * exponent)


def orthogonalised(pose: Pose) -> Pose:
    """The pose without the rounding errors of its rotation, by one Newton-Schulz step."""
    rotation = pose._flat[:9].reshape(3, 3)
    rotation = 1.5 * rotation - 0.5 * rotation.dot(rotation.T).dot(rotation)
    return Pose._from_flat(np.concatenate([rotation.ravel(), pose._flat[9:]]))


def _left_jacobian(omega: Array) -> Array:
    """The left Jacobian of SO(3): the mean of ``exp(s * omega)`` for ``s`` from 0 to 1."""
    angle, hat = max(float(np.linalg.norm(omega)), 1e-4), so3.hat(omega)
    first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return np.eye(3) + first * hat + second * hat @ hat


def _three_finite(values: ArrayLike, name: str) -> Array:
    vector = frozen_copy(values, name).ravel()
    if len(vector) != 3:
        raise InputError(f"{name} must have 3 entries, not {len(vector)}.")
    return vector


def _read_only(view: Array) -> Array:
    view.flags.writeable = False
    return view
