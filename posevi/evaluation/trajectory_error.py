"""Absolute and relative pose error, as evo defines them.

``estimate`` and ``truth`` are (N, 4, 4) ``world_from_camera``, row for row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, so3

# The alignments, with their labels for tables and plots. In evo they are: no option, --align_origin
# and --align.
ALIGNMENTS = {
    "none": "not aligned",
    "first_pose": "first poses aligned",
    "best_fit": "best rigid fit",
}


class Errors(NamedTuple):
    translation_m: Array
    rotation_deg: Array


def absolute_errors(estimate: Array, truth: Array, alignment: str = "first_pose") -> Errors:
    """How far each pose lies from its true one."""
    moved = aligned(estimate, truth, alignment)
    distances = np.linalg.norm(moved[:, :3, 3] - truth[:, :3, 3], axis=1)
    return Errors(distances, _angles_deg(truth[:, :3, :3].transpose(0, 2, 1) @ moved[:, :3, :3]))


def relative_errors(estimate: Array, truth: Array) -> Errors:
    """The error of each step from one pose to the next."""
    starts = np.arange(len(truth) - 1)
    return motion_errors(estimate, truth, starts, starts + 1)


def motion_errors(
    estimate: Array, truth: Array, starts: NDArray[np.intp], ends: NDArray[np.intp]
) -> Errors:
    """The error of the motion from each row in ``starts`` to its row in ``ends``."""
    estimated, true = (np.linalg.solve(poses[starts], poses[ends]) for poses in (estimate, truth))
    errors = np.linalg.solve(true, estimated)
    return Errors(np.linalg.norm(errors[:, :3, 3], axis=1), _angles_deg(errors[:, :3, :3]))


def aligned(estimate: Array, truth: Array, alignment: str = "first_pose") -> Array:
    """The estimate, carried rigidly into the truth's world by one of `ALIGNMENTS`."""
    if alignment == "none":
        return estimate
    if alignment == "first_pose":
        return truth[0] @ np.linalg.inv(estimate[0]) @ estimate
    return _best_fit(estimate[:, :3, 3], truth[:, :3, 3]) @ estimate


def distance_driven(poses: Array) -> Array:
    """The length of the path up to each pose."""
    return np.r_[0.0, np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).cumsum()]


def statistics(errors: Array) -> dict[str, float]:
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mean": float(np.mean(errors)),
        "median": float(np.median(errors)),
        "std": float(np.std(errors)),
        "min": float(np.min(errors)),
        "max": float(np.max(errors)),
    }


def _best_fit(source: Array, target: Array) -> Array:
    """The rigid transform that brings ``source`` nearest to ``target``, in least squares."""
    source_mean, target_mean = source.mean(axis=0), target.mean(axis=0)
    transform = np.eye(4)
    transform[:3, :3] = so3.nearest((target - target_mean).T @ (source - source_mean))
    transform[:3, 3] = target_mean - transform[:3, :3] @ source_mean
    return transform


def _angles_deg(rotations: Array) -> Array:
    """The rotation angles. They use the sine too, because the cosine is imprecise near zero."""
    sines = np.linalg.norm(rotations - rotations.transpose(0, 2, 1), axis=(1, 2)) / np.sqrt(8)
    return np.degrees(np.arctan2(sines, (np.trace(rotations, axis1=1, axis2=2) - 1) / 2))
