"""The ``SOLVEPNP_*`` names. OpenCV 5 dropped two of them, and renumbered the rest."""

import functools

ITERATIVE = 0  # in every version

_IN_OPENCV_4 = "ITERATIVE EPNP P3P DLS UPNP AP3P IPPE IPPE_SQUARE SQPNP MAX_COUNT"
FLAG_NAMES = [f"SOLVEPNP_{name}" for name in _IN_OPENCV_4.split()]


@functools.cache
def flag_numbers() -> dict[str, int]:
    """The installed OpenCV's, so that its names and ours mix; without one, those of OpenCV 4.

    A name that it lacks stands for EPnP, which is what DLS and UPnP ran in OpenCV 4.
    """
    try:
        import cv2
    except ImportError:
        return {name: number for number, name in enumerate(FLAG_NAMES)}
    return {name: getattr(cv2, name, cv2.SOLVEPNP_EPNP) for name in FLAG_NAMES}


def is_one_of(flags: int, *methods: str) -> bool:
    """Whether ``flags`` names one of some methods other than the default, such as ``"IPPE"``."""
    return flags != ITERATIVE and any(flags == flag_numbers()[f"SOLVEPNP_{m}"] for m in methods)
