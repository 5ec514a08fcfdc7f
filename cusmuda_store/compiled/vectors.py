"""Vectors of doubles for compiled code, which LLVM maps to the vector registers of any processor.

Our loops are so short that the set-up and remainder of an automatically vectorised one would cost more than its body.
Arrays are therefore padded to whole vectors, and nothing checks bounds. There are two sizes: eight numbers suit the
rows of a tableau, and wide vectors of 32 suit long scans of cuts.

Vectors support + - * / and the functions below, in strict IEEE arithmetic but for `multiply_add` and `total`. A plain
number beside a vector stands for a vector of that number. A *mask* is an integer whose bit j speaks of element j.
"""

import math
import operator
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import boolean, float64, int32, int64, types
from numba.extending import intrinsic, models, overload, register_model

from cusmuda_store.arrays import Floats

VECTOR_SIZE, WIDE_SIZE = 8, 32
Vector: TypeAlias = Any
_BIT, _INT32 = ir.IntType(1), ir.IntType(32)


def padded(size: int) -> int:
    """The least multiple of the vector size that holds `size` numbers."""
    return -(-size // VECTOR_SIZE) * VECTOR_SIZE


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + VECTOR_SIZE)
    start = -buffer.ctypes.data % (8 * VECTOR_SIZE) // 8
    return buffer[start : start + size].reshape(shape)


class _VectorType(types.Type):
    def __init__(self, size: int) -> None:
        super().__init__(name=f"Vector{size}")
        self.size = size


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.size))


_NARROW, _WIDE = _VectorType(VECTOR_SIZE), _VectorType(WIDE_SIZE)


def instruction(signature: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    """A compiled function whose code is `emit(builder, *arguments)`, where an array is the address of its data.

    `signature(typing_context, *argument_types)` gives its numba signature.
    """

    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        arguments = (
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(typed.args, values, strict=True)
        )
        return emit(builder, *arguments)

    return intrinsic(wraps(signature)(lambda *kinds: (signature(*kinds), generate)))


def _broadcast(builder: Any, value: Any, size: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, size)(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, size)(None))


def _elementwise(emit: Callable[..., Any], result: Any = None, default: _VectorType = _NARROW) -> Any:
    """A function of vectors of one size, which is `default` if all its arguments are plain numbers."""

    def signature(*kinds: Any) -> Any:
        vector = next((kind for kind in kinds if isinstance(kind, _VectorType)), default)
        return (result or vector)(*(kind if kind == vector else float64 for kind in kinds))

    def broadcast_and_emit(builder: Any, *values: Any) -> Any:
        size = next((value.type.count for value in values if isinstance(value.type, ir.VectorType)), default.size)
        return emit(builder, *(_broadcast(builder, value, size) for value in values))

    by_arity: dict[int, Callable[..., Any]] = {  # numba reads the number of arguments off the function
        1: lambda _, a: signature(a),
        2: lambda _, a, b: signature(a, b),
        3: lambda _, a, b, c: signature(a, b, c),
        4: lambda _, a, b, c, d: signature(a, b, c, d),
    }
    return instruction(by_arity[emit.__code__.co_argcount - 1], broadcast_and_emit)


def _llvm(builder: Any, name: str, arguments: list[Any], *flags: str) -> Any:
    vector = arguments[-1].type
    kind = ir.FunctionType(vector.element if "reduce" in name else vector, [value.type for value in arguments])
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{vector.count}f64", fnty=kind)
    return builder.call(function, arguments, fastmath=flags)


def _address(builder: Any, data: Any, start: Any, size: int) -> Any:
    return builder.bitcast(builder.gep(data, [start]), ir.VectorType(data.type.pointee, size).as_pointer())


def _loader(vector: _VectorType) -> Any:
    return instruction(
        lambda _, array, start: vector(array, int64),
        lambda code, data, start: code.load(_address(code, data, start, vector.size), align=8),
    )


def _store(builder: Any, data: Any, start: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, data, start, vector.type.count), align=8)


def _mask(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), ir.IntType(64))


