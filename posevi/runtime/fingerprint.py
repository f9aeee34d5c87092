"""A digest of everything that a kernel's machine code depends on.

It follows the names in the kernel's bytecode to the functions, constants and tuple classes behind
them, and theirs in turn. So a comment, a path or an edit to other code changes nothing.
"""

import hashlib
import sys
from collections.abc import Iterable, Iterator
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic)
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}  # go by version


def digest(*parts: object) -> str:
    """Sixteen hexadecimal digits that stand for the ``repr`` of ``parts``."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def fingerprint(value: object) -> str:
    """The `digest` of a function or constant, and of all that it refers to."""
    return digest(*_describe(value, set()))


def source_of(path: Path | str | None) -> bytes:
    """Empty if there is no such file, as in a frozen program."""
    return Path(path).read_bytes() if path and Path(path).is_file() else b""


def _describe(value: Any, seen: set[int]) -> Iterator[object]:
    value = getattr(value, "py_func", value)  # a kernel stands for its function
    if isinstance(value, (*_PLAIN, np.dtype, Enum)):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.strides, value.tobytes()
    elif isinstance(value, tuple | list | frozenset):
        yield len(value)
        items = sorted(value, key=repr) if isinstance(value, frozenset) else value
        for item in (type(value), *items):
            yield from _describe(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    else:
        yield getattr(value, "__module__", None), getattr(value, "__name__", type(value).__name__)
        if id(value) not in seen and _is_ours(getattr(value, "__module__", None)):
            seen.add(id(value))
            for part in _parts(value):
                yield from _describe(part, seen)


def _parts(value: Any) -> Iterable[object]:
    if isinstance(value, type) and issubclass(value, Enum):
        return list(value)
    if hasattr(value, "_fields"):
        methods = [member for member in vars(value).values() if hasattr(member, "compiled_as")]
        return value._fields, tuple(value._field_defaults.items()), *methods
    if isinstance(value, FunctionType) and hasattr(value, "compiled_as"):
        return _parts_of_function(value)
    # What an overload or an intrinsic compiles to stands elsewhere in its module.
    module = sys.modules[value.__module__]
    return source_of(vars(module).get("__file__")), *filter(callable, vars(module).values())


def _parts_of_function(function: FunctionType) -> Iterator[object]:
    yield vars(function)["compiled_as"]
    yield function.__code__, function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    names = list(_names(function.__code__))
    used = [cell.cell_contents for cell in function.__closure__ or ()]
    used += [function.__globals__[name] for name in names if name in function.__globals__]
    for value in used:  # grows, since ``status.OK`` uses an attribute of a module
        yield value
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            members = [vars(value)[name] for name in names if name in vars(value)]
            used += [member for member in members if not any(member is known for known in used)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str | None) -> bool:
    return module is not None and module.partition(".")[0] not in _LIBRARIES
