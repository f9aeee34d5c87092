"""`refine_pose` and `estimate_pose`."""

from numpy.typing import ArrayLike

from posevi.geometry import Array, Camera, Pose
from posevi.geometry.lenses import PINHOLE
from posevi.pnp.focal import solve_with_lens
from posevi.pnp.inputs import flat_pose, packed_lens
from posevi.pnp.kernel import Kernel, kernel_for, run_kernel
from posevi.pnp.pose_problem import distorted_pose, pinhole_pose
from posevi.pnp.result import PoseResult
from posevi.pnp.settings import Plain, Threshold, pack_settings

_PINHOLE_KERNEL, _DISTORTED_KERNEL = kernel_for(pinhole_pose), kernel_for(distorted_pose)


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

    If the descent ends in a poor minimum or on a flipped plane, the same solver tries again from
    other starts, and the result is marked ``reseeded``.

    Args:
        points3d: (N, 3), in the world.
        points2d: (N, 2), their pixels as (x, y).
        camera: The intrinsics.
        start: A guess of ``cam_from_world``.
        solver: ``"elgvi"``, ``"lgvi"``, ``"lm"``, or a `Plain` integrator.
        loss: ``"squared"``, ``"huber"`` or ``"cauchy"``.
        loss_scale_px: The error from which a robust loss gives a point less weight.
        weights: (N,), inverse variances up to a common factor. 0 leaves a point out.
        max_error_px: The largest credible RMS. With a robust loss, the largest error of an inlier.
            By default the data decides.
        max_iterations: Give up if the descent from ``start`` takes more steps than this.
        record: Keep the ``history`` of the descent from ``start``.
        noise_px: The standard deviation of a pixel coordinate, if it is known, for the covariance
            and for deciding between two minima.

    Raises:
        InputError: For malformed input. Valid input always gets a result, with a status.
    """
    settings = pack_settings(
        solver, loss, loss_scale_px, max_iterations, None, max_error_px, noise_px, 0, True
    )
    flat_pose(start, "start")
    kernel, lens = pose_kernel(camera)
    outputs = run_kernel(kernel, lens, points3d, points2d, weights, settings, start, record)
    return PoseResult(*outputs, str(solver), camera)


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
        solver, loss, loss_scale_px, None, threshold_px, max_error_px, noise_px, seed, False
    )
    if estimate_focal:
        return solve_with_lens(points3d, points2d, camera, weights, settings, guess, record)
    kernel, lens = pose_kernel(camera)
    outputs = run_kernel(kernel, lens, points3d, points2d, weights, settings, guess, record)
    return PoseResult(*outputs, solver, camera)


def pose_kernel(camera: Camera) -> tuple[Kernel, Array]:
    """The kernel that solves for the pose of this camera, and the kernel's parameters."""
    lens = packed_lens(camera)
    return _PINHOLE_KERNEL if lens.item(0) == PINHOLE else _DISTORTED_KERNEL, lens
