"""The 516 correspondences of the paper's camera experiment."""

from pathlib import Path

import numpy as np

from posevi import InputError, Pose
from posevi.geometry import Array

FILES = ("p_W_landmarks.txt", "keypoints.txt", "K.txt")
START = Pose.from_opencv(np.radians([10, 5, -5]), [2, 1, -0.5])  # the paper's initial guess


def load(folder: Path) -> tuple[Array, Array, Array]:
    """``points3d``, ``points2d`` as (x, y), and ``K``. The true pose is the identity."""
    try:
        points3d, rows_and_columns, K = (np.loadtxt(Path(folder, name), ndmin=2) for name in FILES)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the paper's points: {error} Give the folder that holds "
            f"{', '.join(FILES)}."
        ) from error
    return points3d, np.ascontiguousarray(rows_and_columns[:, ::-1]), K
