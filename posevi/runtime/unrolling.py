"""Arithmetic on tuples of any length, compiled to straight-line code.

Numba cannot build a tuple in a loop, so it cannot compile linear algebra that is written for any
dimension. Here the Python function is run once at compile time on symbolic numbers, and each
operation that it performs on them becomes one machine instruction.
"""

import functools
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

    @functools.cache
    def result_type(*kinds: Any) -> Any:
        return _type_of(function(*(_symbols(None, None, kind, None) for kind in kinds)))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(signature.args, values, strict=True)
        result = function(*(_symbols(context, builder, *argument) for argument in arguments))
        return _pack(context, builder, signature.return_type, result)

    vars(result_type)["__signature__"] = inspect.signature(function)
    type_callable(function)(lambda context: result_type)
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(emit)
    return function


class _Symbol:
    """A number in the code being generated. Without a builder, it only stands for its type."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.kind, self.value = context, builder, kind, value

    def _emit(self, instruction: str, *operands: Any) -> "_Symbol":
        """As in Numba, a result has single precision only if all its operands have."""
        single = all(_type_of(operand) == numba.float32 for operand in operands)
        kind, value = numba.float32 if single else numba.float64, None
        if self.builder:
            values = (_pack(self.context, self.builder, kind, operand) for operand in operands)
            value = getattr(self.builder, instruction)(*values)
        return _Symbol(self.context, self.builder, kind, value)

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
        return _Symbol(context, builder, kind, value)
    members = [
        _symbols(context, builder, member, builder and builder.extract_value(value, index))
        for index, member in enumerate(kind)
    ]
    return getattr(getattr(kind, "instance_class", None), "_make", tuple)(members)


def _type_of(result: Any) -> Any:
    if isinstance(result, tuple):
        return numba.types.BaseTuple.from_types([*map(_type_of, result)], type(result))
    return result.kind if isinstance(result, _Symbol) else numba.float64


def _pack(context: Any, builder: Any, kind: Any, result: Any) -> Any:
    """The value of the Numba type ``kind`` that a result stands for."""
    if isinstance(result, tuple):
        members = [_pack(context, builder, *pair) for pair in zip(kind, result, strict=True)]
        return context.make_tuple(builder, kind, members)
    if isinstance(result, _Symbol):
        return context.cast(builder, result.value, result.kind, kind)
    return context.get_constant(kind, float(result))
