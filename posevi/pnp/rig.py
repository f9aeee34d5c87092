"""`estimate_rig_pose`: the pose of several cameras that are fixed to one body."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.errors import InputError
from posevi.estimation.problem import POSE_WIDTH
from posevi.geometry import Array, Camera, Pose, so3
from posevi.geometry.arrays import as_floats
from posevi.geometry.small import apply, mat3, multiply, subtract, transpose, vec3
from posevi.pnp.inputs import check_points, flat_pose, packed_lens
from posevi.pnp.kernel import kernel_for, run_kernel
from posevi.pnp.result import PoseResult
from posevi.pnp.rig_problem import rig_pose
from posevi.pnp.settings import Threshold, pack_settings

_KERNEL = kernel_for(rig_pose)


class RigPoseResult(PoseResult):
    """A `PoseResult` in which the rig takes the place of the camera.

    So the covariance, ``position_sd`` and the alternatives are those of the rig's frame.
    """

    _first_mount: Pose  # The kernel solves for the pose of the first camera.

    @property
    def rig_from_world(self) -> Pose:
        """The best pose found, also when `ok` is false. It is always finite."""
        return self._of_rig(super().cam_from_world)

    @property
    def cam_from_world(self) -> Pose:
        """The same as `rig_from_world`, for code that takes any `PoseResult`."""
        return self.rig_from_world

    @property
    def alternatives(self) -> tuple[Pose, ...]:
        """Other values of `rig_from_world` that fit nearly as well, the best first."""
        return tuple(map(self._of_rig, super().alternatives))

    def _of_rig(self, first_from_world: Pose) -> Pose:
        """``first_mount.inverse() @ first_from_world``, without NumPy's cost for each operation."""
        mount, pose = self._first_mount._flat.tolist(), first_from_world._flat.tolist()
        back = transpose(mat3(mount, 0))
        x, y, z = multiply(back, mat3(pose, 0))
        return Pose._from_flat(
            np.array(x + y + z + apply(back, subtract(vec3(pose, 9), vec3(mount, 9))))
        )

    @cached_property
    def _camera_covariance(self) -> Array:
        if not np.isfinite(self._full_covariance).all():
            return self._full_covariance
        back = self._first_mount.inverse()
        adjoint = np.kron(np.eye(2), back.rotation)
        adjoint[3:, :3] = so3.hat(back.translation) @ back.rotation
        return adjoint @ self._full_covariance @ adjoint.T


def estimate_rig_pose(
    points3d: ArrayLike,
    points2d: ArrayLike,
    cameras: Sequence[Camera],
    cam_from_rig: Sequence[Pose],
    *,
    seen_by: ArrayLike,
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
) -> RigPoseResult:
    """Find ``rig_from_world`` from the points of all cameras together, rejecting outliers.

    No single camera needs to see three points. The arguments not listed here are those of
    `estimate_pose`, and ``guess`` is a guess of ``rig_from_world``.

    Args:
        points3d: (N, 3), in the world.
        points2d: (N, 2), each point's pixel in the camera that sees it.
        cameras: The intrinsics of each camera.
        cam_from_rig: The pose of each camera on the rig, in the unit of ``points3d``.
        seen_by: (N,), the index in ``cameras`` of the camera that each row belongs to.
    """
    settings = pack_settings(
        solver, loss, loss_scale_px, None, threshold_px, max_error_px, noise_px, seed, False
    )
    table = _camera_table(cameras, cam_from_rig)
    xyz, uv = check_points(points3d, points2d)
    index = _check_index(seen_by, len(xyz), len(table))
    first_mount = Pose._from_flat(table[0, :POSE_WIDTH].copy())
    if guess is not None:
        guess = first_mount @ Pose._from_flat(flat_pose(guess, "guess"))
    outputs = run_kernel(_KERNEL, table, xyz, uv, weights, settings, guess, record, index)
    result = RigPoseResult(*outputs, solver)
    result._first_mount = first_mount
    return result


def _camera_table(cameras: Sequence[Camera], cam_from_rig: Sequence[Pose]) -> Array:
    try:
        cameras, cam_from_rig = list(cameras), list(cam_from_rig)
    except TypeError:
        raise InputError(
            "cameras and cam_from_rig must be lists, with one entry for each camera of the rig."
        ) from None
    if len(cameras) != len(cam_from_rig):
        raise InputError(
            f"There are {len(cameras)} cameras but {len(cam_from_rig)} poses in cam_from_rig. "
            "Give one pose for each camera."
        )
    if not cameras:
        raise InputError("The list of cameras is empty. Give at least one.")
    parts: list[Array] = []
    for i, (camera, pose) in enumerate(zip(cameras, cam_from_rig, strict=True)):
        parts += flat_pose(pose, f"cam_from_rig[{i}]"), packed_lens(camera, f"cameras[{i}]")
    return np.concatenate(parts).reshape(len(cameras), -1)


def _check_index(seen_by: ArrayLike, points: int, cameras: int) -> NDArray[Any]:
    index = as_floats(seen_by, "seen_by").ravel()
    if len(index) != points:
        raise InputError(
            f"There are {points} points but {len(index)} entries in seen_by. "
            "Give the index of one camera for each point."
        )
    # Short integers sort fastest. A value that is no such integer is changed by the conversion.
    whole = np.fmin(np.abs(index), cameras - 1).astype(np.uint16 if cameras < 2**16 else np.int64)
    if (wrong := whole != index).any():
        row = int(wrong.argmax())
        raise InputError(
            f"seen_by[{row}] is {index[row]:g}, which is not the index of a camera. "
            f"Use whole numbers from 0 to {cameras - 1}."
        )
    return whole


def warm_up() -> None:
    """Compile this problem's kernel, or load it from the cache."""
    estimate_rig_pose([], [], [Camera.from_opencv(np.eye(3))], [Pose.identity()], seen_by=[])
