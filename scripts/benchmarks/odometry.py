"""Odometry's speed, memory and drift, and what each of its ingredients contributes.

python -m scripts.benchmarks.odometry speed|memory|drift|ablation --data DIR [--seq 00 01 04]

`speed` and `memory` use the first sequence, an unpacked grey one, and need Linux or macOS.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from posevi import Pose
from posevi.datasets import Sequence, open_sequence
from posevi.evaluation.drift import SHORT_STRETCH_FRAMES, short_drift
from posevi.geometry import Array
from posevi.odometry.prefetching import run_odometry
from posevi.odometry.steps import Settings
from posevi.vision.stereo import disparity_at_1_m
from scripts.benchmarks.odometry_variants import VARIANTS, replayed
from scripts.benchmarks.startup import measure

LONG_RUN_FRAMES = 4500


def stock_recipe(sequence: Sequence) -> Array:
    """The usual way with OpenCV: ORB, Lowe's ratio test, SGBM depth and solvePnPRansac."""
    detector, matcher = cv2.ORB.create(3000), cv2.BFMatcher(cv2.NORM_HAMMING)
    stereo = cv2.StereoSGBM.create(0, 128, 5, 200, 800, mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY)
    camera, poses, points, known = sequence.rig.camera, [Pose.identity()], None, None
    for frame in sequence.frames:
        left, right = sequence.stereo(frame)
        keypoints, descriptors = detector.detectAndCompute(left, None)
        pixels = cv2.KeyPoint.convert(keypoints).astype(float)
        if points is not None:
            candidates = matcher.knnMatch(known, descriptors, 2)
            clear = [best for best, other in candidates if best.distance < 0.75 * other.distance]
            old, new = np.array([(pair.queryIdx, pair.trainIdx) for pair in clear]).T
            found = cv2.solvePnPRansac(
                points[old], pixels[new], camera.K, None, reprojectionError=2
            )
            poses.append(poses[-1] @ Pose.from_opencv(*found[1:3]).inverse())
        x, y = pixels.astype(int).T
        disparity = stereo.compute(left, right)[y, x] / 16
        near = disparity > 1
        depth = disparity_at_1_m(sequence.rig) / disparity[near]
        points, known = camera.unproject(pixels[near]) * depth[:, None], descriptors[near]
    return np.array([pose.matrix for pose in poses])


def command(sequence: Path, *flags: str) -> list[str]:
    return ["-m", "posevi", "odometry", "--data", str(sequence), "--overwrite", *flags]


def speed(sequences: list[Sequence]) -> None:
    """The whole command, start-up and plot included, against the recipe's loop alone."""
    sequence, ours, theirs = sequences[0], [], []
    arguments = command(Path(sequence.location).resolve())
    with tempfile.TemporaryDirectory() as folder:
        measure(arguments, Path(folder))  # compiles
        for _ in range(3):
            ours.append(measure(arguments, Path(folder)).seconds)
            started = time.perf_counter()
            stock_recipe(sequence)
            theirs.append(time.perf_counter() - started)
    for name, runs in (("posevi odometry", ours), ("stock recipe", theirs)):
        seconds = statistics.median(runs)
        print(f"{name:16}{seconds:6.2f} s {len(sequence.frames) / seconds:5.1f} frames/s")
    print(f"{statistics.median(theirs) / statistics.median(ours):.1f}x (target: at least 3x)")


def memory(sequences: list[Sequence]) -> None:
    """The command's peak on ever longer runs of the sequence played back and forth."""
    source, frames = Path(sequences[0].location).resolve(), sequences[0].frames
    with tempfile.TemporaryDirectory() as name:
        played, cycle = Path(name, "sequences/00"), frames + frames[-2:0:-1]
        for camera in ("image_0", "image_1"):
            (played / camera).mkdir(parents=True)
            for frame in range(LONG_RUN_FRAMES):
                original = source / camera / f"{cycle[frame % len(cycle)]:06d}.png"
                (played / camera / f"{frame:06d}.png").symlink_to(original)
        (played / "calib.txt").symlink_to(source / "calib.txt")
        measure(command(played, "--frames", ":2"), Path(name))  # compiles
        for count in (100, 1000, LONG_RUN_FRAMES):
            cost = measure(command(played, "--frames", f":{count}"), Path(name))
            print(f"{count:5} frames {cost.megabytes:4.0f} MB {cost.seconds:6.1f} s", flush=True)
    print("(target: under 600 MB, and flat)")


def drift_of(sequence: Sequence, follow: Callable[[Sequence], Array], stride: int = 1) -> str:
    """Percent and degrees per 100 m, over stretches of 20 of the original frames."""
    frames = sequence.frames[::stride]
    poses = follow(replayed(sequence, frames))
    measured = [not sequence.truth_is_interpolated(frame) for frame in frames]
    truth = np.array([sequence.truth(frame).matrix for frame in frames])
    window = SHORT_STRETCH_FRAMES // abs(stride)
    found = short_drift(poses[measured], truth[measured], np.flatnonzero(measured), window)
    return f"{found.translation_percent:.2f} / {found.rotation_deg_per_100m:.2f}"


def following(**settings: object) -> Callable[[Sequence], Array]:
    return lambda sequence: run_odometry(sequence, Settings(**settings)).poses


def print_row(name: str, sequences: list[Sequence], follow: Callable, stride: int = 1) -> None:
    started = time.process_time()
    cells = [drift_of(sequence, follow, stride) for sequence in sequences]
    frames = sum(len(sequence.frames[::stride]) for sequence in sequences)
    milliseconds = 1000 * (time.process_time() - started) / frames
    print(f"| {name} | {' | '.join(cells)} | {milliseconds:.0f} |", flush=True)


def print_heading(sequences: list[Sequence]) -> None:
    run_odometry(replayed(sequences[0], sequences[0].frames[:2]), Settings())  # compiles
    print(f"| | {' | '.join(sequence.name for sequence in sequences)} | CPU ms a frame |")
    print("| --- " * (len(sequences) + 2) + "|")


def drift(sequences: list[Sequence]) -> None:
    print_heading(sequences)
    print_row("defaults", sequences, following())
    for name, stride in (("played backwards", -1), ("every 2nd frame", 2), ("every 4th frame", 4)):
        print_row(name, sequences, following(), stride)
    for solver in ("lgvi", "lm", "opencv"):
        print_row(f"`--solver {solver}`", sequences, following(solver=solver))
    for features in ("orb", "sift"):
        print_row(f"`--features {features}`", sequences, following(features=features))
    print_row("stock recipe", sequences, stock_recipe)


def ablation(sequences: list[Sequence]) -> None:
    print_heading(sequences)
    print_row("defaults", sequences, following())
    print_row("`--no-calibrate`", sequences, following(calibrate=False))
    print_row("`--loss squared`", sequences, following(loss="squared"))
    for name, variant in VARIANTS.items():
        with variant():
            print_row(name, sequences, following())


def main() -> None:
    benchmarks = {function.__name__: function for function in (speed, memory, drift, ablation)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmarks", nargs="+", choices=benchmarks)
    parser.add_argument("--data", type=Path, required=True, help="KITTI odometry")
    parser.add_argument("--seq", nargs="+", default=["00", "01", "04"])
    options = parser.parse_args()
    sequences = [open_sequence(options.data, name) for name in options.seq]
    for name in options.benchmarks:
        benchmarks[name](sequences)


if __name__ == "__main__":
    main()
