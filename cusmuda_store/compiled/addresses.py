"""Named tuples of arrays at a fixed address, where compiled code finds them without the interpreter.

Passing an array from Python costs a tenth of a small LP, and takes the GIL. A tuple is written once, and any thread
can then read it. The record owns nothing: whoever writes one keeps its arrays alive.
"""

from typing import Any, get_type_hints

import numpy as np
from numba import from_dtype, types
from numba.extending import intrinsic

from cusmuda_store.arrays import Floats, Indices, Ints

_ITEMS = {Floats: np.float64, Ints: np.int64, Indices: np.uint32}


class Layout:
    """The compiled type of a named tuple. A keyword gives a field's dimensions, if not 1, or its own layout.

    In compiled code, `write(record, value)` fills the first `words` integers of `record`, and returns their address.
    `read(address)` gives the tuple back. Any other type of value fails to compile.
    """

    def __init__(self, kind: type, **fields: "int | Layout") -> None:
        members = [_member(hint, fields.get(name, 1)) for name, hint in get_type_hints(kind).items()]
        self.type = types.BaseTuple.from_types(members, kind)
        self.words = _words(self.type)
        self.write, self.read = _write(self.type), _read(self.type)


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
