"""A user's table by its named columns, whether it is delimited text, Parquet or in memory."""

import itertools
import os
import unicodedata
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.cells import Formula, as_cell, is_gap, number_in
from cusmuda_store.formats.text.decoding import PathLike, read_bytes, read_start
from cusmuda_store.formats.text.delimited import read_table
from cusmuda_store.formats.text.spreadsheets import from_text_cell
from cusmuda_store.formats.text.workbooks import is_workbook


@dataclass(frozen=True)
class Columns:
    source: str  # begins a message
    labels: Sequence[Hashable]  # the headings as the user has them, and "" where there is none
    cells: Sequence[Any]  # for each column an Arrow array, or a sequence of texts
    place: Callable[[int, int], str]  # where the cell of a row and a column is, to begin a message
    separator: str = ","
    skipped: Sequence[int] = ()  # the lines of titles, units, comments and footers
    index: int = 0  # how many columns at the start are a data frame's index
    given: str | None = None  # the `listing` of the table that this one was made from

    @cached_property
    def names(self) -> list[str]:
        return [from_text_cell(as_cell(label)) for label in self.labels]

    @property
    def rows(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def is_numeric(self, column: int) -> bool:
        """Whether the column is stored as numbers."""
        kind = getattr(self.cells[column], "type", pa.string())
        return any(test(kind) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal))

    def take(self, rows: Ints) -> "Columns":
        cells = [own.take(rows) if isinstance(own, pa.Array) else [own[row] for row in rows] for own in self.cells]
        return replace(self, cells=cells, place=lambda row, column: self.place(int(rows[row]), column))

    def words(self, column: int) -> tuple[list[str], Ints]:
        """A column's distinct texts in the order of their first rows, and each row's place among them."""
        cells = self.cells[column]
        try:
            texts = cells.cast(pa.string()).fill_null("") if isinstance(cells, pa.Array) else pa.array(cells, "string")
        except pa.ArrowException as error:
            raise InputError(f"{self.source}, column {self.names[column]!r}: expected text ({error})") from None
        encoded = texts.dictionary_encode()
        return list(map(from_text_cell, encoded.dictionary.to_pylist())), encoded.indices.to_numpy().astype(np.int64)

    def texts(self, column: int) -> Sequence[str]:
        cells = self.cells[column]
        return list(map(as_cell, cells.to_pylist())) if isinstance(cells, pa.Array) else cells

    def numbers(self, columns: Sequence[int]) -> Floats:
        """These columns, with NaN in the gaps. Their texts must share one decimal mark."""
        texts = {column: self.texts(column) for column in columns if not self.is_numeric(column)}
        mark, values = self._decimal_mark(texts), np.empty((self.rows, len(columns)))
        for place, column in enumerate(columns):
            if column not in texts:
                values[:, place] = self.cells[column].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                continue
            numbers = [number_in(cell, mark) for cell in texts[column]]
            if None in numbers:
                cell, cause = texts[column][row := numbers.index(None)], "is not a number"
                if isinstance(cell, Formula):
                    cause = "is a formula without a saved value; open the workbook in a spreadsheet, and save it"
                raise InputError(f"{self.place(row, column)}: {cell[:40]!r} {cause}")
            values[:, place] = numbers
        return values

    def _decimal_mark(self, texts: Mapping[int, Sequence[str]]) -> str:
        if self.separator != ";" and not any("," in cell for cell in itertools.chain(*texts.values())):
            return "."
        examples: dict[str, tuple[str, str]] = {}  # a place and its cell, for each set of marks that can read one
        for column, cells in texts.items():
            for row, cell in enumerate(cells):
                point, comma = number_in(cell, "."), number_in(cell, ",")
                marks = "." if comma is None else "," if point is None else "either"
                if point != comma and marks not in examples and not is_gap(cell):
                    examples[marks] = self.place(row, column), repr(cell)
        if "." in examples and "," in examples:
            raise InputError(
                f"{examples[','][0]}: {examples[','][1]} has a decimal comma, but {examples['.'][1]} has a decimal "
                f"point ({examples['.'][0].removeprefix(self.source + ', ')}); use one of them throughout"
            )
        if examples.keys() == {"either"}:
            raise InputError(
                f"{examples['either'][0]}: the mark in {examples['either'][1]} may be a decimal mark or a "
                "thousands separator; save the table with commas between cells, decimal points and no grouping"
            )
        return "," if "," in examples else "."

    def whole_numbers(self, column: int, least: int) -> Ints:
        values = self.numbers([column])[:, 0]
        for row in np.flatnonzero(~((values >= least) & (values < 2**31) & (values == np.round(values))))[:1]:
            found = "an empty cell" if np.isnan(values[row]) else f"{values[row]:g}"
            raise InputError(f"{self.place(row, column)}: expected a whole number from {least} up, not {found}")
        return values.astype(np.int64)

    def find(self, *names: str, taken: Collection[int | None] = ()) -> int | None:
        """The column with one of these names. Letter case and spacing count only where they must."""
        for spell in (str, loosely):
            for name in names:
                found = [k for k, own in enumerate(self.names) if spell(own) == spell(name) and k not in taken]
                if len(found) > 1:
                    raise InputError(f"{self.source}: {len(found)} columns are named {name!r}")
                if found:
                    return found[0]
        return None

    def listing(self) -> str:
        """What the columns are, to end a message."""
        if self.given or not any(self.names):
            return self.given or "it has no header row"
        return "its columns are " + ", ".join(map(repr, self.names[:12])) + (", ..." if len(self.names) > 12 else "")


