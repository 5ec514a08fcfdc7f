"""Arithmetic on 32 doubles at once, for compiled code. LLVM maps it to the vector registers of any processor.

Each lane follows strict IEEE rules. A comparison gives a word whose bit j is the answer of lane j. Spelling the vectors
out keeps heights in registers, and compiles several times faster than loops that LLVM must vectorise itself.

Nothing checks bounds, and `load` always reads 32 numbers: its array needs as many spare ones behind its end.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import float64, int64, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from cusmuda_store.selection.layout import LANES

Lanes: TypeAlias = Any

_DOUBLES, _COUNTS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_lanes = _LanesType("Lanes")


def _code(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, arguments: build(builder, *arguments)


def _array_code(vector: Any, build: Callable[..., Any]) -> Callable[..., Any]:
    """Like `_code`, with the first three arguments turned into the address of a vector at array[row, start]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        address = cgutils.get_item_pointer(context, builder, signature.args[0], array, arguments[1:3])
        return build(builder, builder.bitcast(address, vector.as_pointer()), *arguments[3:])

    return generate


def _spread(builder: Any, value: Any) -> Any:
    undefined = ir.VectorType(value.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(undefined, value, cgutils.int32_t(0)), undefined, _COUNTS(None)
    )


def _word(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def load(typing: Any, array: Any, row: Any, start: Any) -> Any:
    """array[row, start : start + 32]"""
    return _lanes(array, int64, int64), _array_code(_DOUBLES, lambda builder, at: builder.load(at, align=8))


@intrinsic
def store(typing: Any, array: Any, row: Any, start: Any, values: Any) -> Any:
    """array[row, start : start + 32] = values, which it returns."""

    def build(builder: Any, at: Any, values: Any) -> Any:
        builder.store(values, at, align=8)
        return values

    return _lanes(array, int64, int64, _lanes), _array_code(_DOUBLES, build)


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _lanes(float64), _code(_spread)


@intrinsic
def lane(typing: Any, values: Any, j: Any) -> Any:
    """values[j]"""
    return float64(_lanes, int64), _code(ir.IRBuilder.extract_element)


@intrinsic
def plus(typing: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), _code(ir.IRBuilder.fadd)


@intrinsic
def times(typing: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), _code(ir.IRBuilder.fmul)


@intrinsic
def distance(typing: Any, a: Any, b: Any) -> Any:
    """|a - b|"""

    def build(builder: Any, a: Any, b: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        absolute = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
        return builder.call(absolute, [builder.fsub(a, b)])

    return _lanes(_lanes, _lanes), _code(build)


@intrinsic
def above(typing: Any, a: Any, b: Any) -> Any:
    """The word of a > b."""
    return int64(_lanes, _lanes), _code(lambda builder, a, b: _word(builder, builder.fcmp_ordered(">", a, b)))


@intrinsic
def at_least(typing: Any, a: Any, b: Any) -> Any:
    """The word of a >= b."""
    return int64(_lanes, _lanes), _code(lambda builder, a, b: _word(builder, builder.fcmp_ordered(">=", a, b)))


@intrinsic
def add_where(typing: Any, counts: Any, row: Any, start: Any, word: Any, change: Any, watched: Any) -> Any:
    """Add `change` to the int32 counts[row, start + j] for the bits j of a word; return those that are then `watched`.

    It writes all 32 counts back, so they must lie within the row.
    """

    def build(builder: Any, at: Any, word: Any, change: Any, watched: Any) -> Any:
        flags = builder.bitcast(builder.trunc(word, ir.IntType(LANES)), ir.VectorType(cgutils.bool_t, LANES))
        before = builder.load(at, align=4)
        after = builder.select(flags, builder.add(before, _spread(builder, change)), before)
        builder.store(after, at, align=4)
        return builder.and_(word, _word(builder, builder.icmp_signed("==", after, _spread(builder, watched))))

    return int64(counts, int64, int64, int64, types.int32, types.int32), _array_code(_COUNTS, build)


@intrinsic
def first_lanes(typing: Any, n: Any) -> Any:
    """The word of j < n, for any n >= 0."""

    def build(builder: Any, n: Any) -> Any:
        width = builder.select(builder.icmp_signed("<", n, n.type(LANES)), n, n.type(LANES))
        return builder.sub(builder.shl(n.type(1), width), n.type(1))

    return int64(int64), _code(build)


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The position of the lowest set bit. `word &= word - 1` then clears it."""
    return int64(int64), _code(lambda builder, word: builder.cttz(word, cgutils.false_bit))


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    return int64(int64), _code(ir.IRBuilder.ctpop)
