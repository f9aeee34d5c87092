"""The pose of several cameras that are fixed to one body."""

from typing import NamedTuple

import numpy as np

from posevi.estimation.chart import RigidRetraction
from posevi.estimation.correspondences import CAMERA, U, V, point
from posevi.estimation.problem import POSE_WIDTH, Model, Projection, Sample, write_pose
from posevi.geometry import Array, lenses
from posevi.geometry.small import (
    Mat3,
    Vec3,
    add,
    apply,
    apply_transposed,
    mat3,
    multiply,
    scale,
    subtract,
    transpose,
    vec3,
)
from posevi.geometry.vectors import Vector
from posevi.pnp.gp3p import solve_gp3p
from posevi.pnp.pose_problem import MAX_DRAWS, LensCamera
from posevi.runtime.compiling import inlined, jitable


class MountedCamera(NamedTuple):
    """A camera, and its pose relative to the first camera."""

    own: LensCamera
    rotation: Mat3
    translation: Vec3

    @inlined
    def is_vectorised(self) -> bool:
        return self.own.is_vectorised()

    @inlined
    def project(self, vectorised: bool, point: Vec3) -> Projection:
        in_camera = add(apply(self.rotation, point), self.translation)
        visible, u, v, du, dv = self.own.project(vectorised, in_camera)
        du, dv = apply_transposed(self.rotation, du), apply_transposed(self.rotation, dv)
        return visible, u, v, du, dv

    @jitable
    def ray(self, u: float, v: float) -> Vec3:
        return apply_transposed(self.rotation, self.own.ray(u, v))

    @jitable
    def centre(self) -> Vec3:
        return scale(-1.0, apply_transposed(self.rotation, self.translation))

    @jitable
    def focal_length(self) -> float:
        return self.own.focal_length()

    @jitable
    def principal_point(self) -> tuple[float, float]:
        return self.own.principal_point()


class RigProblem(NamedTuple):
    """The model is the pose of the first camera, since the rig's own origin may be far away.

    The passes are fastest if the correspondences are sorted by camera.
    """

    cameras: Array  # For each camera: its flat pose relative to the first, and its packed lens.

    @jitable
    def retraction(self, pivot: Vec3) -> RigidRetraction:
        return RigidRetraction(pivot)

    @inlined
    def camera(self, rows: Array, first: int, end: int, model: Model) -> tuple[MountedCamera, int]:
        last, index = first + 1, rows[CAMERA, first]
        while last < end and rows[CAMERA, np.uintp(last)] == index:
            last += 1
        return self.camera_of(rows, first), last

    @inlined
    def camera_of(self, rows: Array, i: int) -> MountedCamera:
        numbers = self.cameras[int(rows[CAMERA, i])]
        own = LensCamera(lenses.unpack(numbers[POSE_WIDTH:]), True)
        return MountedCamera(own, mat3(numbers, 0), vec3(numbers, 9))

    @jitable
    def ray(self, rows: Array, i: int) -> tuple[Vec3, Vec3]:
        """The origin and the unit direction of a pixel's ray, in the frame of the first camera."""
        camera = self.camera_of(rows, i)
        return camera.centre(), camera.ray(rows[U, i], rows[V, i])

    @jitable
    def solve_minimal(
        self, rows: Array, sample: Sample, draw: int, inexact: bool, models: Array
    ) -> int:
        i, j, k = sample
        a, b, c = self.ray(rows, i), self.ray(rows, j), self.ray(rows, k)
        points = point(rows, i), point(rows, j), point(rows, k)
        return solve_gp3p(points, (a[0], b[0], c[0]), (a[1], b[1], c[1]), inexact, models)

    @jitable
    def with_extra_of(self, model: Model) -> "RigProblem":
        return self

    @jitable
    def success_rate(self) -> float:
        return 1.0

    @jitable
    def solver_error(self) -> float:
        return 0.0

    @jitable
    def max_draws(self, points: int, inliers: int) -> float:
        return MAX_DRAWS

    @jitable
    def unknowns(self) -> int:
        return 6

    @jitable
    def prior_weights(self) -> Vector:
        return ()

    @jitable
    def focal_length(self, model: Model) -> float:
        """The mean over the cameras."""
        total = 0.0
        for index in range(len(self.cameras)):
            total += lenses.focal_length(lenses.unpack(self.cameras[index][POSE_WIDTH:]))
        return total / len(self.cameras)

    @jitable
    def row_count(self) -> int:
        return CAMERA + 1


@jitable
def rig_pose(cameras: Array) -> RigProblem:
    """Each row of ``cameras`` starts with a ``cam_from_rig``, which is replaced in place."""
    back, first = transpose(mat3(cameras[0], 0)), vec3(cameras[0], 9)
    for index in range(len(cameras)):
        numbers = cameras[index]
        rotation = multiply(mat3(numbers, 0), back)
        write_pose(numbers, rotation, subtract(vec3(numbers, 9), apply(rotation, first)))
    return RigProblem(cameras)
