"""`solvePnPGeneric` and `solveP3P`, which return several poses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.compat.arguments import is_one_of, read_view
from posevi.compat.fits import all_succeeded, fit_all, is_exact
from posevi.compat.verdicts import succeeded, warn
from posevi.errors import InputError
from posevi.geometry import Array, Camera, Pose
from posevi.pnp import Status, estimate_pose
from posevi.pnp.inputs import check_points, check_values

Vectors = tuple[Array, ...]

_FLAT = 0.01  # a target is planar if its thickness is below this fraction of its width


def solvePnPGeneric(
    objectPoints: ArrayLike,
    imagePoints: ArrayLike,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    rvecs: Any = None,
    tvecs: Any = None,
    useExtrinsicGuess: bool = False,
    flags: int = 0,
    rvec: ArrayLike | None = None,
    tvec: ArrayLike | None = None,
    reprojectionError: ArrayLike | None = None,
) -> tuple[int, Vectors, Vectors, NDArray[Any]]:
    """The number of poses, their ``rvecs`` and ``tvecs``, and their RMS errors in one coordinate.

    The first pose is that of `solvePnP`, and there are no poses if that returns False. The IPPE
    flags add a planar target's second pose. With three or four points, the P3P flags give the poses
    of `solveP3P`.
    """
    pixels, camera = read_view(imagePoints, cameraMatrix, distCoeffs)
    xyz, uv = check_points(objectPoints, pixels)
    if len(xyz) in (3, 4) and is_one_of(flags, "P3P", "AP3P"):
        poses = _exact_poses(xyz, uv, camera)
    else:
        result = fit_all(xyz, (uv, camera), rvec, tvec, useExtrinsicGuess, flags)
        poses = [result.cam_from_world]
        if is_one_of(flags, "IPPE", "IPPE_SQUARE") and len(xyz) > 3:
            poses += result.alternatives[:1] or _other_tilt(poses[0], xyz, camera.rays(uv))
        both_shown = len(poses) > 1 and result.status is Status.AMBIGUOUS
        if not (both_shown or all_succeeded(result, camera, useExtrinsicGuess, flags)):
            poses = []

    models = (objectPoints, imagePoints) if reprojectionError is None else (reprojectionError,)
    single = all(getattr(model, "dtype", None) == np.float32 for model in models)
    poses, errors = _ranked(poses, xyz, uv, camera)
    return *_listed(poses), errors.astype(np.float32 if single else float)[:, None]


def solveP3P(
    objectPoints: ArrayLike,
    imagePoints: ArrayLike,
    cameraMatrix: ArrayLike,
    distCoeffs: ArrayLike | None,
    flags: int = 2,
    rvecs: Any = None,
    tvecs: Any = None,
) -> tuple[int, Vectors, Vectors]:
    """The number, ``rvecs`` and ``tvecs`` of the poses that fit three points exactly.

    A fourth point sorts them, the best first. ``flags`` is ignored.
    """
    pixels, camera = read_view(imagePoints, cameraMatrix, distCoeffs)
    xyz, uv = check_points(objectPoints, pixels)
    if len(xyz) not in (3, 4):
        raise InputError(f"solveP3P takes 3 or 4 points, not {len(xyz)}. For more, use solvePnP.")
    return _listed(_ranked(_exact_poses(xyz, uv, camera), xyz, uv, camera)[0])


def _exact_poses(xyz: Array, uv: Array, camera: Camera) -> list[Pose]:
    """The poses that fit the first three points exactly. Warns if there is none."""
    check_values(xyz, uv)
    result = estimate_pose(xyz[:3], uv[:3], camera, threshold_px=None)
    if result.status is Status.DEGENERATE:
        succeeded(result)  # called only for the warning that it issues
        return []
    poses, errors = _ranked([result.cam_from_world, *result.alternatives], xyz[:3], uv[:3], camera)
    poses = [pose for pose, error in zip(poses, errors, strict=True) if is_exact(error, camera)]
    if not poses:
        warn("No pose puts the first three points on their pixels. Use solvePnP, on more.", result)
    return poses


def _other_tilt(pose: Pose, xyz: Array, rays: Array) -> list[Pose]:
    """A planar target's pose mirrored about the line of sight, or nothing if it is not planar.

    Its translation brings the points nearest to their ``rays``, but the pose is not a minimum of
    the reprojection error.
    """
    middle = xyz.mean(axis=0)
    _, widths, axes = np.linalg.svd(xyz - middle, full_matrices=False)
    if not (widths[2] < _FLAT * widths[1] and np.isfinite(rays).all()):
        return []
    rotation = _reflection(pose.apply(middle)) @ pose.rotation @ _reflection(axes[2])
    across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
    misses = np.einsum("nij,nj->i", across, (xyz - middle) @ rotation.T)
    return [Pose(rotation, -np.linalg.pinv(across.sum(axis=0)) @ misses - rotation @ middle)]


def _reflection(normal: Array) -> Array:
    return np.eye(3) - 2.0 * np.outer(normal, normal) / (normal @ normal)


def _ranked(poses: list[Pose], xyz: Array, uv: Array, camera: Camera) -> tuple[list[Pose], Array]:
    """Sort poses by their RMS error, which is infinite if a point cannot be projected."""
    errors = np.sqrt([np.mean((camera.project(pose.apply(xyz)) - uv) ** 2) for pose in poses])
    errors[np.isnan(errors)] = np.inf
    order = np.argsort(errors, kind="stable")
    return [poses[index] for index in order], errors[order]


def _listed(poses: list[Pose]) -> tuple[int, Vectors, Vectors]:
    pairs = [pose.to_opencv() for pose in poses]
    return len(pairs), tuple(rvec for rvec, _ in pairs), tuple(tvec for _, tvec in pairs)
