"""The summary of an odometry run, and its comparison with the ground truth."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.datasets import Sequence
from posevi.datasets.frame_numbers import describe
from posevi.evaluation.drift import SHORT_STRETCH_FRAMES, kitti_drift, short_drift
from posevi.evaluation.trajectory_error import absolute_errors, distance_driven, statistics
from posevi.geometry import Array
from posevi.odometry.run import Run

_DRIVES = ("kitti", "demo")
_SHORTEST_WALK_M = 10  # drift per 100 m is not reported for a shorter path, such as at a desk
_SCALE_TOLERANCE = 1.25
# A scale error is reported only if, after rescaling, the error is below this fraction of the path's
# extent.
_SAME_SHAPE = 0.15
_CREDIBLE_TURN_DEG = 0.25  # a larger rotation between the cameras since calibration is suspicious
_MIN_SPREAD_M = 0.01  # the scale cannot be checked if the camera moves less than this


class TruePoses(NamedTuple):
    rows: list[int]  # the rows of the run that have ground truth
    poses: Array  # (len(rows), 4, 4), in the run's world
    measured: NDArray[np.bool_]  # false where KITTI interpolated
    is_drive: bool


def true_poses(run: Run, sequence: Sequence) -> TruePoses:
    """The ground truth, aligned so that its first pose equals the estimate's."""
    known = {row: pose for row, pose in enumerate(map(sequence.truth, run.frames)) if pose}
    rows, poses = list(known), np.reshape([pose.matrix for pose in known.values()], (-1, 4, 4))
    if rows:
        poses = run.poses[rows[0]] @ np.linalg.inv(poses[0]) @ poses
    interpolated = [sequence.truth_is_interpolated(run.statistics[row].frame) for row in rows]
    return TruePoses(rows, poses, ~np.array(interpolated, np.bool_), sequence.source in _DRIVES)


def summarise(run: Run, truth: TruePoses) -> dict[str, Any]:
    located = [row for row in run.statistics if row.rms_px is not None]
    return {
        "distance_m": float(distance_driven(run.poses)[-1]),
        "seconds": run.seconds,
        "median_inliers": float(np.median([row.inliers for row in located])),
        "median_rms_px": float(np.median([row.rms_px or 0.0 for row in located])),
        "misalignment": run.misalignment.summary() if run.misalignment else None,
        "readout_s": run.readout_s,
        "drift": _drift(run, truth),
        "ate_m": ate_m(run.poses[truth.rows], truth.poses),
        "end_error_m": _end_error_m(run, truth),
        "truth_is_interpolated": not (truth.measured[:1].all() and truth.measured[-1:].all()),
        "failure": run.failure,
        "keyframes": run.keyframes,
        "restarts": run.restarts,
        "loops": [loop._asdict() for loop in run.loops],
        "faults": [
            {"frame": row.frame, "status": row.status, "note": row.note}
            for row in run.statistics
            if row.status.is_fault
        ],
    }


def ate_m(estimate: Array, truth: Array) -> float | None:
    """The RMS distance between the positions after the best rigid fit."""
    if len(truth) < 2:
        return None
    return statistics(absolute_errors(estimate, truth, "best_fit").translation_m)["rmse"]


def scale_warning(run: Run, truth: TruePoses, depth: str) -> str | None:
    """A warning if the path has the true shape but the wrong size, which suggests a wrong unit."""
    if len(truth.rows) < 2 or run.restarts or run.failure or depth == "lidar":
        return None
    estimate = run.poses[truth.rows]
    found, true = (np.linalg.norm(one[:, :3, 3].std(axis=0)) for one in (estimate, truth.poses))
    if min(found, true) < _MIN_SPREAD_M or abs(np.log(found / true)) < np.log(_SCALE_TOLERANCE):
        return None
    rescaled = estimate.copy()
    rescaled[:, :3, 3] *= true / found
    if (ate_m(rescaled, truth.poses) or 0) > _SAME_SHAPE * true:
        return None
    cause = {
        "stereo": "baseline, which --baseline corrects",
        "image": "depth images' unit, which --depth-scale corrects",
    }
    return (
        f"the path is {found / true:.3g} times the size of the true one. Check the {cause[depth]}."
    )


def rig_warning(run: Run, focal_px: float) -> str | None:
    """A warning if the stereo rig is so far off its calibration that its set-up is suspect."""
    found = run.misalignment.summary() if run.misalignment else None
    if not found or not found["steps"]:
        return None
    offset_px = abs(found["offset_px"])
    credible_px = np.radians(_CREDIBLE_TURN_DEG) * focal_px
    if offset_px > max(credible_px, 2 * found["offset_sd_px"]):
        return (
            f"the right image lies {offset_px:.1f} px off its calibration, which is a lot, so "
            "distances may be wrong despite the correction. Check that the images have the "
            "calibrated size and that each pair was taken at one moment; else calibrate again."
        )
    return None


def _end_error_m(run: Run, truth: TruePoses) -> float | None:
    if len(truth.rows) < 2:
        return None
    return float(np.linalg.norm((run.poses[truth.rows[-1]] - truth.poses[-1])[:3, 3]))


def _drift(run: Run, truth: TruePoses) -> dict[str, Any] | None:
    """The drift by KITTI's metric or, on a shorter drive, over short stretches.

    The short stretches exclude interpolated ground truth, whose error would dominate them.
    """
    if truth.measured.sum() < 2:
        return None
    if not truth.is_drive and distance_driven(truth.poses)[-1] < _SHORTEST_WALK_M:
        return None
    estimate, frames = run.poses[truth.rows], np.array(run.frames)[truth.rows]
    drift = kitti_drift(estimate, truth.poses, frames)
    over = "KITTI's stretches of 100 m and more"
    if drift is None:
        kept = truth.measured
        drift = short_drift(estimate[kept], truth.poses[kept], frames[kept])
        over = f"{SHORT_STRETCH_FRAMES}-frame stretches"
        if not kept.all():
            over += f", without the interpolated truth of {describe(frames[~kept].tolist())}"
    if drift is None:
        return None
    return {
        "translation_percent": drift.translation_percent,
        "rotation_deg_per_100m": drift.rotation_deg_per_100m,
        "over": over,
    }
