"""Wildcards in paths. The shells of Windows leave them to the program, as does any in quotes."""

import glob
import os
from pathlib import Path

from posevi.formats.file_tree import natural_key


def expand_wildcards(path: Path) -> list[Path]:
    """The paths that ``path`` matches, in natural sort order.

    As in a Unix shell, wildcards skip hidden files, and a pattern that matches nothing stands for
    itself. A name that exists is never a pattern, and square brackets are tried as text first.
    """
    text = str(path)
    if any(mark in text for mark in "*?[") and not os.path.lexists(text):
        for pattern in (text.replace("[", "[[]"), text):
            if found := glob.glob(pattern):  # noqa: PTH207 - Path.glob needs a relative pattern
                return [Path(name) for name in sorted(found, key=natural_key)]
    return [path]
