"""Parsing a target's specification, such as ``chessboard:9x6:0.025``."""

import re
from dataclasses import replace
from pathlib import Path

from posevi.errors import InputError
from posevi.formats.marker_layouts import read_layout
from posevi.formats.text import is_number, quoted, to_number
from posevi.locating.targets.boards import CharucoBoard, Chessboard
from posevi.locating.targets.marker_sets import LooseMarkers, PlacedMarkers
from posevi.locating.targets.target import Target
from posevi.runtime.storage import expand_home
from posevi.vision.targets.chessboard import Size
from posevi.vision.targets.families import dictionary_of, family_named

FORMS = {
    "chessboard": "chessboard:9x6:0.025 (inner corners, a square's side)",
    "charuco": "charuco:5x7:0.04:0.02:6x6_250 (squares, their side, a marker's side, dictionary)",
    "aruco": "aruco:6x6_250:0.05 (dictionary, the black square's side)",
    "apriltag": "apriltag:36h11:0.1651 (family, the black square's side)",
}
_MAX_ACROSS = 200


def parse_target(spec: str | Path) -> Target:
    """Parse one of the `FORMS`, or the path of a layout file with an optional ``:FAMILY:SIDE``."""
    text = str(spec)
    kind, *fields = (field.strip() for field in text.split(":"))
    match "chessboard" if kind.lower() == "checkerboard" else kind.lower(), fields:
        case "chessboard", [corners, side]:
            return Chessboard(_size(corners, least=3), _length(side))
        case "charuco", [squares, side, marker_side, family]:
            sides = _length(side), _length(marker_side)
            return _charuco(_size(squares, least=2), *sides, family_named(family))
        case "aruco" | "apriltag", [family, side]:
            return LooseMarkers(family_named(family), _length(side))
        case known, _ if known in FORMS and not Path(text).is_file():
            raise InputError(f"The target {quoted(text)} is not of the form {FORMS[known]}.")
    if expand_home(text).is_file():
        return _placed(expand_home(text), None, None)
    file, *tags = text.rsplit(":", 2)
    if len(tags) == 2 and expand_home(file).is_file():
        return _placed(expand_home(file), family_named(tags[0]), _length(tags[1]))
    raise InputError(
        f"The target {text!r} is neither a file that places markers, nor of one of the forms "
        f"{'; '.join(FORMS.values())}."
    )


def _charuco(squares: Size, side: float, marker_side: float, family: str) -> Target:
    if marker_side >= side:
        raise InputError(
            f"A ChArUco board's markers ({marker_side:g}) must be smaller than its squares "
            f"({side:g}). Give the square's side first."
        )
    _check_id(squares[0] * squares[1] // 2 - 1, family, "A board of this size")
    return CharucoBoard(squares, side, marker_side, family)


def _placed(path: Path, family: str | None, side: float | None) -> Target:
    layout = read_layout(path, family, side)
    layout = replace(layout, family=family_named(layout.family))
    _check_id(max(layout.corners), layout.family, str(path))
    return PlacedMarkers(layout)


def _check_id(highest: int, family: str, owner: str) -> None:
    if highest >= (count := len(dictionary_of(family).bytesList)):
        raise InputError(
            f"{owner} has marker {highest}, but {family} ends at {count - 1}. Check the family."
        )


def _size(text: str, least: int) -> Size:
    found = re.fullmatch(r"([0-9]{1,4}) *[xX×] *([0-9]{1,4})", text)
    if not found or not all(least <= int(count) <= _MAX_ACROSS for count in found.groups()):
        raise InputError(
            f"{quoted(text)} is not a board's size. Give two numbers from {least} to "
            f"{_MAX_ACROSS}, as in 9x6."
        )
    return int(found[1]), int(found[2])


def _length(text: str) -> float:
    if not (is_number(text) and 1e-9 < (length := to_number(text, "The target")) < 1e9):
        raise InputError(
            f"{quoted(text)} is not a length. Give a positive number without a unit, such as "
            "0.025; the poses come in the same unit."
        )
    return length
