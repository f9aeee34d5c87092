"""A SIMD type for compiled code: eight floats, called lanes, held in vector registers.

The compiler vectorises long loops by itself, but not the rows of a 6×6 block. On a processor with
narrower registers, LLVM splits each operation. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

Lanes = Any  # for annotations; the type exists only in compiled code

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(start, vector.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _INDICES(None))


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Eight consecutive entries of a contiguous array of single or double precision."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, array, *arguments), align=4)
        return values if values.type == _VECTOR else builder.fpext(values, _VECTOR)

    return _LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, at: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def repeat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda _, builder, __, arguments: _repeat(builder, arguments[0])


@intrinsic
def only(_: Any, values: Any, first: Any, count: Any) -> Any:
    """``values`` with zero in all but ``count`` lanes from ``first`` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lane = builder.sub(_INDICES(list(range(LANES))), _repeat(builder, arguments[1]))
        inside = builder.icmp_unsigned("<", lane, _repeat(builder, arguments[2]))
        return builder.select(inside, arguments[0], _VECTOR(None))

    return _LANES(_LANES, types.int32, types.int32), build


@intrinsic
def lane(_: Any, values: Any, index: Any) -> Any:
    signature = types.float64(_LANES, types.int32)
    return signature, lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for gap in (4, 2, 1):
            swap = _INDICES([index ^ gap for index in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, swap))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_LANES), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda a, b: _LANES if a == b == _LANES else None

    @lower_builtin(operation, _LANES, _LANES)
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=_FUSED)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
