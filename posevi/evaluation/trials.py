"""One run of a comparison: what a worker is asked to do, and what it sends back."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import posevi
from posevi.datasets import Sequence, open_sequence
from posevi.datasets.demo.drive import DemoDrive
from posevi.datasets.frame_numbers import within
from posevi.datasets.recording import NO_HINTS, Hints
from posevi.errors import InputError, NoPoseError
from posevi.evaluation.run_summary import ate_m, summarise, true_poses
from posevi.evaluation.trajectory_error import absolute_errors, statistics
from posevi.geometry import Array
from posevi.odometry.prefetching import run_odometry
from posevi.odometry.run import Reprojection
from posevi.odometry.steps import Settings

_WARM_UP_FRAMES = 3


@dataclass(frozen=True, eq=False)
class Trial:
    """Odometry on one sequence, described so that another machine can run it."""

    data: Path | None  # an absolute path, or None for the demo drive whatever the worker's data set
    sequence: str
    colour: bool | None
    span: slice
    settings: Settings
    hints: Hints = NO_HINTS
    version: str = posevi.__version__

    @property
    def method(self) -> str:
        return f"{self.settings.features}, {self.settings.depth}, {self.settings.solver}"

    def open(self) -> Sequence:
        hints = replace(self.hints, depth=self.settings.depth)
        if self.data is None:
            return Sequence(DemoDrive(), self.colour, hints)
        with _without_stray_warnings():
            return open_sequence(self.data, self.sequence, colour=self.colour, hints=hints)


@dataclass(frozen=True)
class Measured:
    scores: dict[str, Any]  # the cells of its row in the table
    poses: Array  # (N, 4, 4) world_from_cam0
    rows_with_truth: list[int]
    truth: Array  # (len(rows_with_truth), 4, 4)
    worst: list[Reprojection]

    @property
    def ate_m(self) -> float | None:
        return ate_m(self.poses[self.rows_with_truth], self.truth)


@dataclass(frozen=True)
class Outcome:
    """A trial with its measurements, or with the reason that there are none."""

    trial: Trial
    measured: Measured | None = None
    failure: str | None = None
    reused: bool = False

    @classmethod
    def failed(cls, trial: Trial, error: BaseException) -> Outcome:
        explained = isinstance(error, InputError | NoPoseError | ChildProcessError)
        return cls(trial, failure=str(error) if explained else f"{type(error).__name__}: {error}")


def measure(trial: Trial) -> Measured:
    if trial.version != posevi.__version__:
        raise InputError(
            f"A worker has posevi {posevi.__version__}, not {trial.version}. Install the same "
            "version on every machine."
        )
    sequence = trial.open()
    warm_up(trial, sequence)
    if sequence.source == "demo":  # render its frames now, so that this is not timed
        for frame in within(sequence.frames, trial.span):
            sequence.stereo(frame)
    run = run_odometry(sequence, trial.settings, trial.span)
    if run.failure:
        raise NoPoseError(run.failure)
    truth = true_poses(run, sequence)
    summary = summarise(run, truth)
    drift, position_error = summary["drift"] or {}, None
    if len(truth.rows) > 1:
        errors = absolute_errors(run.poses[truth.rows], truth.poses).translation_m
        position_error = statistics(errors)["rmse"]
    scores = {
        "frames": len(run.poses),
        "faults": len(summary["faults"]),
        "distance_m": summary["distance_m"],
        "translation_percent": drift.get("translation_percent"),
        "rotation_deg_per_100m": drift.get("rotation_deg_per_100m"),
        "drift_over": drift.get("over"),
        "position_rmse_m": position_error,
        "median_inliers": summary["median_inliers"],
        "median_rms_px": summary["median_rms_px"],
        "ms_per_frame": 1000 * summary["seconds"] / len(run.poses),
    }
    return Measured(scores, run.poses, truth.rows, truth.poses, run.worst)


def warm_up(trial: Trial, sequence: Sequence | None = None) -> None:
    """Compile or load the kernels on a few frames. A fault is left for the real run to report."""
    with suppress(InputError, NoPoseError):
        sequence = sequence or trial.open()
        if first := within(sequence.frames, trial.span)[:_WARM_UP_FRAMES]:
            run_odometry(sequence, trial.settings, slice(first[0], first[-1] + 1))


@contextmanager
def _without_stray_warnings() -> Iterator[None]:
    """Silence the warnings of opening a sequence in a worker, as the command has shown them."""
    logger, silence = logging.getLogger("posevi"), logging.NullHandler()
    logger.addHandler(silence)
    try:
        yield
    finally:
        logger.removeHandler(silence)
