"""Parsing a target's specification, such as ``chessboard:9x6:0.025``, or opening its file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from posevi.errors import InputError
from posevi.formats.kalibr_targets import KalibrTarget, is_kalibr_target, kalibr_target
from posevi.formats.marker_layouts import UNIT_MARKER, MarkerLayout, layout_in
from posevi.formats.structured import read_document
from posevi.formats.text import is_number, quoted, to_number
from posevi.locating.targets.boards import Chessboard, CircleGrid
from posevi.locating.targets.marker_boards import AprilGrid, CharucoBoard, MarkerBoard
from posevi.locating.targets.marker_sets import MarkerSet
from posevi.locating.targets.target import Target
from posevi.runtime.storage import expand_home
from posevi.vision.targets.families import bits_of, family_named
from posevi.vision.targets.grids import Size

SYNTAX = {
    "chessboard": "chessboard:9x6:0.025 (inner corners, a square's side)",
    "circles": "circles:7x5:0.04 (circles, their spacing)",
    "acircles": "acircles:4x11:0.02 (circles in a row and rows, the rows' spacing)",
    "charuco": "charuco:5x7:0.04:0.02:6x6_250 (squares, their side, a marker's side, family)",
    "gridboard": "gridboard:5x3:0.056:0.014:5x5_100 (markers, their side, the gap, family)",
    "aprilgrid": "aprilgrid:6x6:0.088:0.3 (tags, their side, the gap as a share of that)",
    "aruco": "aruco:6x6_250:0.05 (family, the black square's side)",
    "apriltag": "apriltag:36h11:0.1651 (family, the black square's side)",
}
_MAX_ACROSS = 200


def parse_target(spec: str | Path) -> Target:
    """Parse one line of the `SYNTAX`, to which a board of markers may add its first id, or a path.

    A path may be followed by ``:BUNDLE``, by ``:FAMILY:SIDE``, or by ``:FAMILY``.
    """
    text = str(spec)
    kind, *fields = (field.strip() for field in text.split(":"))
    match "chessboard" if kind.lower() == "checkerboard" else kind.lower(), fields:
        case "chessboard", [corners, side]:
            return Chessboard(_size(corners, least=3), _length(side) * np.eye(2))
        case "circles", [circles, spacing]:
            return CircleGrid(_size(circles, least=3), _length(spacing) * np.eye(2), False)
        case "acircles", [circles, spacing]:
            return CircleGrid(_size(circles, least=3), _length(spacing) * np.eye(2), True)
        case "charuco", [squares, side, marker_side, family, *first] if len(first) < 2:
            if (inner := _length(marker_side)) >= (outer := _length(side)):
                raise InputError(
                    f"A ChArUco board's markers ({inner:g}) must be smaller than its squares "
                    f"({outer:g}). Give the square's side first."
                )
            size = _size(squares, least=2)
            return _checked(CharucoBoard(size, outer, inner, family_named(family), _id(first)))
        case "gridboard", [markers, side, gap, family, *first] if len(first) < 2:
            lengths = _length(side) + _length(gap), _length(side)
            size, family = _size(markers, least=1), family_named(family)
            return _checked(MarkerBoard(size, *lengths, family, _id(first)))
        case "aprilgrid", [tags, side, gap, *first] if len(first) < 2:
            return _checked(
                AprilGrid(_size(tags, least=1), _length(side), _length(gap), _id(first))
            )
        case "aruco" | "apriltag", [family, side]:
            family, corners = family_named(family), _length(side) * UNIT_MARKER
            every_id = range(len(bits_of(family)))
            return MarkerSet(MarkerLayout(family, {}, dict.fromkeys(every_id, corners)))
        case known, _ if known in SYNTAX and not Path(text).is_file():
            raise InputError(f"The target {quoted(text)} is not of the form {SYNTAX[known]}.")
    for count in range(4):
        file, *options = text.rsplit(":", count)
        if expand_home(file).is_file():
            return _from_file(expand_home(file), options)
    raise InputError(
        f"The target {text!r} is neither a file, nor of one of the forms "
        f"{'; '.join(SYNTAX.values())}."
    )


def _from_file(path: Path, options: list[str]) -> Target:
    tree, name = read_document(path), str(path)
    if is_kalibr_target(tree):
        if options:
            raise InputError(f"{name} describes the whole board. Give it with nothing after it.")
        return _from_kalibr(kalibr_target(tree, name))
    bundle = options.pop(0) if options and _names_a_bundle(tree, options[0]) else None
    if len(options) > 2:
        raise InputError(f"{name} has no bundle {quoted(options[0])}. Check the name.")
    family = family_named(options[0]) if options else None
    layout = layout_in(tree, name, family, _length(options[1]) if options[1:] else None, bundle)
    layout = replace(layout, family=family_named(layout.family))
    _check_id(max([*layout.corners, *layout.loose]), layout.family, name)
    return MarkerSet(layout)


def _names_a_bundle(tree: object, option: str) -> bool:
    try:
        family_named(option)
    except InputError:
        return isinstance(tree, dict) and "tag_bundles" in tree
    return False


def _from_kalibr(board: KalibrTarget) -> Target:
    """In Kalibr's frame. Its chessboards and symmetric grids have x across the rows."""
    size = _size("{}x{}".format(*board.size), least=1 if board.kind == "aprilgrid" else 3)
    if board.kind == "aprilgrid":
        return _checked(AprilGrid(size, *board.lengths))
    if board.kind == "asymmetric circlegrid":
        return CircleGrid(size, np.diag(board.lengths), True)
    steps = np.diag(board.lengths)[::-1]
    return (
        Chessboard(size, steps) if board.kind == "checkerboard" else CircleGrid(size, steps, False)
    )


def _checked(board: MarkerBoard) -> Target:
    _check_id(board.last_id, board.family, "A board of this size")
    return board


def _check_id(highest: int, family: str, owner: str) -> None:
    if highest >= (count := len(bits_of(family))):
        raise InputError(
            f"{owner} has marker {highest}, but {family} ends at {count - 1}. Check the family."
        )


def _id(fields: list[str]) -> int | None:
    if fields and not re.fullmatch("[0-9]{1,9}", fields[0]):
        raise InputError(
            f"{quoted(fields[0])} is not the id of a first marker. Give one such as 0."
        )
    return int(fields[0]) if fields else None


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