def _any_bit(builder: Any, vector: Any) -> Any:
    words = builder.bitcast(vector, ir.VectorType(ir.IntType(64), vector.type.count))
    kind = ir.FunctionType(words.type.element, [words.type])
    union = builder.call(
        builder.module.declare_intrinsic(f"llvm.vector.reduce.or.v{words.type.count}i64", fnty=kind), [words]
    )
    return builder.icmp_unsigned("!=", union, union.type(0))


def _low_bits(builder: Any, count: Any) -> Any:
    one, most = count.type(1), count.type(WIDE_SIZE)
    return builder.sub(builder.shl(one, builder.select(builder.icmp_signed("<", count, most), count, most)), one)


def _add_where(builder: Any, data: Any, start: Any, mask: Any, change: Any, watched: Any) -> Any:
    flags = builder.bitcast(builder.trunc(mask, ir.IntType(WIDE_SIZE)), ir.VectorType(_BIT, WIDE_SIZE))
    before = builder.load(address := _address(builder, data, start, WIDE_SIZE), align=4)
    after = builder.select(flags, builder.add(before, _broadcast(builder, change, WIDE_SIZE)), before)
    builder.store(after, address, align=4)
    return builder.and_(mask, _mask(builder, builder.icmp_signed("==", after, _broadcast(builder, watched, WIDE_SIZE))))


load, load_wide = _loader(_NARROW), _loader(_WIDE)
"""load(array, start) reads from the flat position `start` of a contiguous array of any shape."""
store = instruction(lambda _, array, start, vector: types.void(array, int64, vector), _store)
element = instruction(lambda _, vector, index: float64(vector, int64), ir.IRBuilder.extract_element)
repeat, repeat_wide = _elementwise(lambda _, a: a), _elementwise(lambda _, a: a, default=_WIDE)
count_from = _elementwise(lambda code, a: code.fadd(a, a.type([float(j) for j in range(a.type.count)])))
multiply_add = _elementwise(lambda code, a, b, c: _llvm(code, "fmuladd", [a, b, c]))
absolute = _elementwise(lambda code, a: _llvm(code, "fabs", [a]))
larger = _elementwise(lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
if_above = _elementwise(lambda code, a, b, then, other: code.select(code.fcmp_ordered(">", a, b), then, other))
"""if_above(a, b, then, other) is `then` where a > b, and `other` elsewhere."""
total = _elementwise(lambda code, a: _llvm(code, "vector.reduce.fadd", [a.type.element(-0.0), a], "reassoc"), float64)
largest = _elementwise(lambda code, a: _llvm(code, "vector.reduce.fmax", [a], "nnan", "nsz"), float64)
least = _elementwise(lambda code, a: _llvm(code, "vector.reduce.fmin", [a], "nnan", "nsz"), float64)

above = _elementwise(lambda code, a, b: _mask(code, code.fcmp_ordered(">", a, b)), int64)
"""The mask of a > b."""
any_bit = _elementwise(_any_bit, boolean)
"""Whether some number is other than +0, which is quicker to tell than which ones are."""
at_least = _elementwise(lambda code, a, b: _mask(code, code.fcmp_ordered(">=", a, b)), int64)
low_bits = instruction(lambda _, count: int64(int64), _low_bits)
"""The mask of a wide vector's first `count` elements, for any count >= 0."""
lowest_bit = instruction(lambda _, mask: int64(int64), lambda code, mask: code.cttz(mask, _BIT(0)))
"""The position of the lowest set bit. `mask &= mask - 1` then clears it."""
highest_bit = instruction(
    lambda _, mask: int64(int64), lambda code, mask: code.xor(code.ctlz(mask, _BIT(1)), mask.type(63))
)
"""The position of the highest set bit of a mask that is not 0."""
count_bits = instruction(lambda _, mask: int64(int64), ir.IRBuilder.ctpop)
add_where = instruction(
    lambda _, counts, start, mask, change, to: int64(counts, int64, int64, int32, int32), _add_where
)
"""Add `change` to the int32 counts[start + j] in the mask, and return the mask of those that then equal `to`.

It writes all 32 counts back, so they must lie within the array.
"""


def _define_operator(symbol: Callable[..., Any], name: str) -> None:
    apply = _elementwise(lambda code, a, b: getattr(code, name)(a, b))

    @overload(symbol, inline="always")
    def _(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if {a, b} & {_NARROW, _WIDE} else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
