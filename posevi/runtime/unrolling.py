"""Arithmetic on tuples of any length, compiled to straight-line code.

Numba cannot build a tuple in a loop, so it cannot compile linear algebra that is written for any
dimension. Here the Python function is run once at compile time on symbolic numbers, and each
operation that it performs on them becomes one machine instruction.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import lower_builtin, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])


def unrolled(function: Function) -> Function:
    """Leave ``function`` plain Python, and let compiled code call it too.

    Its arguments and its result are floats, or nested tuples of floats. It may loop, slice and
    call other Python functions, but on the numbers it may only use ``+``, ``-``, ``*`` and ``/``.
    """
    vars(function)["compiled_as"] = "unrolled"

    def result_type(*kinds: Any) -> Any:
        result = function(*(_symbols(None, None, kind, None) for kind in kinds))
        return numba.typeof(_example(result))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(signature.args, values, strict=True)
        result = function(*(_symbols(context, builder, *argument) for argument in arguments))
        return _pack(context, builder, signature.return_type, result)

    vars(result_type)["__signature__"] = inspect.signature(function)
    type_callable(function)(lambda context: result_type)
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(emit)
    return function


class _Symbol:
    """A float64 in the code being generated. Without a builder, it only stands for the type."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _emit(self, instruction: str, *operands: Any) -> "_Symbol":
        if self.builder is None:
            return self
        values = (x.value if isinstance(x, _Symbol) else self.value.type(x) for x in operands)
        return _Symbol(self.builder, getattr(self.builder, instruction)(*values))

    def __add__(self, other: Any) -> Any:
        return self if other == 0 else self._emit("fadd", self, other)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if other == 0 else self if other == 1 else self._emit("fmul", self, other)

    def __sub__(self, other: Any) -> Any:
        return self._emit("fsub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._emit("fsub", other, self)

    def __truediv__(self, other: Any) -> Any:
        return self._emit("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._emit("fdiv", other, self)

    def __neg__(self) -> Any:
        return self._emit("fneg", self)

    def __bool__(self) -> bool:
        raise TypeError("An unrolled function cannot branch on the value of a number.")

    __radd__, __rmul__ = __add__, __mul__


def _symbols(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An argument of the Numba type ``kind``, with a symbol in place of each number."""
    if not isinstance(kind, numba.types.BaseTuple):
        return _Symbol(builder, builder and context.cast(builder, value, kind, numba.float64))
    members = [
        _symbols(context, builder, member, builder and builder.extract_value(value, index))
        for index, member in enumerate(kind)
    ]
    return _like(getattr(kind, "instance_class", tuple), members)


def _example(result: Any) -> Any:
    """A Python value of the same Numba type as ``result``."""
    return _like(type(result), [*map(_example, result)]) if isinstance(result, tuple) else 0.0


def _like(tuple_class: Any, members: list[Any]) -> Any:
    return getattr(tuple_class, "_make", tuple)(members)


def _pack(context: Any, builder: Any, kind: Any, result: Any) -> Any:
    if isinstance(result, tuple):
        members = [_pack(context, builder, *pair) for pair in zip(kind, result, strict=True)]
        return context.make_tuple(builder, kind, members)
    return (
        result.value if isinstance(result, _Symbol) else context.get_constant(kind, float(result))
    )
