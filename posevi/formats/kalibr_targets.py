"""Kalibr's target files."""

from typing import Any, NamedTuple

from posevi.errors import InputError
from posevi.formats import fields
from posevi.formats.text import quoted

# For each type: the keys of its columns and rows, and of its two lengths.
_KEYS = {
    "aprilgrid": (("tagCols", "tagRows"), ("tagSize", "tagSpacing")),
    "checkerboard": (("targetCols", "targetRows"), ("colSpacingMeters", "rowSpacingMeters")),
    "circlegrid": (("targetCols", "targetRows"), ("spacingMeters", "spacingMeters")),
}


class KalibrTarget(NamedTuple):
    kind: str  # aprilgrid, checkerboard, circlegrid or asymmetric circlegrid
    size: tuple[int, int]  # columns and rows
    lengths: tuple[float, float]  # a tag's side and the gap's share of it, or the two spacings


def is_kalibr_target(tree: Any) -> bool:
    return isinstance(tree, dict) and ("target_type" in tree or "tagCols" in tree)


def kalibr_target(tree: dict, name: str) -> KalibrTarget:
    """Basalt's files have the keys of an AprilGrid without a type."""
    if (kind := str(tree.get("target_type", "aprilgrid"))) not in _KEYS:
        raise InputError(f"{name}: {quoted(kind)} is not a target_type. Use {', '.join(_KEYS)}.")
    counts, lengths = _KEYS[kind]
    columns, rows = (
        fields.whole_number(fields.item(tree, key, name), f"{name}, '{key}'", "a count")
        for key in counts
    )
    first, second = (fields.length(tree, key, name) for key in lengths)
    if kind == "circlegrid" and str(tree.get("asymmetricGrid")).lower() in ("true", "yes", "on"):
        kind = "asymmetric circlegrid"
    return KalibrTarget(kind, (columns, rows), (first, second))
