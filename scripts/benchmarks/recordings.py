"""One table of the odometry's accuracy, honesty and speed, with a row for each recording.

python -m scripts.benchmarks.recordings CASES.json... [--only NAME...] [--without RULE]

A file of cases maps a name to ``data``, and optionally to ``seq``, ``camera``, ``depth_scale``,
``frames`` and ``truth``. Paths are relative to the file. ``truth`` is a trajectory with one row for
each frame; without it, the recording's own ground truth is used. ``"still": true`` says that the
camera does not move.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from posevi import Odometry
from posevi.datasets import Sequence, open_sequence
from posevi.datasets.frame_numbers import parse_range, within
from posevi.datasets.recording import Hints
from posevi.evaluation.drift import SHORT_STRETCH_FRAMES, short_drift
from posevi.evaluation.run_summary import ate_m
from posevi.evaluation.trajectory_error import distance_driven
from posevi.formats.trajectories import read_trajectory
from posevi.geometry import Array
from posevi.odometry import warm_up
from posevi.vision.landmarks import ISOTROPIC

COLUMNS = (
    "recording",
    "frames",
    "error, mm",
    "live, mm",
    "drift, % and °/100 m",
    "length",
    "slips",
    "not measured",
    "restarts",
    "keyframes",
    "loops",
    "ms a frame",
    "slowest 1%, ms",
)
# A step is a slip if its length is off by more than both of these.
SLIP_M, SLIP_SHARE = 0.04, 0.25
# For an ablation: what to replace, and with what, to turn each rule off.
RULES: dict[str, tuple[str, Any]] = {
    "edges": (
        "posevi.vision.patches.Alignment.covariance",
        property(lambda found: np.tile(0.01 * ISOTROPIC, (len(found.pixels), 1))),
    ),
    "coarse-matches": ("posevi.vision.tracking._COARSEST_MATCH", 0),
    "descriptors": ("posevi.tracking.search.Search.by_descriptors", lambda *_: None),
    "previous-frame": ("posevi.odometry.tracker.Tracker._in_previous", lambda *_: None),
    "older-keyframes": ("posevi.mapping.mapper.Mapper.better_keyframe", lambda *_: None),
    "local-adjustment": ("posevi.mapping.mapper.adjust_latest", lambda *_: None),
    "final-adjustment": ("posevi.odometry.final_refinement.adjust_all", lambda *_: None),
    "loops": ("posevi.mapping.mapper.Mapper.close_loop", lambda *_: False),
    "smoothing": ("posevi.odometry.trajectory.smooth", lambda _, poses, __: poses),
}


def open_case(case: dict[str, Any], folder: Path) -> tuple[Sequence, list[int], Array]:
    """The recording, its frames, and their (N, 4, 4) true poses, which are NaN where unknown."""
    camera = (folder / case["camera"],) if case.get("camera") else ()
    hints = Hints(camera=camera, depth_scale=case.get("depth_scale"))
    sequence = open_sequence(folder / case["data"], case.get("seq"), hints=hints)
    frames = within(sequence.frames, parse_range(case.get("frames")))
    truth = np.full((len(frames), 4, 4), np.nan)
    if case.get("still"):
        truth[:] = np.eye(4)
    elif case.get("truth"):
        truth = read_trajectory(folder / case["truth"]).poses
        truth = truth[np.searchsorted(sequence.frames, frames)]
    else:
        for row, frame in enumerate(frames):
            if (pose := sequence.truth(frame)) and not sequence.truth_is_interpolated(frame):
                truth[row] = pose.matrix
    return sequence, frames, truth


def measure(sequence: Sequence, frames: list[int], truth: Array) -> list[str]:
    """The cells of a row. Times are the processor's, without preparing the left image."""
    odometry, live, measured, seconds = Odometry(sequence.rig), [], [], []
    for frame in frames:
        prepared = odometry.read(sequence, frame, sequence.depths[0])
        started = time.process_time()
        step = odometry.advance(prepared)
        seconds.append(time.process_time() - started)
        live.append(step.world_from_cam.matrix)
        measured.append(step.ok)
    final = np.array([pose.matrix for pose in odometry.trajectory()])
    loops = len(odometry.loops)
    counts = measured.count(False), len(odometry.restarts), len(odometry.keyframes), loops
    return [
        str(len(frames)),
        *errors(final, np.array(live), truth, np.array(measured), sequence.source == "kitti"),
        *map(str, counts),
        f"{1000 * np.mean(seconds):.1f}",
        f"{1000 * np.percentile(seconds, 99):.0f}",
    ]


def errors(final: Array, live: Array, truth: Array, measured: Array, is_drive: bool) -> list[str]:
    rows = np.flatnonzero(np.isfinite(truth).all(axis=(1, 2)))
    if len(rows) < 2:
        return [""] * 5
    final, live, truth, measured = final[rows], live[rows], truth[rows], measured[rows]
    ours, true = (np.diff(distance_driven(poses)) for poses in (final, truth))
    slips = np.abs(ours - true) > np.maximum(SLIP_M, SLIP_SHARE * true)
    drift = short_drift(final, truth, rows, SHORT_STRETCH_FRAMES) if is_drive else None
    return [
        f"{1000 * ate_m(final, truth):.1f}",
        f"{1000 * ate_m(live, truth):.1f}",
        f"{drift.translation_percent:.2f} / {drift.rotation_deg_per_100m:.2f}" if drift else "",
        f"{ours.sum() / true.sum():.2f}" if true.any() else "",
        str(np.count_nonzero(slips & measured[:-1] & measured[1:])),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--without", choices=RULES)
    arguments = parser.parse_args()
    warm_up()
    if arguments.without:
        patch(*RULES[arguments.without]).start()
    print(f"| {' | '.join(COLUMNS)} |\n" + "| --- " * len(COLUMNS) + "|")
    for file in arguments.cases:
        for name, case in json.loads(file.read_text()).items():
            if name in (arguments.only or [name]):
                cells = measure(*open_case(case, file.parent))
                print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
