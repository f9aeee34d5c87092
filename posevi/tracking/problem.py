"""The pose from matches that each have their own 2×2 covariance, in compiled code.

A patch on a straight edge is uncertain along the edge, and a landmark of uncertain depth is
uncertain along its epipolar line. Each error is therefore whitened, so that a match constrains the
pose only in the directions that it measures. The descent is that of `posevi.estimation`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.estimation.chart import RigidRetraction
from posevi.estimation.correspondences import CAMERA, WEIGHT, Objective, U, V, X, Y, Z
from posevi.estimation.descent import descend
from posevi.estimation.losses import CAUCHY
from posevi.estimation.method import Method, rough
from posevi.estimation.objective import residual
from posevi.estimation.problem import Model, Projection, transform, write_pose
from posevi.geometry import Array, Mask
from posevi.geometry.small import ZERO, Vec3, mat3, pose_jacobian, vec3
from posevi.geometry.vectors import Vector
from posevi.runtime.compiling import compiled, inlined, jitable
from posevi.vision.landmarks import CAUCHY_SIGMAS

INLIER_SIGMAS = 4.0
MAX_NOISE_PX = 2.0  # This bounds the inlier threshold, however large the errors are.

# The rows after those of `posevi.estimation.correspondences`. With them, the whitened pixel of a
# point (x, y, z) is ((u0 x + u1 y) / z, (v0 x + v1 y) / z). Then follow the error along the best
# measured direction, and its variance.
_U0, _U1, _V0, _V1, _ERROR, _VARIANCE, ROWS = range(CAMERA, CAMERA + 7)

_MIN_NOISE_PX, _NOISE_STEP = 0.05, 1.25
_MEDIAN_SIGMAS = 0.674  # the median size of a normal variable
_ANNEALING = 3.0  # The noise level that the loss allows for falls by this factor in each round.


class WhitenedCamera(NamedTuple):
    """A pinhole whose pixels have unit covariance for one match."""

    u0: float
    u1: float
    v0: float
    v1: float

    @inlined
    def is_vectorised(self) -> bool:
        return False

    @inlined
    def project(self, vectorised: bool, point: Vec3) -> Projection:
        x, y, z = point
        scale = 1.0 / z if z > 0.0 else 0.0
        u, v = scale * (self.u0 * x + self.u1 * y), scale * (self.v0 * x + self.v1 * y)
        gradient_u = scale * self.u0, scale * self.u1, -scale * u
        return z > 0.0, u, v, gradient_u, (scale * self.v0, scale * self.v1, -scale * v)


class WhitenedProblem(NamedTuple):
    """What a descent needs of a `posevi.estimation.problem.Problem`. Each match has a camera."""

    free_parameters: int

    @jitable
    def retraction(self, pivot: Vec3) -> RigidRetraction:
        return RigidRetraction(pivot)

    @inlined
    def camera(self, rows: Array, first: int, end: int, model: Model) -> tuple[WhitenedCamera, int]:
        i = np.uintp(first)
        return WhitenedCamera(rows[_U0, i], rows[_U1, i], rows[_V0, i], rows[_V1, i]), first + 1

    @jitable
    def unknowns(self) -> int:
        return self.free_parameters

    @jitable
    def prior_weights(self) -> Vector:
        return ()


class Measurements(NamedTuple):
    """N matches in a rectified image."""

    K: Array
    points3d: Array  # (N, 3), in the reference's frame
    depth_variance: Array  # (N,), of the inverse depth
    pixels: Array  # (N, 2)
    covariance: Array  # (N, 3)


@compiled
def solve(
    K: Array,
    points3d: Array,
    depth_variance: Array,
    pixels: Array,
    covariance: Array,
    pose: Array,
    settings: Array,
    rows: Array,
    trace: Array,
    inliers: Mask,
    linearised: Array,
) -> tuple[float, int]:
    """Refine the flat ``pose`` in place. Return the noise level in pixels, and the steps taken.

    The robust loss starts wide and narrows to the expected noise, so that it settles on one motion.
    The noise level is then measured, and the inliers are fitted. ``linearised`` (N, 2, 7) gets the
    whitened Jacobian of each match, followed by its error.
    """
    data, problem = Measurements(K, points3d, depth_variance, pixels, covariance), _problem()
    method = Method(int(settings[0]), False, settings[1], settings[2], settings[3], 30, 1e-6, ZERO)
    loss, moves, noise, expected = int(settings[4]), settings[5] > 0.0, settings[6], settings[7]
    model, steps, is_last = Model(mat3(pose, 0), vec3(pose, 9), ()), 0, False
    while True:
        _whiten(data, model, noise, rows)
        if is_last:
            _linearise(problem, rows, model, inliers, linearised)
            for i in range(len(inliers)):
                rows[WEIGHT, i] = inliers[i]
        if moves and (is_last or noise > 0.0):
            objective = Objective(
                problem, rows, len(inliers), K[0, 0], loss if is_last else CAUCHY, CAUCHY_SIGMAS
            )
            fit = descend(objective, model, method if is_last else rough(method), trace)
            model, steps = fit.model, steps + fit.iterations
        if is_last:
            break
        if noise > _ANNEALING * expected:
            noise /= _ANNEALING
        else:
            _whiten(data, model, 0.0, rows)
            noise, is_last = _noise_level(rows), True
    _linearise(problem, rows, model, inliers, linearised)
    write_pose(pose, model.rotation, model.translation)
    return noise, steps


@jitable
def _problem() -> Any:
    return WhitenedProblem(6)


@jitable
def _whiten(data: Measurements, model: Model, noise: float, rows: Array) -> None:
    """Fill ``rows`` for this pose. ``noise`` is added to every match's own uncertainty."""
    K, (tx, ty, tz) = data.K, model.translation
    fx, skew, fy = K[0, 0], K[0, 1], K[1, 1]
    for i in range(rows.shape[1]):
        source = data.points3d[i, 0], data.points3d[i, 1], data.points3d[i, 2]
        rows[X, i], rows[Y, i], rows[Z, i] = source
        x, y, z = transform(model, source)
        x, y = x / z, y / z
        # This is how far the pixel moves for a unit of inverse depth.
        shift_x, shift_y = (tx - x * tz) * source[2] / z, (ty - y * tz) * source[2] / z
        shift_x, shift_y, variance = fx * shift_x + skew * shift_y, fy * shift_y, noise * noise
        xx = data.covariance[i, 0] + data.depth_variance[i] * shift_x * shift_x + variance
        xy = data.covariance[i, 1] + data.depth_variance[i] * shift_x * shift_y
        yy = data.covariance[i, 2] + data.depth_variance[i] * shift_y * shift_y + variance
        # The eigenvectors of the covariance are (cosine, sine) and, with less variance, its normal.
        half = 0.5 * (xx - yy)
        root = math.sqrt(half * half + xy * xy) + 1e-12
        cosine = math.sqrt(0.5 + 0.5 * half / root)
        sine = math.copysign(math.sqrt(abs(1.0 - cosine * cosine)), xy)
        most = 0.5 * (xx + yy) + root
        least = (xx * yy - xy * xy) / most
        along, across = 1.0 / math.sqrt(most), 1.0 / math.sqrt(least)
        u, v = data.pixels[i, 0] - K[0, 2], data.pixels[i, 1] - K[1, 2]
        rows[U, i], rows[V, i] = along * (cosine * u + sine * v), across * (cosine * v - sine * u)
        rows[_U0, i], rows[_U1, i] = along * cosine * fx, along * (cosine * skew + sine * fy)
        rows[_V0, i], rows[_V1, i] = -across * sine * fx, across * (cosine * fy - sine * skew)
        rows[_ERROR, i] = (rows[_V0, i] * x + rows[_V1, i] * y - rows[V, i]) / across
        rows[_VARIANCE, i], rows[WEIGHT, i] = least, 1.0


