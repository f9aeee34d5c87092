"""Running many trials, and caching each result in a file that is named by a hash of its inputs."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import numpy as np

from posevi.datasets import Sequence
from posevi.datasets.frame_numbers import runs, within
from posevi.errors import InputError
from posevi.evaluation.trials import Measured, Outcome, Trial, measure, warm_up
from posevi.formats.documents import refuse_newer, to_json
from posevi.geometry import RectifiedRig
from posevi.odometry.run import Reprojection
from posevi.odometry.run_identity import rig_fields
from posevi.runtime.storage import write_atomically
from posevi.runtime.workers import core_count, run_locally, run_on_cluster

_CORES_PER_RUN = 2  # a run decodes images while it tracks


def run_trials(
    trials: list[Trial], folder: Path, *, jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Outcome]:
    """Yield each trial's outcome when it is ready, from the cache in ``folder`` or from a worker.

    Failures are not cached, so the next call tries those trials again.
    """
    pending: dict[Trial, Path] = {}
    for trial in trials:
        try:
            path = folder / _file_name(trial)
        except InputError as error:
            yield Outcome.failed(trial, error)
            continue
        if measured := _load(path):
            yield Outcome(trial, measured, reused=True)
        else:
            pending[trial] = path
    if not pending:
        return
    if scheduler is None:
        # Compile the kernels here once, instead of silently in every worker.
        warm_up(next(iter(pending)))
        results = run_locally(measure, list(pending), jobs or _default_jobs())
    else:
        results = run_on_cluster(measure, list(pending), scheduler)
    with closing(results):
        for trial, result in results:
            if isinstance(result, BaseException):
                yield Outcome.failed(trial, result)
            else:
                write_atomically(pending[trial], to_json(_about(trial) | asdict(result)))
                yield Outcome(trial, result)


def _default_jobs() -> int:
    return max(1, core_count() // _CORES_PER_RUN)


def _about(trial: Trial) -> dict[str, object]:
    return {"posevi": trial.version, "sequence": trial.sequence, "settings": asdict(trial.settings)}


def _file_name(trial: Trial) -> str:
    sequence = trial.open()
    frames = within(sequence.frames, trial.span)
    inputs = {
        "location": "demo" if trial.data is None else sequence.location,
        "colour": sequence.colour,
        "frames": [trial.span.start or 0, runs(frames)],
        "rig": _rig_of(sequence),
        "files": sequence.fingerprint(frames, lidar=trial.settings.depth == "lidar"),
        "truth": sequence.truth_fingerprint(),
    }
    digest = hashlib.sha256(to_json(_about(trial) | inputs).encode()).hexdigest()
    return f"{trial.method.replace(', ', '-')}-{digest[:16]}.json"


def _rig_of(sequence: Sequence) -> object:
    # In this form, so that stored results keep their names.
    if isinstance(rig := sequence.rig, RectifiedRig):
        return [rig.camera.K, rig.right_from_left.translation]
    return rig_fields(sequence)


def _load(path: Path) -> Measured | None:
    """Load a cached result, or return None if its file is missing or damaged."""
    try:
        kept = json.loads(path.read_bytes())
        refuse_newer(float(kept["format_version"]), path, "Upgrade, or choose another --out.")
        return Measured(
            dict(kept["scores"]),
            np.array(kept["poses"], float).reshape(-1, 4, 4),
            list(kept["rows_with_truth"]),
            np.array(kept["truth"], float).reshape(-1, 4, 4),
            [_reprojection(**fields) for fields in kept["worst"]],
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _reprojection(frame: int, detected: list, reprojected: list, inliers: list) -> Reprojection:
    pixels = np.array(detected, float), np.array(reprojected, float)
    return Reprojection(frame, *pixels, np.array(inliers, bool))
