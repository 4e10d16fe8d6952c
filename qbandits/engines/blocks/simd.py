"""Short vectors of floats for Numba kernels.

Numba vectorises only long, simple loops, and a gate's inner loops are neither. These operations
are LLVM's own, so they become whichever vector instructions the machine has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, register_model

from qbandits._base.checks import Floats

_CACHE_LINE = 64
Typed = tuple[Any, Callable[..., Any]]  # a signature, and the function that writes its code


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


def _vector(count: int) -> Any:
    return ir.VectorType(ir.DoubleType(), count)


register_model(_Lanes)(lambda owner, kind: models.PrimitiveModel(owner, kind, _vector(kind.count)))


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(size + _CACHE_LINE // 8)
    start = -room.ctypes.data % _CACHE_LINE // 8
    return room[start : start + size]


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [index]), _vector(count).as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, indices)


def _load(_: Any, array: Any, start: Any, count: Any) -> Typed | None:
    """array[start : start + count], for a constant `count`."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, count.literal_value)
        return builder.load(address, align=8)

    return _Lanes(count.literal_value)(array, start, count), write


def _store(_: Any, array: Any, start: Any, lanes: Any) -> Typed:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, lanes.count)
        builder.store(arguments[2], address, align=8)

    return types.void(array, start, lanes), write


def _repeated(_: Any, value: Any, count: Any) -> Typed | None:
    """`value` in each of a constant `count` of lanes."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.insert_element(_vector(1)(None), arguments[0], ir.IntType(32)(0))
        return _shuffled(builder, one, [0] * count.literal_value)

    return _Lanes(count.literal_value)(types.float64, count), write


def _times(_: Any, left: Any, right: Any) -> Typed:
    return left(left, right), lambda context, builder, signature, pair: builder.fmul(*pair)


def _negated(_: Any, lanes: Any) -> Typed:
    return lanes(lanes), lambda context, builder, signature, one: builder.fneg(*one)


def _multiply_add(_: Any, left: Any, right: Any, total: Any) -> Typed:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _vector(total.count)
        kind, name = ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{total.count}f64"
        return builder.call(get_or_insert_function(builder.module, kind, name), arguments)

    return total(left, right, total), write


def _exchanged(_: Any, lanes: Any, mask: Any) -> Typed:
    """Lane i takes the value of lane i XOR `mask`. Higher bits of `mask` are ignored."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, bits = arguments
        for bit in (1 << place for place in range(lanes.count.bit_length() - 1)):
            is_set = builder.icmp_signed("!=", builder.and_(bits, bits.type(bit)), bits.type(0))
            swapped = _shuffled(builder, vector, [lane ^ bit for lane in range(lanes.count)])
            vector = builder.select(is_set, swapped, vector)
        return vector

    return lanes(lanes, types.int64), write


def _parity(_: Any, bits: Any) -> Typed:
    def write(context: Any, builder: Any, signature: Any, one: Any) -> Any:
        return builder.and_(builder.ctpop(one[0]), one[0].type(1))

    return types.int64(types.int64), write


def _trailing_zeros(_: Any, bits: Any) -> Typed:
    def write(context: Any, builder: Any, signature: Any, one: Any) -> Any:
        return builder.cttz(one[0], ir.IntType(1)(0))

    return types.int64(types.int64), write


load, store, repeated, times, negated, multiply_add, exchanged = (
    intrinsic(prefer_literal=True)(operation)
    for operation in (_load, _store, _repeated, _times, _negated, _multiply_add, _exchanged)
)
parity, trailing_zeros = intrinsic(_parity), intrinsic(_trailing_zeros)
