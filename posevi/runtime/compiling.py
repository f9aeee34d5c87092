"""The decorators of posevi's compiled code, and what happens on a kernel's first call."""

import functools
import gc
import importlib
import logging
import os
import shutil
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload_method, register_jitable

from posevi.runtime.fingerprint import digest, fingerprint, source_of
from posevi.runtime.kernel_cache import Entry

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: list[Any] = []  # every `compiled` function that has been imported
NOTICE = "Compiling posevi's kernels. This happens once and takes up to half a minute."

# Reordering sums lets loops vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")  # NUMBA_...
_CODE_GENERATORS = ("numba_internals.py", "unrolling.py")
_config_lock = threading.Lock()


class SlowCompileWarning(RuntimeWarning):
    """This Numba's internals are not as posevi expects, so it is used the ordinary way."""


def jitable(function: Function) -> Function:
    """Leave ``function`` plain Python, and let compiled code call it too.

    There it cannot allocate; a `compiled` function does that for it. It may be a method of a named
    tuple. It is compiled for the types that it is given, and each function or class of named tuple
    counts as a type, so what is not passed in is not compiled. Nor is a branch that a constant
    rules out, or one that needs an argument that is None.
    """
    return _register(function, "jitable")


def inlined(function: Function) -> Function:
    """Like `jitable`, for the body of a hot loop: a call would stop it from vectorising."""
    return _register(function, "inlined")


def outlined(function: Function) -> Function:
    """Like `jitable`, for a whole loop with many callers: each copy would be optimised anew."""
    return _register(function, "outlined")


def _register(function: Any, manner: str) -> Any:
    function.compiled_as = manner
    if "." in function.__qualname__.rpartition("<locals>.")[2]:
        _register_method(function.__name__)
    return register_jitable(forceinline=manner == "inlined", **_OPTIONS)(function)


@functools.cache
def _register_method(name: str) -> None:
    """Let Numba's ordinary compiler call the routines of this name that named tuples have."""

    # Numba looks at a named tuple's fields before the attributes of its base class, BaseTuple. So
    # a field of the same name, in anyone's named tuple, is not hidden.
    @overload_method(numba.types.BaseTuple, name, jit_options=_OPTIONS)
    def implementation(self: Any, *arguments: Any) -> Any:
        method: Any = getattr(getattr(self, "instance_class", None), name, None)

        def call(self: Any, *arguments: Any) -> Any:
            return method(self, *arguments)

        return call if hasattr(method, "compiled_as") else None


def compiled(function: Function) -> Function:
    """Compile ``function`` on its first call from Python, release the GIL, and cache on disk."""
    cast(Any, function).compiled_as = "kernel"
    kernel = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if kernel is not function:  # They are the same under NUMBA_DISABLE_JIT.
        kernel.compile = functools.partial(_compile, kernel, kernel.compile)
        KERNELS.append(kernel)
    return cast(Function, kernel)


def _compile(kernel: Any, ordinary: Callable[[Any], Any], types: Any) -> Any:
    """What Numba calls when ``kernel`` meets new types of arguments."""
    try:
        return _compile_quickly(kernel, ordinary, types)
    except MemoryError:
        raise
    except Exception as error:
        failure = str(error).strip().partition("\n")[0] or type(error).__name__
    result = _compile_ordinarily(kernel, ordinary, types)  # raises if the kernel is at fault
    _failure_note(kernel).write(failure.encode())
    warnings.warn(
        f"With Numba {numba.__version__}, posevi compiles and runs more slowly than it could. "
        f"A newer posevi may fix that. ({failure})",
        SlowCompileWarning,
        stacklevel=1,  # the same place for every kernel, so that it is shown once
    )
    return result


def _compile_quickly(kernel: Any, ordinary: Callable[[Any], Any], types: Any) -> Any:
    internals = _internals()
    with internals.lock:
        if types in kernel.signatures:  # another thread was first, or a kernel is the caller
            return ordinary(types)
        entry = _entry(kernel, types, internals.processor())
        if not (stored := entry.read()):
            if failure := _failure_note(kernel).read():
                raise RuntimeError(failure.decode())
            _announce()
            with entry.turn():
                if not (stored := entry.read()):
                    with _collector_paused():
                        result, stored = internals.build(kernel, types)
                    entry.write(stored)
                    return internals.install(kernel, result)
        return internals.install(kernel, internals.load(stored))


def _compile_ordinarily(kernel: Any, ordinary: Callable[[Any], Any], types: Any) -> Any:
    """Numba's own compiler and cache, in a folder that follows the kernel's callees."""
    with ExitStack() as stack:
        with suppress(Exception):
            stack.enter_context(_internals().private_helpers())
        folder = _entry(kernel, (), ()).writable_path()
        if not (was_filled := folder and any(path.is_file() for path in folder.rglob("*"))):
            _announce()
        if folder is None:
            return ordinary(types)
        _cache_in(folder, kernel)
        try:
            return ordinary(types)
        except Exception:
            if not was_filled:
                raise
        shutil.rmtree(folder, ignore_errors=True)  # it may be damaged
        _announce()
        return ordinary(types)


def _cache_in(folder: Path, kernel: Any) -> None:
    with _config_lock:
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            kernel.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_choice


def _internals() -> Any:
    return importlib.import_module("posevi.runtime.numba_internals")


def _failure_note(kernel: Any) -> Entry:
    """Why the quick way failed, which saves later runs from trying it again."""
    return replace(_entry(kernel, (), ()), types="failure")


def _entry(kernel: Any, types: Any, processor: tuple[str, ...]) -> Entry:
    versions = sys.modules["posevi"].__version__, numba.__version__, np.__version__
    options = sorted(_OPTIONS["fastmath"]), [os.environ.get(f"NUMBA_{s}") for s in _SETTINGS]
    machinery = [source_of(Path(__file__).with_name(name)) for name in _CODE_GENERATORS]
    toolchain = digest(versions, sys.implementation.cache_tag, machinery, options, processor)
    name = f"{kernel.__module__}.{kernel.__name__}"
    return Entry(toolchain, name, fingerprint(kernel), digest(*map(_describe_type, types)))


def _describe_type(kind: Any) -> object:
    """A type's name is not enough, because that of a named tuple leaves out its fields."""
    members = [_describe_type(member) for member in getattr(kind, "types", ())]
    return str(kind), fingerprint(getattr(kind, "instance_class", None)), members


@functools.cache
def _announce() -> None:
    """Log the notice once, as a warning, which Python shows on standard error by default."""
    if not os.environ.get("POSEVI_QUIET"):
        logging.getLogger("posevi").warning(NOTICE)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would traverse all of Numba's objects again and again."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This moves all objects to the oldest generation without visiting them.
            gc.freeze()
            gc.unfreeze()
        if was_collecting:
            gc.enable()
