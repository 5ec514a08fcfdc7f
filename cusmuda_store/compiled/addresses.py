"""Named tuples of arrays at a fixed address, where compiled code finds them without the interpreter.

Passing an array from Python costs a tenth of a small LP, and takes the GIL. A tuple is written once, and any thread
can then read it. The record owns nothing: whoever writes one keeps its arrays alive.
"""

from functools import cache
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from cusmuda_store.arrays import Floats, Indices, Ints
from cusmuda_store.compiled.internals import AttributeTemplate

_ITEMS = {Floats: np.float64, Ints: np.int64, Indices: np.uint32}


class Layout:
    """The compiled type of a named tuple. A keyword gives a field's dimensions, if not 1, or its own layout.

    In compiled code, `write(record, value)` fills the first `words` integers of `record`, and returns their address.
    `read(address)` gives the tuple back. Any other type of value fails to compile. `view(address)` stands for a tuple
    that never changes. It reads a field where that is used, and so compiles far quicker than a long tuple.
    """

    def __init__(self, kind: type, **fields: "int | Layout") -> None:
        members = [_member(hint, fields.get(name, 1)) for name, hint in get_type_hints(kind).items()]
        self.type = types.BaseTuple.from_types(members, kind)
        self.words = _words(self.type)
        self.write, self.read, self.view = _write(self.type), _read(self.type), _view(self.type)


class Pointers:
    """Like `Layout`, for a tuple whose arrays compiled code sees as bare pointers, with no length and no slices.

    Their indices need no test for being negative.
    """

    def __init__(self, kind: type) -> None:
        self.view = _view(_pointer_type(kind))

    @staticmethod
    def record(value: Any) -> Ints:
        """`view` takes the address of this array."""
        return np.array(_flattened(value), np.int64)


@cache
def _pointer_type(hint: Any) -> Any:
    if hint in _ITEMS:
        return types.CPointer(from_dtype(np.dtype(_ITEMS[hint])))
    if hint is int:
        return types.int64
    return types.BaseTuple.from_types([_pointer_type(own) for own in get_type_hints(hint).values()], hint)


def _flattened(value: Any) -> list[int]:
    words = []
    for member, kind in zip(value, _pointer_type(value.__class__), strict=True):
        if isinstance(kind, types.CPointer):
            assert from_dtype(member.dtype) == kind.dtype and member.flags.c_contiguous
            words.append(member.ctypes.data)
        else:
            words += [member] if kind == types.int64 else _flattened(member)
    return words


class _ViewType(types.Type):
    def __init__(self, viewed: Any) -> None:
        super().__init__(name=f"{viewed.instance_class.__name__}View")
        self.viewed = viewed

    @property
    def key(self) -> Any:
        return self.viewed


@register_model(_ViewType)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@infer_getattr
class _ViewFields(AttributeTemplate):
    key = _ViewType

    def generic_resolve(self, view: Any, name: str) -> Any:
        member = dict(zip(view.viewed.fields, view.viewed, strict=True)).get(name)
        return _ViewType(member) if isinstance(member, types.BaseTuple) else member


@lower_getattr_generic(_ViewType)
def _field(context: Any, builder: Any, view: Any, address: Any, name: str) -> Any:
    index = view.viewed.fields.index(name)
    member, offset = view.viewed[index], sum(map(_words, view.viewed.types[:index]))
    start = builder.gep(address, [ir.IntType(64)(offset)])
    if isinstance(member, types.BaseTuple):
        return start
    value = builder.load(builder.bitcast(start, context.get_value_type(member).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _view(kind: Any) -> Any:
    def view(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())

        return _ViewType(kind)(types.int64), generate

    return intrinsic(view)


def _member(hint: Any, detail: "int | Layout") -> Any:
    if isinstance(detail, Layout):
        return detail.type
    if hint in (int, float):
        return from_dtype(np.dtype(hint))
    return types.Array(from_dtype(np.dtype(_ITEMS[hint])), detail, "C")


def _words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_words, kind))
    return 5 + 2 * kind.ndim if isinstance(kind, types.Array) else 1


def _write(kind: Any) -> Any:
    def write(_: Any, record: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            assert context.get_abi_sizeof(arguments[1].type) <= 8 * _words(kind)
            start = context.make_array(record)(context, builder, arguments[0]).data
            builder.store(arguments[1], builder.bitcast(start, arguments[1].type.as_pointer()))
            return builder.ptrtoint(start, context.get_value_type(types.int64))

        return (types.int64(record, kind), generate) if value == kind else None

    return intrinsic(write)


def _read(kind: Any) -> Any:
    def read(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(builder.inttoptr(arguments[0], context.get_value_type(kind).as_pointer()))

        return kind(types.int64), generate

    return intrinsic(read)
