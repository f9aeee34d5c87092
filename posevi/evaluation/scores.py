"""Every score of a trajectory, as one document."""

from typing import Any

from posevi.datasets.frame_numbers import describe
from posevi.datasets.truth import Truth
from posevi.evaluation.drift import Drift, kitti_drift, short_drift, short_window
from posevi.evaluation.pairing import Pairs
from posevi.evaluation.trajectory_error import (
    ALIGNMENTS,
    absolute_errors,
    distance_driven,
    relative_errors,
    statistics,
)


def score(pairs: Pairs) -> dict[str, Any]:
    """KITTI's metric, the short-stretch drift, APE and RPE. What does not apply is None."""
    estimate, truth = pairs.estimate, pairs.truth
    kitti, steps = kitti_drift(estimate, truth, pairs.frames), relative_errors(estimate, truth)
    lengths = kitti.by_length() if kitti else {}
    return {
        "poses": len(truth),
        "paired_by": pairs.by,
        "first_frame": int(pairs.frames[0]),
        "last_frame": int(pairs.frames[-1]),
        "distance_m": float(distance_driven(truth)[-1]),
        **_summary(kitti),
        "by_length": [{"length_m": length, **_summary(part)} for length, part in lengths.items()],
        "short_stretch": _short_stretch(pairs),
        "ape_m": {
            alignment: statistics(absolute_errors(estimate, truth, alignment).translation_m)
            for alignment in ALIGNMENTS
        },
        "rpe_m": statistics(steps.translation_m),
        "rpe_deg": statistics(steps.rotation_deg),
        "notes": [*pairs.notes, *([] if kitti else _interpolated_truth(pairs))],
    }


def _summary(drift: Drift | None) -> dict[str, Any]:
    return {
        "translation_percent": drift and drift.translation_percent,
        "rotation_deg_per_100m": drift and drift.rotation_deg_per_100m,
        "stretches": drift.stretches if drift else 0,
    }


def _short_stretch(pairs: Pairs) -> dict[str, Any] | None:
    window = short_window(pairs.frames)
    drift = short_drift(pairs.estimate, pairs.truth, pairs.frames, window)
    return {"frames": window, **_summary(drift)} if drift else None


def _interpolated_truth(pairs: Pairs) -> list[str]:
    """A note if some true poses look interpolated, which can dominate a short drive's error."""
    rows = sorted(Truth(pairs.truth[:, :3]).interpolated)
    if not 0 < len(rows) < len(pairs.truth):  # constant motion throughout is a simulation
        return []
    return [
        f"The truth looks interpolated at frames {describe(pairs.frames[rows].tolist())}, "
        "which inflates the errors there. --frames can leave them out."
    ]
