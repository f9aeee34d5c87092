"""Odometry's accuracy, speed and memory beside OpenCV's, and with other options.

python -m scripts.benchmarks.odometry accuracy|options|speed|memory|loop --data DIR... [--seq NN...]

Each DIR is a recording with ground truth, or KITTI's folder, of which --seq are taken. `memory`
uses the first, which must be stereo, and like `speed` needs Linux or macOS. `loop` uses none.
"""

import argparse
import copy
import resource
import statistics
import tempfile
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from posevi import Odometry
from posevi.datasets import Sequence, open_sequence
from posevi.datasets.opening import find_recordings
from posevi.evaluation.drift import SHORT_STRETCH_FRAMES, short_drift
from posevi.evaluation.run_summary import ate_m
from posevi.geometry import Array
from posevi.odometry import warm_up
from posevi.odometry.prefetching import track
from posevi.runtime.workers import map_ahead
from scripts.benchmarks.odometry_peers import dense_rgbd, lucas_kanade, orb_and_sgbm
from scripts.benchmarks.startup import BYTES_PER_RSS_UNIT, measure
from tests import routes

Method = Callable[[Sequence], Array]

LONG_RUN_FRAMES = 4500
PEERS: dict[str, dict[str, Method]] = {
    "stereo": {"OpenCV: Lucas-Kanade": lucas_kanade, "OpenCV: ORB and SGBM": orb_and_sgbm},
    "image": {
        f"`cv2.Odometry`: {kind}": partial(dense_rgbd, kind=kind)
        for kind in ("RGB", "DEPTH", "RGB_DEPTH")
        if hasattr(cv2, "Odometry")
    },
}


def ours(sequence: Sequence, *, live: bool = False, **options: object) -> Array:
    odometry = Odometry(sequence.rig, **options)
    frames = track(odometry, sequence, sequence.depths[0], list(sequence.frames))
    at_once = [frame.pose for frame in frames]
    return np.array(at_once if live else [pose.matrix for pose in odometry.trajectory()])


