"""`refine_pose` and `estimate_pose`."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from posevi.estimation.method import TRACE_WIDTH
from posevi.geometry import Array, Camera, Pose
from posevi.pnp.inputs import check_points, check_values, check_weights, flat_pose, packed_lens
from posevi.pnp.kernel import NO_TRACE, NOTHING, ONE_PROBLEM, solve_each
from posevi.pnp.result import PoseResult
from posevi.pnp.settings import Plain, Threshold, pack_settings, unpack_settings
from posevi.pnp.solve import REPORT


def refine_pose(
    points3d: ArrayLike,
    points2d: ArrayLike,
    camera: Camera,
    start: Pose,
    *,
    solver: str | Plain = "elgvi",
    loss: str = "squared",
    loss_scale_px: float = 1.0,
    weights: ArrayLike | None = None,
    max_error_px: float | None = None,
    max_iterations: int | None = None,
    record: bool = False,
    noise_px: float | None = None,
) -> PoseResult:
    """Minimise the reprojection error of all points, starting from ``start``.

    If the descent ends in a poor or a mirrored minimum, the same solver tries again from other
    starts, and the result is marked ``reseeded``.

    Args:
        points3d: (N, 3), in the world.
        points2d: (N, 2), their pixels as (x, y).
        camera: The intrinsics.
        start: A guess of ``cam_from_world``.
        solver: ``"elgvi"``, ``"lgvi"``, ``"lm"``, or a `Plain` integrator.
        loss: ``"squared"``, ``"huber"`` or ``"cauchy"``.
        loss_scale_px: The error at which a robust loss begins to give way.
        weights: (N,), inverse variances up to a common factor. 0 leaves a point out.
        max_error_px: The largest credible RMS. With a robust loss, the largest error of an inlier.
            By default the data decides.
        max_iterations: Give up if the descent from ``start`` takes more steps than this.
        record: Keep the ``history`` of the descent from ``start``.
        noise_px: The standard deviation of a pixel coordinate, if it is known, for the covariance
            and for telling rival poses apart.

    Raises:
        InputError: For malformed input. Valid input always gets a result, with a status.
    """
    settings = pack_settings(
        solver, loss, loss_scale_px, max_iterations, None, max_error_px, noise_px, 0, True
    )
    flat_pose(start, "start")
    return _solve(points3d, points2d, weights, settings, str(solver), record, camera, start)


def estimate_pose(
    points3d: ArrayLike,
    points2d: ArrayLike,
    camera: Camera,
    *,
    threshold_px: Threshold = "auto",
    seed: int = 0,
    solver: str = "elgvi",
    loss: str = "auto",
    loss_scale_px: float = 1.0,
    weights: ArrayLike | None = None,
    max_error_px: float | None = None,
    guess: Pose | None = None,
    record: bool = False,
    noise_px: float | None = None,
    estimate_focal: bool = False,
) -> PoseResult:
    """Find the pose without a start, rejecting outliers.

    The arguments not listed here are those of `refine_pose`.

    Args:
        threshold_px: The largest error of an inlier. ``"auto"`` takes it from the noise in the
            data. With None every point is trusted.
        loss: ``"auto"`` is the Cauchy loss, scaled to that noise. With a threshold of your own,
            or up to eight points that all fit, it is the squared loss.
        seed: Chooses RANSAC's draws. The same input and seed give the same result.
        max_error_px: Applies only when every point is trusted.
        guess: A pose for RANSAC to try first.
        estimate_focal: Find the focal length too, and return it in the result's ``camera``.
            The one given is only a first guess.
    """
    settings = pack_settings(
        solver,
        loss,
        loss_scale_px,
        None,
        threshold_px,
        max_error_px,
        noise_px,
        seed,
        False,
        estimate_focal,
    )
    if not estimate_focal:
        return _solve(points3d, points2d, weights, settings, solver, record, camera, guess)

    from posevi.pnp.focal import estimate_with_focal

    solve = partial(_solve, points3d, points2d, weights, settings, solver, record)
    return estimate_with_focal(
        points3d,
        points2d,
        camera,
        solve,
        weights=weights,
        solver=solver,
        seed=seed,
        noise_px=noise_px,
        guess=guess,
    )


def _solve(
    points3d: ArrayLike,
    points2d: ArrayLike,
    weights: ArrayLike | None,
    settings: Array,
    solver: str,
    record: bool,
    camera: Camera,
    guess: Pose | None,
) -> PoseResult:
    start = NOTHING if guess is None else flat_pose(guess, "guess")
    all_xyz, all_uv = xyz, uv = check_points(points3d, points2d)
    scaled, kept = NOTHING, None
    if weights is not None:
        scaled = check_weights(weights, len(xyz))
        if not scaled.all():
            kept = scaled > 0
            xyz, uv, scaled = xyz[kept], uv[kept], scaled[kept]
    trace = NO_TRACE
    if record:
        steps = unpack_settings(settings)[0].max_iterations
        trace = np.full((steps + 2, TRACE_WIDTH), np.nan)

    inliers, report = np.zeros(len(xyz), np.bool_), np.empty(1, REPORT)
    lens, curved = packed_lens(camera)
    if not solve_each(
        xyz, uv, scaled, ONE_PROBLEM, lens, curved, start, settings, trace, inliers, report
    ):
        check_values(all_xyz, all_uv)
    if kept is not None:
        kept[kept] = inliers
        inliers = kept
    return PoseResult(report, inliers, solver, trace, camera)
