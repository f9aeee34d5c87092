"""How posevi's Numba code is compiled and cached."""

import functools
import gc
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from posevi.errors import InputError
from posevi.runtime.numba_internals import InnerPipeline
from posevi.runtime.storage import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# Without Numba's runtime a function counts no references, and one that allocates fails to compile.
_INNER_OPTIONS = {
    **_OPTIONS,
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": InnerPipeline,
}


def jitable(function: Function) -> Function:
    """Leave ``function`` plain Python, and let compiled code call it too.

    There it can neither allocate nor return an array; a `compiled` function does that for it.
    """
    return cast(Function, register_jitable(**_INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `jitable`, for the body of a hot loop: a call would stop it from vectorising."""
    return cast(Function, register_jitable(forceinline=True, **_INNER_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compile ``function`` on its first call from Python, release the GIL, and cache on disk."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    users_choice = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_cache_for(function.__module__.split(".")[1]))
        dispatcher._cache = _QuickCache(function)
    except InputError:
        pass  # nowhere to write: compile on every run
    finally:
        numba.config.CACHE_DIR = users_choice
    return cast(Function, dispatcher)


@functools.cache
def _cache_for(subpackage: str) -> Path:
    """A folder named after the sources, since Numba overlooks edits to a function's callees."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for pattern in (
        "runtime/compiling.py",
        "runtime/numba_internals.py",
        "geometry/*.py",
        "optim/*.py",
        f"{subpackage}/**/*.py",
    ):
        for source in sorted(package.glob(pattern)):
            digest.update(source.read_bytes())
    return cache_folder(f"kernels/{subpackage}-{digest.hexdigest()[:16]}")


class _QuickCache(FunctionCache):
    """Loads machine code without first importing Numba's compiler, and SciPy's LAPACK with it.

    That is a third of a warm command's time. Kernels that call neither LAPACK nor Numba's random
    numbers need only its runtime.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Watcher(event.Listener):
    """Announces the first compilation, and pauses the garbage collector, which only slows it."""

    announced, depth, was_collecting = False, 0, False

    def on_start(self, started: event.Event) -> None:
        if not self.depth and not started.data["dispatcher"].__module__.startswith("posevi."):
            return
        if not self.announced:
            self.announced = True
            logging.getLogger("posevi").info(
                "Compiling posevi's kernels. This happens once and takes up to half a minute."
            )
        if not self.depth:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        if self.depth:
            self.depth -= 1
            if not self.depth and self.was_collecting:
                gc.enable()


event.register("numba:compile", _Watcher())
