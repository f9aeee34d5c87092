"""The families of square markers: OpenCV's ArUco dictionaries, and AprilTag's."""

import functools
import re
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError

# The bits of each AprilTag family's first tag, row by row, as its authors print it.
_FIRST_APRILTAGS = {"36h11": 0xD5D628584, "36h10": 0x1CA92A687, "25h9": 0x155CBF1, "16h5": 0x231B}
_COUNTS = (50, 100, 250, 1000)  # each dictionary is a prefix of the larger ones

APRILTAGS = tuple(_FIRST_APRILTAGS)
FAMILIES = (
    *APRILTAGS,
    "mip_36h12",
    *(f"{bits}x{bits}_{count}" for bits in (7, 6, 5, 4) for count in _COUNTS),
    "original",
)
WHOLE_FAMILIES = tuple(name for name in FAMILIES if "x" not in name or name.endswith("_1000"))


def family_named(text: str) -> str:
    """posevi's name for a family, given a usual one such as ``DICT_6X6_250`` or ``tag36h11``."""
    name = re.sub(r"^(dict_)?(aruco_|apriltag_|tag)?", "", text.strip().lower().replace("×", "x"))
    if name not in FAMILIES:
        raise InputError(
            f"There is no marker family {text!r}. Use AprilTag's {', '.join(APRILTAGS)}; or "
            "ArUco's 4x4, 5x5, 6x6 or 7x7 with _50, _100, _250 or _1000, original or mip_36h12."
        )
    return name


def smallest_holding(family: str, marker_id: int) -> str:
    """The smallest dictionary that has the same markers as ``family`` and contains this id."""
    if "x" not in family:
        return family
    return f"{family[:3]}_{next(count for count in _COUNTS if marker_id < count)}"


def dictionary_of(family: str) -> Any:
    prefix = "APRILTAG_" if family in APRILTAGS else "" if "x" in family else "ARUCO_"
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{prefix}{family.upper()}"))


@functools.cache
def bits_of(family: str) -> NDArray[np.bool_]:
    """Each marker's cells without the border, true for white, oriented as OpenCV 4 draws it.

    OpenCV 4 and 5.1 store AprilTags upside down, but a change to that has been proposed.
    """
    dictionary = dictionary_of(family)
    ids, cells = range(len(dictionary.bytesList)), dictionary.markerSize + 2
    bits = np.array([dictionary.generateImageMarker(i, cells)[1:-1, 1:-1] > 0 for i in ids])
    first = int("".join(str(int(bit)) for bit in bits[0].flat), 2)
    return bits[:, ::-1, ::-1] if first == _FIRST_APRILTAGS.get(family) else bits
