"""The pose of one calibrated camera, as a `posevi.estimation.problem.Problem`."""

from typing import NamedTuple

from posevi.estimation.chart import RigidRetraction
from posevi.estimation.correspondences import CAMERA, U, V, point
from posevi.estimation.problem import Model, ProblemCamera, Projection, Sample
from posevi.geometry import Array, lenses
from posevi.geometry.small import ZERO, Vec3
from posevi.geometry.vectors import Vector
from posevi.pnp.p3p import solve_p3p
from posevi.runtime.compiling import inlined, jitable

MAX_DRAWS = 1e5


class LensCamera(NamedTuple):
    """A camera at the origin of the transformed points."""

    lens: lenses.Lens
    distorts: bool | None  # None for a pinhole. For that type, no other lens model is compiled.

    @inlined
    def is_vectorised(self) -> bool:
        return self.distorts is None or self.lens.kind != lenses.WIDE

    @inlined
    def project(self, vectorised: bool, point: Vec3) -> Projection:
        return _project(self.lens, self.distorts, vectorised, point)

    @jitable
    def ray(self, u: float, v: float) -> Vec3:
        return _ray(self.lens, self.distorts, u, v)

    @jitable
    def centre(self) -> Vec3:
        return ZERO

    @jitable
    def focal_length(self) -> float:
        return lenses.focal_length(self.lens)

    @jitable
    def principal_point(self) -> tuple[float, float]:
        return lenses.principal_point(self.lens)


@inlined
def _project(lens: lenses.Lens, distorts: bool | None, vectorised: bool, point: Vec3) -> Projection:
    x, y, z = point
    if distorts is None:
        return lenses.project_pinhole(lens, x, y, z)
    return lenses.project(lens, lenses.DISTORTED if vectorised else lenses.WIDE, x, y, z)


@jitable
def _ray(lens: lenses.Lens, distorts: bool | None, u: float, v: float) -> Vec3:
    if distorts is None:
        return lenses.pinhole_ray(lens, u, v)
    return lenses.to_ray(lens, u, v)


@jitable
def solve_sample(
    camera: ProblemCamera, rows: Array, sample: Sample, inexact: bool, poses: Array
) -> int:
    """P3P for three correspondences of one camera."""
    i, j, k = sample
    u, v = rows[U], rows[V]
    rays = camera.ray(u[i], v[i]), camera.ray(u[j], v[j]), camera.ray(u[k], v[k])
    return solve_p3p((point(rows, i), point(rows, j), point(rows, k)), rays, inexact, poses)


class PoseProblem(NamedTuple):
    """The model is ``cam_from_world``, with no extra parameters."""

    lens: Array  # Packed.
    distorts: bool | None

    @jitable
    def retraction(self, pivot: Vec3) -> RigidRetraction:
        return RigidRetraction(pivot)

    @inlined
    def camera(self, rows: Array, first: int, end: int, model: Model) -> tuple[LensCamera, int]:
        return LensCamera(lenses.unpack(self.lens), self.distorts), end

    @jitable
    def solve_minimal(
        self, rows: Array, sample: Sample, draw: int, inexact: bool, models: Array
    ) -> int:
        camera = LensCamera(lenses.unpack(self.lens), self.distorts)
        return solve_sample(camera, rows, sample, inexact, models)

    @jitable
    def with_extra_of(self, model: Model) -> "PoseProblem":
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
        return lenses.focal_length(lenses.unpack(self.lens))

    @jitable
    def row_count(self) -> int:
        return CAMERA


@jitable
def pinhole_pose(lens: Array) -> PoseProblem:
    return PoseProblem(lens, None)


@jitable
def distorted_pose(lens: Array) -> PoseProblem:
    return PoseProblem(lens, True)
