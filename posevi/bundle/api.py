"""`adjust`, the public entry point of bundle adjustment."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from posevi.bundle import inputs
from posevi.bundle.inputs import Bundle
from posevi.bundle.result import BundleResult
from posevi.bundle.solve import BundleSettings, adjust_in_rounds
from posevi.errors import InputError, check_choice, check_count, check_positive
from posevi.estimation.losses import LOSSES
from posevi.geometry import Camera, Pose

SOLVERS = ("elgvi",)


def adjust(
    cam_from_world: Sequence[Pose],
    points3d: ArrayLike,
    cameras: Camera | Sequence[Camera],
    *,
    view: ArrayLike,
    point: ArrayLike,
    points2d: ArrayLike,
    weights: ArrayLike | None = None,
    disparity: ArrayLike | None = None,
    depth: ArrayLike | None = None,
    baseline: ArrayLike | None = None,
    fixed_views: ArrayLike | None = None,
    fixed_points: ArrayLike | None = None,
    refine: str | Collection[str] = (),
    loss: str = "squared",
    loss_scale_px: float = 1.0,
    solver: str = "elgvi",
    max_error_px: float = 10.0,
    max_iterations: int = 1000,
    tolerance: float = 5e-6,
    workers: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> BundleResult:
    """Minimise the reprojection error over many poses and the points that they see.

    The result stays in the input's frame and scale, and is the same for any number of workers.

    Args:
        cam_from_world: The initial pose of each view.
        points3d: (P, 3), the initial position of each point.
        cameras: One camera for all views, or one for each view.
        view: (N,), the view of each observation, counted from 0.
        point: (N,), the point of each observation.
        points2d: (N, 2), the pixel of each observation as (x, y).
        weights: (N,), inverse variances up to a common factor. 0 leaves an observation out.
        disparity: (N,), in pixels, NaN where there is none. It adds the residual
            ``fx × baseline / Z − disparity``.
        depth: (N,), in place of ``disparity``, which is then ``fx × baseline / depth``.
        baseline: One number or (N,), in the unit of the points. Required with ``disparity``
            or ``depth``.
        fixed_views: The views that must not move, as indices or as a mask.
        fixed_points: The points that must not move, as indices or as a mask.
        refine: Any of ``"focal"``, ``"k1"`` and ``"k2"``. Views that are given the same `Camera`
            object share them. Double-sphere and EUCM lenses have no k1 or k2.
        loss: ``"squared"``, ``"huber"`` or ``"cauchy"``.
        loss_scale_px: The error above which a robust loss reduces an observation's weight.
        solver: ``"elgvi"``.
        max_error_px: An RMS error above this gives the status ``poor_fit``. With a robust loss,
            the median error is tested instead.
        max_iterations: Give up after this many steps.
        tolerance: Stop when the cost is estimated to be within this fraction of its minimum.
        workers: The number of threads; by default one for each core, if the problem is large.
        progress: Called after each step with its number and the root mean loss in pixels.

    Raises:
        InputError: For malformed input. Valid input always gets a result, with a status.
    """
    check_choice("solver", solver, SOLVERS)
    check_choice("loss", loss, LOSSES)
    check_positive("loss_scale_px", loss_scale_px)
    check_positive("max_error_px", max_error_px)
    check_positive("tolerance", tolerance)
    check_count("max_iterations", max_iterations)
    check_count("workers", 1 if workers is None else workers, least=1)
    if not (progress is None or callable(progress)):
        raise InputError("progress must be a function of the step's number and the loss, or None.")
    poses = inputs.check_poses(cam_from_world)
    points = np.require(inputs.check_coordinates(points3d, 3, "points3d"), requirements=["A", "W"])
    measured = inputs.check_observations(points2d, weights, disparity, depth, baseline)
    bundle = Bundle(
        poses,
        points,
        *inputs.check_cameras(cameras, len(poses)),
        inputs.check_numbers(view, "view", len(measured.pixels) // 2, len(poses), "views"),
        inputs.check_numbers(point, "point", len(measured.pixels) // 2, len(points), "points"),
        measured,
        inputs.check_fixed(fixed_views, "fixed_views", len(poses), "views"),
        inputs.check_fixed(fixed_points, "fixed_points", len(points), "points"),
    )
    if depth is not None:
        bundle = inputs.depths_as_disparities(bundle)
    settings = BundleSettings(
        inputs.check_refine(refine, bundle),
        LOSSES.index(loss),
        float(loss_scale_px),
        max_error_px,
        max_iterations,
        tolerance,
        workers,
        progress,
    )
    return adjust_in_rounds(bundle, settings)


def warm_up() -> None:
    """Compile every kernel, by adjusting two views of a few points."""
    points = np.array([[x, y, 4.0 + x * y] for x in (-1, 0, 1) for y in (-1, 0, 1)])
    poses, camera = [Pose(np.eye(3), [x, 0, 0]) for x in (0, 1)], Camera.from_opencv(np.eye(3))
    view, point = np.divmod(np.arange(2 * len(points)), len(points))
    pixels = np.vstack([camera.project(pose.apply(points)) for pose in poses])
    adjust(poses, points + 0.01, camera, view=view, point=point, points2d=pixels)
