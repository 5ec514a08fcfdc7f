"""Names for the entries of indexed variables, and for what a reader or builder adds to a user's model."""

import itertools
import re
from collections.abc import Container, Iterable, Sequence

_LABEL = re.compile(r"((?:[^,\\]|\\.?)*),", re.DOTALL)


def indexed_names(name: str, axes: Sequence[Iterable[object]]) -> list[str]:
    """A name for each combination of the axes' labels. The last axis changes fastest, and a tuple is several labels.

    >>> indexed_names("flow", [["north", "south"], [(1, 2)]])
    ['flow[north,1,2]', 'flow[south,1,2]']
    """
    if not axes:
        return [name]
    spelt = [list(map(str if isinstance(axis, range) else _spelled, axis)) for axis in axes]
    labels = spelt[0] if len(spelt) == 1 else map(",".join, itertools.product(*spelt))
    return [f"{name}[{each}]" for each in labels]


def split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """The name that a variable was declared with, and its labels as text.

    >>> split_name("flow[north,1]"), split_name("spill")
    (('flow', ('north', '1')), ('spill', ()))
    """
    base, bracket, labels = name.partition("[")
    if not (base and bracket and labels.endswith("]")):
        return name, ()
    return base, tuple(re.sub(r"\\([,\\])", r"\1", label) for label in _LABEL.findall(labels[:-1] + ","))


def _spelled(label: object) -> str:
    if isinstance(label, tuple):
        return ",".join(map(_spelled, label))
    return str(label).replace("\\", "\\\\").replace(",", "\\,")


def unused_name(wanted: str, *taken: Container[str]) -> str:
    """`wanted`, with a number if it is taken."""
    name, number = wanted, 1
    while any(name in names for names in taken):
        number += 1
        name = f"{wanted}_{number}"
    return name


def take_name(name: str, taken: set[str]) -> str:
    """`name`, with underscores added until it is free. It is then added to `taken`."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name
