"""A user's table by its named columns, whether it is delimited text, Parquet or in memory."""

import os
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import PathLike, read_bytes, read_start
from cusmuda_store.formats.text.delimited import Table, read_table
from cusmuda_store.formats.text.spreadsheets import from_text_cell
from cusmuda_store.formats.text.workbooks import is_workbook


class Columns(ABC):
    source: str  # begins a message
    names: Sequence[str]
    rows: int

    @abstractmethod
    def place(self, row: int, column: int) -> str:
        """Where a cell is, to begin a message."""

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> Floats:
        """These columns, with NaN in the gaps."""

    @abstractmethod
    def _texts(self, column: int) -> pa.Array: ...

    def words(self, column: int) -> tuple[list[str], Ints]:
        """A column's distinct texts in the order of their first rows, and each row's place among them."""
        encoded = self._texts(column).dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)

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
        if not any(self.names):
            return "it has no header row"
        return "its columns are " + ", ".join(map(repr, self.names[:12])) + (", ..." if len(self.names) > 12 else "")


def loosely(name: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


def read_columns(path: PathLike) -> Columns:
    """The content tells the format, not the name."""
    if is_workbook(path) or not read_start(path, 4).startswith("PAR1"):
        return _Delimited(read_table(path, headings=("stage", "node", "path", "scenario", "year", "month")))
    try:
        return _Arrow(pq.ParquetFile(pa.BufferReader(read_bytes(path))).read(), os.fspath(path))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet data are damaged or cut short ({error})") from None


def columns_of(table: Any) -> Columns:
    """From an Arrow table, a data frame or a dict of columns."""
    try:
        if hasattr(table, "reset_index") and not hasattr(table, "columns"):
            table = table.to_frame()
        if hasattr(table, "reset_index"):  # a data frame's index holds its stages, paths or labels
            default = type(table.index).__name__ == "RangeIndex" and table.index.name is None and table.index.start == 0
            table = table.reset_index(drop=default).rename(columns=str)
        return _Arrow(pa.table(table), "the table")
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"expected a file, an Arrow table, a data frame or a dict of columns ({error})") from None


class _Delimited(Columns):
    def __init__(self, table: Table) -> None:
        self._table, self.source, self.rows = table, os.fspath(table.path), len(table.rows)
        self.names = [from_text_cell(name) for name in table.header]

    def place(self, row: int, column: int) -> str:
        return self._table.place(row, column)

    def numbers(self, columns: Sequence[int]) -> Floats:
        return self._table.numbers(columns)

    def _texts(self, column: int) -> pa.Array:
        return pa.array([from_text_cell(cells[column]) for cells in self._table.rows], pa.string())


class _Arrow(Columns):
    def __init__(self, table: pa.Table, source: str) -> None:
        self._table, self.source, self.names, self.rows = table, source, table.column_names, len(table)

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, row {row + 1}, column {self.names[column]!r}"

    def numbers(self, columns: Sequence[int]) -> Floats:
        values = np.empty((self.rows, len(columns)))
        for place, column in enumerate(columns):
            values[:, place] = self._cast(column, pa.float64(), "numbers").to_numpy(zero_copy_only=False)
        return values

    def _texts(self, column: int) -> pa.Array:
        return self._cast(column, pa.string(), "text").fill_null("")

    def _cast(self, column: int, kind: pa.DataType, what: str) -> pa.Array:
        try:
            return self._table.column(column).cast(kind, safe=False).combine_chunks()
        except pa.ArrowException as error:
            raise InputError(f"{self.source}, column {self.names[column]!r}: expected {what} ({error})") from None
