"""Write data/example/truth.txt and estimate.txt: a winding drive, and a drifting estimate of it.

python -m scripts.tools.make_example_trajectories
"""

from pathlib import Path

import numpy as np

from posevi import Pose
from posevi.formats.trajectories import format_tum

FOLDER = Path(__file__).resolve().parents[2] / "data" / "example"
STEPS, STEP_M, STEP_S = 120, 3.0, 0.5
SCALE_ERROR, YAW_BIAS, TURN_NOISE, SHIFT_NOISE_M = 1.008, 2e-4, 3e-4, 0.01


def main():
    noise = np.random.default_rng(0)
    truth, estimate = [Pose.identity()], [Pose.identity()]
    for index in range(STEPS):
        turn = np.array([0, 0.02 + 0.06 * np.sin(index / 9), 0])
        shift = np.array([0, 0, STEP_M])
        truth.append(truth[-1] @ Pose.from_opencv(turn, shift))
        seen_turn = turn + noise.normal([0, YAW_BIAS, 0], TURN_NOISE)
        seen_shift = noise.normal(SCALE_ERROR * shift, SHIFT_NOISE_M)
        estimate.append(estimate[-1] @ Pose.from_opencv(seen_turn, seen_shift))
    for name, poses in (("truth", truth), ("estimate", estimate)):
        rows = format_tum(np.array([pose.matrix for pose in poses]), STEP_S * np.arange(STEPS + 1))
        (FOLDER / f"{name}.txt").write_text("# time x y z qx qy qz qw\n" + rows)


if __name__ == "__main__":
    main()
