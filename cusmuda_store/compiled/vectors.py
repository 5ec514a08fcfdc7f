"""Packs of eight doubles, for compiled code. LLVM maps them to the vector registers of any processor.

A tableau's rows are so short that the set-up and remainder of an automatically vectorised loop cost more than
its body. Rows are therefore padded to whole packs. Packs support + - * / and the functions below.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from cusmuda_store.arrays import Floats

VECTOR_SIZE = 8
_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR_SIZE)


def padded(size: int) -> int:
    """The least multiple of the pack size that holds `size` numbers."""
    return -(-size // VECTOR_SIZE) * VECTOR_SIZE


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no pack straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + VECTOR_SIZE)
    start = -buffer.ctypes.data % (8 * VECTOR_SIZE) // 8
    return buffer[start : start + size].reshape(shape)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_pack = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: list[Any], *flags: str) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{VECTOR_SIZE}f64")
    return builder.call(function, arguments, fastmath=flags)


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), VECTOR_SIZE), None))


def _on_packs(result: Any, emit: Callable[..., Any]) -> Any:
    """A compiled function of packs. A plain number among its arguments counts as a pack of that number."""

    def signature_and_code(kinds: tuple[Any, ...]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(value if value.type == _VECTOR else _splat(builder, value) for value in values))

        return result(*(kind if kind == _pack else types.float64 for kind in kinds)), generate

    by_arity: dict[int, Callable[..., Any]] = {
        1: lambda _, a: signature_and_code((a,)),
        2: lambda _, a, b: signature_and_code((a, b)),
        3: lambda _, a, b, c: signature_and_code((a, b, c)),
        4: lambda _, a, b, c, d: signature_and_code((a, b, c, d)),
    }
    return intrinsic(by_arity[emit.__code__.co_argcount - 1])


@intrinsic
def _load(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _pack(array, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, start: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _pack), generate


load: Any = _load
"""load(array, start): eight numbers of a contiguous array of any shape, from its flat position `start`."""
store: Any = _store
"""store(array, start, pack)"""
repeat = _on_packs(_pack, lambda _, a: a)
count_from = _on_packs(_pack, lambda ir_, a: ir_.fadd(a, ir.Constant(_VECTOR, [float(i) for i in range(VECTOR_SIZE)])))
multiply_add = _on_packs(_pack, lambda ir_, a, b, c: _call(ir_, "fmuladd", _VECTOR, [a, b, c]))
absolute = _on_packs(_pack, lambda ir_, a: _call(ir_, "fabs", _VECTOR, [a]))
larger = _on_packs(_pack, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))
if_above = _on_packs(_pack, lambda ir_, a, b, then, other: ir_.select(ir_.fcmp_ordered(">", a, b), then, other))
"""if_above(a, b, then, other): `then` where a > b, and `other` elsewhere."""
total = _on_packs(
    types.float64,
    lambda ir_, a: _call(ir_, "vector.reduce.fadd", ir.DoubleType(), [ir.DoubleType()(-0.0), a], "reassoc"),
)
largest = _on_packs(types.float64, lambda ir_, a: _call(ir_, "vector.reduce.fmax", ir.DoubleType(), [a], "nnan", "nsz"))
least = _on_packs(types.float64, lambda ir_, a: _call(ir_, "vector.reduce.fmin", ir.DoubleType(), [a], "nnan", "nsz"))


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    apply = _on_packs(_pack, lambda ir_, a, b: getattr(ir_, instruction)(a, b))

    @overload(symbol, inline="always")
    def _(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if _pack in (a, b) else None


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define_operator(_symbol, _instruction)
