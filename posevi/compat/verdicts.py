"""Converting a status to OpenCV's True or False, with a warning that gives the reason."""

import sys
import warnings

from posevi.pnp import PoseResult, Status

# These messages contain no numbers, so that Python shows each once and not for every frame.
_DOUBTS = {
    Status.AMBIGUOUS: "Another pose, such as a planar target's mirror image, fits nearly as well.",
    Status.POORLY_CONSTRAINED: (
        "The pose fits, but is doubtful: the points are too few or too close together for their "
        "errors, or those are not mere noise."
    ),
}
_FAILURES = {
    Status.TOO_FEW_POINTS: "It takes at least 4 different points to fix and check a pose.",
    Status.DEGENERATE: "The 3D points are collinear or coincident: add points off their line.",
    Status.NO_CONSENSUS: (
        "Too few points agree on one pose. Check the matches, the camera, the order of x and y, "
        "and whether the 3D axes are left-handed; or raise reprojectionError."
    ),
    Status.BEHIND_CAMERA: (
        "Points lie behind the camera or outside the lens model's range. Check whether the 3D "
        "axes are left-handed, or let solvePnPRansac reject those points."
    ),
    Status.POOR_FIT: (
        "No pose explains all the points. If some matches are wrong, use solvePnPRansac; else "
        "check the camera, the order of x and y, and whether the 3D axes are left-handed."
    ),
    Status.NO_CONVERGENCE: "The descent did not converge.",
    Status.DIVERGED: "The descent diverged.",
}


class PoseWarning(UserWarning):
    """Why a pose failed or is doubtful, which OpenCV's return values have no place for."""

    result: PoseResult | None = None
    """The solve in question. Its ``message`` has the figures."""


def explains_the_points(result: PoseResult) -> bool:
    return result.ok or result.status in _DOUBTS


def succeeded(result: PoseResult) -> bool:
    """Whether the pose explains the points. Unless it is ``ok``, a warning says what is wrong."""
    status = result.status
    if status is Status.OK:
        return True
    if status in _DOUBTS:
        warn(f"{_DOUBTS[status]} posevi.estimate_pose tells more.", result)
        return True
    warn(f"The pose cannot be trusted ({status}). {_FAILURES[status]}", result)
    return False


def warn(text: str, result: PoseResult | None = None) -> None:
    """Issue a warning that is attributed to the line that called into this package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_globals.get("__package__") == __package__ and frame.f_back:
        level, frame = level + 1, frame.f_back
    warning = PoseWarning(text)
    warning.result = result
    warnings.warn(warning, stacklevel=level)
