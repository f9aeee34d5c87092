"""Drop-in replacements for OpenCV's pose functions, so that only one import has to change.

Arguments, shapes and return values are OpenCV's. The manual lists the deliberate differences.
"""

from posevi.compat import fisheye
from posevi.compat.arguments import FLAG_NAMES, flag_numbers
from posevi.compat.aruco import (
    estimatePoseBoard,
    estimatePoseCharucoBoard,
    estimatePoseSingleMarkers,
)
from posevi.compat.pinhole import solvePnP, solvePnPRansac, solvePnPRefineLM, solvePnPRefineVVS
from posevi.compat.solutions import solveP3P, solvePnPGeneric
from posevi.compat.verdicts import PoseWarning

__all__ = [
    "PoseWarning",
    "estimatePoseBoard",
    "estimatePoseCharucoBoard",
    "estimatePoseSingleMarkers",
    "fisheye",
    "solveP3P",
    "solvePnP",
    "solvePnPGeneric",
    "solvePnPRansac",
    "solvePnPRefineLM",
    "solvePnPRefineVVS",
]
__all__ += FLAG_NAMES


def __getattr__(name: str) -> int:
    """Look up the ``SOLVEPNP_*`` constants on first use, because that imports OpenCV."""
    if name not in FLAG_NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals().update(flag_numbers())
    return flag_numbers()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