def score(sequence: Sequence, method: Method, stride: int) -> str:
    """On KITTI, % and degrees per 100 m over 20-frame stretches; else mm after the best fit."""
    played = copy.copy(sequence)
    played.frames = sequence.frames[::stride]
    poses, truth = method(played), [sequence.truth(frame) for frame in played.frames]
    measured = [not sequence.truth_is_interpolated(frame) for frame in played.frames]
    rows = [row for row, pose in enumerate(truth) if pose and measured[row]]
    poses, truth = poses[rows], np.array([truth[row].matrix for row in rows])
    if sequence.source != "kitti":
        return f"{1000 * ate_m(poses, truth):.1f} mm"
    found = short_drift(poses, truth, np.array(rows), SHORT_STRETCH_FRAMES // stride)
    return f"{found.translation_percent:.2f} / {found.rotation_deg_per_100m:.2f}"


def print_row(
    name: str, sequences: list[Sequence], method: Method, stride: int = 1, only: str = ""
) -> None:
    cells = [score(one, method, stride) if only in ("", one.depths[0]) else "" for one in sequences]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_heading(sequences: list[Sequence]) -> None:
    print(f"| | {' | '.join(sequence.name for sequence in sequences)} |")
    print("| --- " * (len(sequences) + 1) + "|")


def accuracy(sequences: list[Sequence]) -> None:
    print_heading(sequences)
    print_row("posevi", sequences, ours)
    print_row("each pose as it came back at once", sequences, partial(ours, live=True))
    for depth, peers in PEERS.items():
        for name, peer in peers.items():
            print_row(name, sequences, peer, only=depth)


def options(sequences: list[Sequence]) -> None:
    print_heading(sequences)
    print_row("every 4th frame", sequences, ours, stride=4)
    print_row("`--no-calibrate`", sequences, partial(ours, calibrate=False))
    for flag, value in (("loss", "squared"), ("solver", "opencv"), ("features", "orb")):
        print_row(f"`--{flag} {value}`", sequences, partial(ours, **{flag: value}))


def speed(sequences: list[Sequence]) -> None:
    """The whole command, start-up and plot included, against the peers' loops alone."""
    with tempfile.TemporaryDirectory() as folder:
        for sequence in sequences:
            arguments = [
                "-m",
                "posevi",
                "odometry",
                "--data",
                str(Path(sequence.location).resolve()),
            ]
            runs = [measure([*arguments, "--overwrite"], Path(folder)).seconds for _ in range(4)]
            seconds, count = statistics.median(runs[1:]), len(sequence.frames)  # the first compiles
            started = time.perf_counter()
            deque(map_ahead(sequence.left, sequence.frames, 2, 6), 0)
            print(
                f"{sequence.name}: posevi odometry {count / seconds:.0f} frames/s; decoding the "
                f"left images alone {count / (time.perf_counter() - started):.0f} frames/s"
            )
            for name, peer in PEERS[sequence.depths[0]].items():
                started = time.perf_counter()
                peer(sequence)
                theirs = time.perf_counter() - started
                print(f"  {name} {count / theirs:.0f} frames/s; posevi is {theirs / seconds:.1f}x")
    print("(targets on KITTI: 1.5x Lucas-Kanade, 3x ORB; elsewhere the camera's frame rate)")


def memory(sequences: list[Sequence]) -> None:
    """A sequence played back and forth, with grey levels that keep shifting to fill the map."""
    sequence = sequences[0]
    odometry, cycle = Odometry(sequence.rig), sequence.frames + sequence.frames[-2:0:-1]
    seconds = []
    for frame in range(LONG_RUN_FRAMES):
        levels = np.arange(256) * (1 + frame / LONG_RUN_FRAMES) + frame / 2
        shifted = np.abs(levels % 510 - 255).astype(np.uint8)
        pair = [cv2.LUT(one, shifted) for one in sequence.stereo(cycle[frame % len(cycle)])]
        started = time.perf_counter()
        odometry.track(*pair)
        seconds.append(time.perf_counter() - started)
        if frame + 1 in (100, 1000, 2000, LONG_RUN_FRAMES):
            odometry.snapshot(), odometry.trajectory()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_RSS_UNIT / 1e6
            print(
                f"{frame + 1:5} frames {len(odometry.keyframes):4} keyframes {peak:4.0f} MB, "
                f"{1000 * np.mean(seconds[-1000:]):.1f} ms for each of the last frames",
                flush=True,
            )
    print("(target: under 600 MB)")


def loop(_: list[Sequence]) -> None:
    """A rendered kilometre, tracked with a slightly wrong calibration."""
    route, odometry = routes.loop(1000), Odometry(routes.WRONG_RIG)
    truth = route.poses()
    live = [odometry.track(*route.pair(pose)).world_from_cam for pose in truth]
    print(*odometry.loops, sep="\n")
    for name, poses in (("live", live), ("final", odometry.trajectory())):
        gaps = [
            (truth[0] @ a).translation - b.translation for a, b in zip(poses, truth, strict=True)
        ]
        errors = np.linalg.norm(gaps, axis=1)
        print(f"{name}: up to {errors.max():.2f} m off, and {errors[-1]:.2f} m at the end")


def main() -> None:
    benchmarks = {
        function.__name__: function for function in (accuracy, options, speed, memory, loop)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmarks", nargs="+", choices=benchmarks)
    parser.add_argument("--data", type=Path, nargs="+", default=[])
    parser.add_argument("--seq", nargs="+", default=["00", "01", "04"])
    arguments = parser.parse_args()
    sequences = [
        open_sequence(data, name)
        for data in arguments.data
        for name in (arguments.seq if len(find_recordings(data)) > 1 else [None])
    ]
    warm_up()
    for name in arguments.benchmarks:
        benchmarks[name](sequences)


if __name__ == "__main__":
    main()