@jitable
def _noise_level(rows: Array) -> float:
    """The least added noise with which half of the inliers' errors are below their median size."""
    noise = _MIN_NOISE_PX
    while noise < MAX_NOISE_PX:
        small = inliers = 0
        for i in range(rows.shape[1]):
            size = rows[_ERROR, i] * rows[_ERROR, i] / (rows[_VARIANCE, i] + noise * noise)
            small += size < _MEDIAN_SIGMAS * _MEDIAN_SIGMAS
            inliers += size < INLIER_SIGMAS * INLIER_SIGMAS
        if 2 * small > inliers:
            return noise
        noise *= _NOISE_STEP
    return MAX_NOISE_PX


@jitable
def _linearise(
    problem: WhitenedProblem, rows: Array, model: Model, inliers: Mask, linearised: Array
) -> None:
    for i in range(len(inliers)):
        camera: Any = problem.camera(rows, i, i + 1, model)[0]
        visible, position, du, dv, along_u, along_v = residual(rows, i, camera, False, model)
        inliers[i] = visible and du * du + dv * dv < INLIER_SIGMAS * INLIER_SIGMAS
        _write_row(linearised, i, 0, position, along_u, du)
        _write_row(linearised, i, 1, position, along_v, dv)


@jitable
def _write_row(
    linearised: Array, i: int, row: int, position: Vec3, gradient: Any, error: float
) -> None:
    by_rotation, by_translation = pose_jacobian(position, gradient)
    for j in range(3):
        linearised[i, row, j], linearised[i, row, 3 + j] = by_rotation[j], by_translation[j]
    linearised[i, row, 6] = error


@compiled
def sum_by_region(linearised: Array, inliers: Mask, regions: NDArray[np.intp], sums: Array) -> None:
    """Add each inlier's robustly weighted normal equations to the 7×7 sum of its region."""
    for n in range(len(inliers)):
        squared = (
            linearised[n, 0, 6] * linearised[n, 0, 6] + linearised[n, 1, 6] * linearised[n, 1, 6]
        )
        weight, region = 1.0 / (1.0 + squared / CAUCHY_SIGMAS**2), np.uintp(regions[n])
        for i in range(7 if inliers[n] else 0):
            first, second = weight * linearised[n, 0, i], weight * linearised[n, 1, i]
            for j in range(7):
                sums[region, i, j] += first * linearised[n, 0, j] + second * linearised[n, 1, j]
