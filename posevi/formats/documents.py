"""The JSON and CSV that posevi writes, and the version of its formats."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from posevi.errors import InputError

FORMAT_VERSION = 1

# This cannot match inside a JSON string, because line breaks are escaped there.
_LIST_OF_NUMBERS = re.compile(r'\[\n([^][{"]*)]')


def to_json(document: Mapping[str, Any]) -> str:
    """Strict, ASCII-only JSON that starts with ``format_version``.

    Arrays become lists, paths become text, and NaN and infinity become ``null``. A list of
    numbers stands on one line, so that a matrix looks like one.
    """
    text = json.dumps(_plain({"format_version": FORMAT_VERSION, **document}), indent=2)
    return _LIST_OF_NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())}]", text)


def to_csv(rows: Iterable[Iterable[object]], line_end: str = "\r\n") -> str:
    """CSV text that is safe to open in a spreadsheet, and can be encoded for any file name."""
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace").decode()


def refuse_newer(version: object, name: object, remedy: str) -> None:
    """Raise if the file ``name`` has a newer format version than this posevi supports."""
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(f"{name} has format version {version:g}, from a newer posevi. {remedy}")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    # A spreadsheet would run a file name that begins like a formula. A leading quote prevents that.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
