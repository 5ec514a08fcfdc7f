"""Results as pandas objects, with dates, units and the labels of indexed variables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.model.building.labels import Labels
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


def label_index(names: Sequence[str], by_snapshot: bool = False) -> Any:
    """The labels of one variable's entries. Whole numbers come back as numbers, and dated snapshots as dates."""
    pandas, labels = require("pandas"), [split_name(name)[1] or (name,) for name in names]
    axes: list[Any] = [
        list(map(int, axis)) if all(re.fullmatch("0|-?[1-9][0-9]*", label) for label in axis) else list(axis)
        for axis in zip(*labels, strict=False)
    ]
    if by_snapshot:
        is_dated = all(re.fullmatch(r"\d{4}-\d\d-\d\d [\d:.]+", str(label)) for label in axes[0])
        axes[0] = pandas.Index(pandas.to_datetime(axes[0], format="ISO8601") if is_dated else axes[0], name="snapshot")
    return pandas.Index(axes[0]) if len(axes) == 1 else pandas.MultiIndex.from_arrays(axes)


def labelled(values: Mapping[str, float], name: str, labels: Labels) -> Any:
    """A number, a Series for one index, or a data frame for two."""
    if (entries := entries_of(name, values)) == [name]:
        return values[name]
    index = label_index(entries, name in labels.by_snapshot)
    series = require("pandas").Series([values[entry] for entry in entries], index, name=name)
    return with_unit(series.unstack(sort=False) if index.nlevels == 2 else series, labels.unit_of(name))


def simulated_frame(rows: Any, name: str, entries: list[str], labels: Labels) -> Any:
    """`rows` have a path, a stage, the name of an entry and its value."""
    if entries == [name]:
        return with_dates(rows.pivot(index="path", columns="stage", values="value"), labels)
    if name not in labels.by_snapshot:
        frame = rows.pivot(index=["path", "stage"], columns="name", values="value").reindex(columns=entries)
        return with_dates(frame.set_axis(label_index(entries), axis="columns"), labels)
    pandas, index = require("pandas"), label_index(entries, by_snapshot=True)
    keys = index[pandas.Index(entries).get_indexer(rows["name"])].to_frame(index=False)
    components = list(keys.columns[1:])
    table = keys.assign(path=rows["path"], value=rows["value"])
    if not components:
        return table.pivot(index="path", columns="snapshot", values="value")
    frame = table.pivot(index=["path", "snapshot"], columns=components, values="value")
    return frame.reindex(columns=index.droplevel(0).unique())


def with_dates(frame: Any, labels: Labels) -> Any:
    """Dates take the place of the stages' numbers, in the rows or the columns, if all those stages have one."""
    pandas = require("pandas")
    for side, axis in enumerate(frame.axes):
        if "stage" in axis.names:
            dates = [labels.date_of(stage) for stage in axis.get_level_values("stage").tolist()]
            if dates and all(dates):
                levels = [axis.get_level_values(level) for level in range(axis.nlevels)]
                levels[axis.names.index("stage")] = pandas.Index(dates, name="date")
                frame = frame.set_axis(pandas.MultiIndex.from_arrays(levels) if levels[1:] else levels[0], axis=side)
    return frame


def with_unit(frame: Any, unit: str | None) -> Any:
    frame.attrs |= {"unit": unit} if unit else {}
    return frame


def unit_of_kind(labels: Labels, name: str, kind: str) -> str | None:
    """`kind` is as in the view `simulation_values`."""
    if kind == "marginal_value":
        return labels.marginal_unit_of(name)
    return labels.cost_unit if kind == "cost" else labels.unit_of(name)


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
