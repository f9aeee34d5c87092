"""Recognising a pickled calibration. It is never loaded, because a pickle can run any code."""

import pickletools
import re
import shlex
import warnings
from pathlib import PurePath

from posevi.errors import InputError

_CONVERSION = (
    "import json, pickle, sys; d = pickle.load(open(sys.argv[1], 'rb'), encoding='latin1'); "
    "d = dict(zip(['K', 'dist'], [x for x in d if hasattr(x, '__len__')])) "
    "if isinstance(d, (list, tuple)) else d; "
    "json.dump(d, open(sys.argv[2], 'w'), default=lambda x: x.tolist())"
)


def refuse_pickle(data: bytes, name: str) -> None:
    """Raise, with a line that converts it, if a file that starts with ``data`` is a pickle."""
    if re.match(rb"\x80[\x02-\x05]", data) or _is_old_pickle(data):
        files = shlex.join([name, str(PurePath(name).with_suffix(".json"))])
        raise InputError(
            f"{name} is a Python pickle, which is never loaded because it can run any code. If you "
            "trust it, convert it with this line, and give the JSON file:\n"
            f'python -c "{_CONVERSION}" {files}'
        )


def _is_old_pickle(data: bytes) -> bool:
    """Protocols 0 and 1 have no signature, but all of the file parses as their instructions."""
    if not (data.startswith((b"(", b"c", b"]", b"}")) and data.endswith(b".")):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            return max(at or 0 for _, _, at in pickletools.genops(data)) == len(data) - 1
    except (ValueError, OverflowError, MemoryError):
        return False
