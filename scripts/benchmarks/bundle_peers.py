"""posevi, Ceres and SciPy on one `Scene`, each on one thread and with the intrinsics fixed."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import posevi
from posevi.bundle import BundleResult
from posevi.geometry import Array
from scripts.benchmarks.bundle_scenes import Scene

clock = time.process_time


def with_poses(scene: Scene, poses: Array, points3d: Array) -> Scene:
    rotations = poses[:, :3, :3]
    centres = -np.einsum("vji,vj->vi", rotations, poses[:, :3, 3])
    return scene._replace(rotations=rotations, centres=centres, points3d=points3d)


def adjuster(scene: Scene) -> Callable[..., BundleResult]:
    """`posevi.adjust`, with the scene's input already bound."""
    poses = [posevi.Pose(*pose) for pose in zip(scene.rotations, scene.translations, strict=True)]
    cameras = [posevi.Camera.from_opencv(np.diag([f, f, 1])) for f in scene.focals]
    seen = {"view": scene.view, "point": scene.point, "points2d": scene.points2d}
    return lambda **options: posevi.adjust(poses, scene.points3d, cameras, **seen, **options)


def by_posevi(scene: Scene, **options: Any) -> tuple[Scene, float, BundleResult]:
    adjust = adjuster(scene)
    started = clock()
    result = adjust(workers=1, **options)
    seconds = clock() - started
    poses = np.array([pose.matrix for pose in result.cam_from_world])
    return with_poses(scene, poses, result.points3d), seconds, result


def by_ceres(scene: Scene, iterations: int) -> tuple[Scene, float]:
    """With COLMAP's settings, which choose the linear solver by the number of views."""
    import pycolmap as colmap

    colmap.logging.minloglevel = 3
    model, config = colmap.Reconstruction(), colmap.BundleAdjustmentConfig()
    tracks = [colmap.Track() for _ in scene.points3d]
    starts = np.searchsorted(scene.view, np.arange(len(scene.centres) + 1))
    poses = np.dstack([scene.rotations, scene.translations])
    for number, (pose, focal) in enumerate(zip(poses, scene.focals, strict=True), 1):
        rows = slice(*starts[number - 1 : number + 1])
        lens = colmap.Camera(
            model="SIMPLE_PINHOLE", width=1, height=1, params=[focal, 0, 0], camera_id=number
        )
        model.add_camera_with_trivial_rig(lens)
        image = colmap.Image(str(number), scene.points2d[rows], number, number)
        model.add_image_with_trivial_frame(image, colmap.Rigid3d(pose))
        config.add_image(number)
        for keypoint, point in enumerate(scene.point[rows].tolist()):
            tracks[point].add_element(number, keypoint)
    numbers = list(map(model.add_point3D, scene.points3d, tracks))
    options = colmap.BundleAdjustmentOptions()
    options.refine_focal_length = options.refine_extra_params = options.print_summary = False
    options.ceres.solver_options.max_num_iterations = iterations
    options.ceres.solver_options.num_threads = 1
    started = clock()
    colmap.create_default_bundle_adjuster(options, config, model).solve()
    seconds = clock() - started
    poses = np.array([model.image(n + 1).cam_from_world().matrix() for n in range(len(poses))])
    return with_poses(scene, poses, np.array([model.point3D(n).xyz for n in numbers])), seconds


class _Enough(Exception):
    pass


def by_scipy(scene: Scene, target: float, patience_s: float) -> tuple[float, float]:
    """The lowest cost and the time of `least_squares`, stopped as soon as it reaches ``target``.

    It gets an exact sparse Jacobian and scales its variables by it.
    """
    views, least, started = len(scene.centres), np.inf, clock()
    columns = np.column_stack([scene.view, views + scene.view, 2 * views + scene.point])
    columns = np.repeat(3 * columns[:, None, :, None] + np.arange(3), 2, axis=1).ravel()

    def at(x: Array) -> Scene:
        rotvecs, centres, points3d = np.split(x.reshape(-1, 3), [views, 2 * views])
        rotations = Rotation.from_rotvec(rotvecs).as_matrix() @ scene.rotations
        return scene._replace(rotations=rotations, centres=centres, points3d=points3d)

    def residuals(x: Array) -> Array:
        nonlocal least
        errors = (at(x).pixels() - scene.points2d).ravel()
        least = min(least, errors @ errors)
        if least <= target or clock() - started > patience_s:
            raise _Enough
        return errors

    def jacobian(x: Array) -> sparse.csr_matrix:
        here, rotvecs = at(x), x[: 3 * views].reshape(-1, 3)
        seen = here.in_cameras()
        lens = np.dstack(
            [np.broadcast_to(np.eye(2), (len(seen), 2, 2)), -seen[:, :2] / seen[:, 2:]]
        )
        lens *= (scene.focals[scene.view] / seen[:, 2])[:, None, None]
        hat = np.cross(np.eye(3), rotvecs[:, None])
        left = np.eye(3) + hat / 2 + hat @ hat / 6  # SO(3)'s left Jacobian, for small angles
        by_rotation = np.cross(seen[:, None], lens) @ left[scene.view]
        by_point = lens @ here.rotations[scene.view]
        values = np.dstack([by_rotation, -by_point, by_point]).ravel()
        return sparse.csr_matrix((values, columns, np.arange(0, len(values) + 1, 9)))

    start = np.r_[np.zeros(3 * views), scene.centres.ravel(), scene.points3d.ravel()]
    with suppress(_Enough):
        least_squares(residuals, start, jacobian, x_scale="jac", ftol=1e-14, xtol=1e-14)
    return least, clock() - started