def loosely(name: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


def read_columns(source: Any, headings: Collection[str] = ("stage", "node")) -> Columns:
    """From a file, whose content tells its format, or from memory. One of the `headings` marks a file's header."""
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, "the table")
    if not is_workbook(source) and read_start(source, 4).startswith("PAR1"):
        return _in_memory(_parquet(source), os.fspath(source))
    table = read_table(source, headings)
    cells = list(zip(*table.rows, strict=True))
    return Columns(os.fspath(table.path), table.header, cells, table.place, table.separator, table.skipped)


def _parquet(path: PathLike) -> pa.Table:
    try:
        return pq.ParquetFile(pa.BufferReader(read_bytes(path))).read()
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet data are damaged or cut short ({error})") from None


def _in_memory(table: Any, source: str) -> Columns:
    try:
        pairs = _labelled_columns(table)
        labels, cells = [label for label, _ in pairs], [_cells(values) for _, values in pairs]
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"expected a file, a data frame, an array, or a dict of columns ({error})") from None
    if len(set(map(len, cells))) > 1:
        raise InputError(f"{source}: the columns must have the same length; mark what is missing as NaN")
    index = len(labels) - (table.shape[1] if table.ndim > 1 else 1) if hasattr(table, "reset_index") else 0
    return Columns(
        source, labels, cells, lambda row, k: f"{source}, row {row + 1}, column {labels[k] or k!r}", index=index
    )


def _labelled_columns(table: Any) -> list[tuple[Any, Any]]:
    """A data frame's index holds labels too, unless it only numbers the rows."""
    if isinstance(table, Mapping):
        return list(table.items())
    if hasattr(table, "reset_index"):
        index, is_series = table.index, table.ndim == 1
        levels = [(name or "", index.get_level_values(k)) for k, name in enumerate(index.names)]
        if index.names == [None] and index.tolist() == list(range(len(index))):
            levels = []
        if not is_series and table.columns.nlevels == 2 and len(table.columns.unique(0)) == 1:
            table = table.droplevel(0, axis=1)  # a pivot names its one variable above the headings
        return [*levels, *([("" if table.name is None else table.name, table)] if is_series else table.items())]
    if hasattr(table, "__arrow_c_stream__") or isinstance(table, pa.Table):
        table = pa.table(table)
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        return sorted(zip(names, table.columns, strict=True), key=lambda pair: bool(pair[0]))
    array = np.array(table, float)
    if array.ndim not in (1, 2):
        raise ValueError(f"it has the shape {array.shape}")
    return [("", column) for column in array.reshape(len(array), -1).T]


def _cells(values: Any) -> Any:
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if str(getattr(values, "dtype", "")).startswith("period"):
            values = np.array([period.start_time.to_datetime64() for period in values])
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError):  # numbers among texts
            return [as_cell(value) for value in values]
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    if pa.types.is_boolean(values.type):
        return values.cast(pa.int8())
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
