"""The entry point of the ``posevi`` command.

It imports no library until it handles Ctrl-C, because those imports take most of a short run.
"""

import atexit
import gc
import sys
from collections.abc import Sequence

from posevi.cli.interrupts import INTERRUPTED, exiting_on_ctrl_c

COMMANDS = (
    "estimate",
    "solve",
    "locate",
    "odometry",
    "adjust",
    "evaluate",
    "compare",
    "info",
    "fetch",
    "compile",
)

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # collect less often, because imports create little garbage


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default the process's own, and return the exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # Without this, Python spends a fifth of a short run collecting garbage as it exits.
    atexit.register(gc.freeze)
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        with exiting_on_ctrl_c():
            from posevi.cli import console, dispatch

            # Import only the command that runs, so that the others' libraries do not slow its
            # start.
            app = dispatch.build_app(arguments[:1] if arguments[0] in COMMANDS else COMMANDS)
        with console.attached():
            app(arguments, prog_name="posevi")
    except SystemExit as ended:
        return int(ended.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        gc.set_threshold(*thresholds)
    return 0
