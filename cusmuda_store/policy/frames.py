"""Results as pandas objects, with the labels of indexed variables taken out of their names again."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.model.names import indexed_names, split_name
from cusmuda_store.optional import require

_ROW = '<tr><th style="text-align:left; white-space:nowrap">{}</th><td style="text-align:left">{}</td></tr>'


def entries_of(name: str, names: Iterable[str]) -> list[str]:
    """The name itself, or the entries of the indexed variable that it names."""
    names = list(dict.fromkeys(names))
    if found := [name] if name in names else [each for each in names if split_name(each)[0] == name]:
        return found
    bases = dict.fromkeys(split_name(each)[0] for each in names)
    raise InputError(f"nothing is named {name!r}; the names are {listing([*map(repr, bases)]) or 'none'}")


def label_index(names: Sequence[str]) -> Any:
    """The labels of one variable's entries. Whole numbers come back as numbers."""
    pandas, labels = require("pandas"), [split_name(name)[1] or (name,) for name in names]
    axes = [
        list(map(int, axis)) if all(re.fullmatch("0|-?[1-9][0-9]*", label) for label in axis) else list(axis)
        for axis in zip(*labels, strict=False)
    ]
    return pandas.Index(axes[0]) if len(axes) == 1 else pandas.MultiIndex.from_arrays(axes)


def labelled(values: Mapping[str, float], name: str) -> Any:
    """A number, a Series for one index, or a data frame for two."""
    if (entries := entries_of(name, values)) == [name]:
        return values[name]
    series = require("pandas").Series([values[entry] for entry in entries], label_index(entries), name=name)
    return series.unstack(sort=False) if series.index.nlevels == 2 else series


def flattened(given: Any) -> Any:
    """Values by name, with a Series, data frame or dict for an indexed variable spread over its entries' names."""
    if not isinstance(given, Mapping):
        return given
    flat: dict[str, Any] = {}
    for name, value in given.items():
        value = value.stack() if getattr(value, "ndim", 0) == 2 and hasattr(value, "stack") else value
        if hasattr(value, "items") or isinstance(value, list) or getattr(value, "ndim", 0) == 1:
            pairs = dict(value.items() if hasattr(value, "items") else enumerate(value))
            flat.update(zip(indexed_names(name, [list(pairs)]), pairs.values(), strict=True))
        else:
            flat[name] = value
    return flat


def pairs_html(pairs: Iterable[tuple[str, str]]) -> str:
    return f"<table>{''.join(_ROW.format(escape(label), escape(text)) for label, text in pairs)}</table>"
