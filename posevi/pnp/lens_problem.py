"""The pose of a camera with its focal length, and optionally its radial distortion k1.

The two extra parameters are the logarithm of the focal length over the given one, and the change
of k1. A change of focal length scales the image about the principal point. It leaves the aspect
ratio, the angle of the skew and the distortion coefficients as they are.
"""

import math
from typing import NamedTuple

from posevi.estimation.chart import RigidRetraction
from posevi.estimation.correspondences import CAMERA
from posevi.estimation.problem import POSE_WIDTH, Model, Projection, Sample, transform
from posevi.geometry import Array, lenses
from posevi.geometry.small import ZERO, Mat3, Vec3
from posevi.geometry.vectors import Vector
from posevi.pnp.pose_problem import solve_sample
from posevi.runtime.compiling import inlined, jitable

_FOCAL_RANGE = math.log(10.0)  # The trial focal lengths go from a tenth to ten times the given one.
_NEAR_ENOUGH = 0.3  # From this share of them, local optimisation finds the true focal length.
_SOLVER_ERROR = 0.1  # Their poses miss most inliers by less than this share of the pixels' spread.
_SMALL_CONSENSUS = 25
_MIN_BUDGET, _MAX_BUDGET = 1e4, 1e6


class AdjustableCamera(NamedTuple):
    lens: lenses.Lens
    k1_is_free: float  # 1 or 0.

    @inlined
    def is_vectorised(self) -> bool:
        return self.lens.kind != lenses.WIDE

    @inlined
    def project(self, vectorised: bool, point: Vec3) -> Projection:
        (x, y, z), kind = point, lenses.DISTORTED if vectorised else lenses.WIDE
        visible, u, v, du, dv = lenses.project(self.lens, kind, x, y, z)
        lens_u, lens_v = lenses.intrinsics_jacobian(self.lens, kind, x, y, z, u, v)
        gradient_u = du[0], du[1], du[2], lens_u[0], self.k1_is_free * lens_u[1]
        gradient_v = dv[0], dv[1], dv[2], lens_v[0], self.k1_is_free * lens_v[1]
        return visible, u, v, gradient_u, gradient_v

    @jitable
    def ray(self, u: float, v: float) -> Vec3:
        return lenses.to_ray(self.lens, u, v)

    @jitable
    def centre(self) -> Vec3:
        return ZERO

    @jitable
    def focal_length(self) -> float:
        return lenses.focal_length(self.lens)

    @jitable
    def principal_point(self) -> tuple[float, float]:
        return lenses.principal_point(self.lens)


class FocalRetraction(NamedTuple):
    """Like `RigidRetraction`, but the pivot's depth is measured in units of the focal length.

    Moving back while zooming in leaves the image nearly unchanged. In these coordinates, that
    valley of the cost is a straight line.
    """

    pivot: Vec3

    @jitable
    def move(self, model: Model, turn: Mat3, step: Vector) -> Model:
        depth = transform(model, self.pivot)[2]
        change = (depth + step[5] * math.exp(model.extra[0])) * math.exp(step[6]) - depth
        return RigidRetraction(self.pivot).move(model, turn, step[:5] + (change,) + step[6:])  # noqa: RUF005

    @jitable
    def pull_back(self, model: Model, gradient: Vector) -> Vector:
        g = RigidRetraction(self.pivot).pull_back(model, gradient)
        depth = transform(model, self.pivot)[2]
        return g[:5] + (g[5] * math.exp(model.extra[0]), g[6] + depth * g[5], g[7])  # noqa: RUF005


class LensProblem(NamedTuple):
    lens: Array  # Packed.
    k1_is_free: float
    known: Vector  # The extra parameters for the minimal solver, or NaN if it must search for them.

    @jitable
    def retraction(self, pivot: Vec3) -> FocalRetraction:
        return FocalRetraction(pivot)

    @inlined
    def camera(
        self, rows: Array, first: int, end: int, model: Model
    ) -> tuple[AdjustableCamera, int]:
        log_focal, k1 = model.extra
        lens = lenses.with_intrinsics(lenses.unpack(self.lens), math.exp(log_focal), k1, 0.0)
        return AdjustableCamera(lens, self.k1_is_free), end

    @jitable
    def solve_minimal(
        self, rows: Array, sample: Sample, draw: int, inexact: bool, models: Array
    ) -> int:
        """P3P at a trial focal length, unless the focal length is known.

        A focal length that is a quarter off still brings most inliers near. So a sample needs three
        inliers, where a solver for the focal length needs four, and it works for planes and any
        lens.
        """
        log_focal, k1 = (_trial_log_focal(draw), 0.0) if math.isnan(self.known[0]) else self.known
        lens = lenses.with_intrinsics(lenses.unpack(self.lens), math.exp(log_focal), k1, 0.0)
        count = solve_sample(AdjustableCamera(lens, 0.0), rows, sample, inexact, models)
        for row in range(count):
            models[row, POSE_WIDTH], models[row, POSE_WIDTH + 1] = log_focal, k1
        return count

    @jitable
    def with_extra_of(self, model: Model) -> "LensProblem":
        return LensProblem(self.lens, self.k1_is_free, model.extra)

    @jitable
    def success_rate(self) -> float:
        return _NEAR_ENOUGH if math.isnan(self.known[0]) else 1.0

    @jitable
    def solver_error(self) -> float:
        return _SOLVER_ERROR

    @jitable
    def max_draws(self, points: int, inliers: int) -> float:
        """Until there is a consensus, allow for finding a small one among all the points."""
        if inliers >= _SMALL_CONSENSUS:
            return _MIN_BUDGET
        return min(max((points / _SMALL_CONSENSUS) ** 3, _MIN_BUDGET), _MAX_BUDGET)

    @jitable
    def unknowns(self) -> int:
        return 7 + int(self.k1_is_free)

    @jitable
    def prior_weights(self) -> Vector:
        """This weak prior only keeps a parameter that the points do not determine from drifting."""
        return 1.0, 1.0

    @jitable
    def focal_length(self, model: Model) -> float:
        return lenses.focal_length(lenses.unpack(self.lens)) * math.exp(model.extra[0])

    @jitable
    def row_count(self) -> int:
        return CAMERA


@jitable
def _trial_log_focal(draw: int) -> float:
    """The trials are densest near the given focal length, and each fills a gap between the others.

    Later trials serve more samples each, because a change of lens takes time.
    """
    trial = min(draw, int(8.0 * math.log(1.0 + 0.125 * draw) + 0.5))
    even = 2.0 * ((0.5 + 0.618034 * trial) % 1.0) - 1.0
    return _FOCAL_RANGE * 0.5 * (even + even * even * even)


@jitable
def pose_and_lens(parameters: Array) -> LensProblem:
    """``parameters`` is a packed lens, followed by 1 if k1 is to be estimated and else by 0."""
    return LensProblem(parameters, parameters[-1], (math.nan, math.nan))
